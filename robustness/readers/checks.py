"""The group `readers`."""

import gzip
from collections.abc import Callable, Iterator, Sequence, Sized

from cuemark import CuemarkError, Watermark
from cuemark._support.wording import counted

from ..check import FAILED, PASSED, Check, check_not_run
from ..sample import Pair, Sample
from ..shares import Share
from ..tokenizer_loading import USUAL, offline_tokenizer
from .browsers import BROWSERS
from .pixels import draw, picture_of_difference
from .search import ENGINES, check_search
from .stylesheets import with_own_styles

GROUP = "readers"
MOST_TOKENS = 1.6
_PAGES = 10
_WIDTH, _HEIGHT = 640, 1200


def check_readers(sample: Sample, watermark: Watermark) -> Iterator[Check]:
    pairs = sample.pairs[:_PAGES]
    pages = [_pages_of(pair, sample) for pair in pairs]
    for name in BROWSERS:
        yield _check_pixels(name, pairs, pages)
    for name in ENGINES:
        yield check_search(name, GROUP, sample, watermark.scheme)
    yield _check_size(sample)


def _pages_of(pair: Pair, sample: Sample) -> tuple[str, str]:
    in_a_site = sample.path.is_dir()
    page = sample.path / pair.id if in_a_site else sample.path
    site = sample.path if in_a_site else sample.path.parent
    control, marked = (
        with_own_styles(each.page, page, site) for each in (pair.control, pair.marked)
    )
    return control, marked


def _check_pixels(name: str, pairs: Sequence[Pair], pages: Sequence[tuple[str, str]]) -> Check:
    browser = BROWSERS[name]
    try:
        every = zip(pairs, draw(browser, pages, _WIDTH, _HEIGHT), strict=True)
        drawn = [(pair.id, each) for pair, each in every if not each.is_blank]
    except CuemarkError as error:
        return check_not_run(name, GROUP, str(error))
    if not drawn:
        return check_not_run(name, GROUP, "every page is blank without its scripts")
    different = [(page, each) for page, each in drawn if each.difference]
    changed = [(page, each) for page, each in different if each.is_visibly_changed]
    all_drawn = counted(len(drawn), "page")
    if changed:
        how = f"{len(changed)} of {all_drawn} differently"
    elif different:
        how = f"{all_drawn} alike, but for a part of a pixel in {len(different)}"
    else:
        how = f"the same pixels for {all_drawn}"
    # One changed page is a fact and no accident of sampling.
    return Check(
        name,
        GROUP,
        FAILED if changed else PASSED,
        note=f"{browser.title} draws {how}",
        details={"pages_changed": [page for page, _ in changed]},
        share=Share(1 - len(changed) / len(drawn), len(drawn)),
        exhibit=picture_of_difference((changed or different)[0][1]) if different else None,
    )


def growth(encode: Callable[[str], Sized], control: Sequence[str], marked: Sequence[str]) -> float:
    before, after = (sum(len(encode(text)) for text in texts) for texts in (control, marked))
    return after / max(before, 1)


def _check_size(sample: Sample) -> Check:
    measures: dict[str, Callable[[str], Sized]] = {
        "bytes_growth": str.encode,
        "gzip_growth": lambda text: gzip.compress(text.encode()),
        "tokens_growth": offline_tokenizer(USUAL).encode,
    }
    details = {
        name: growth(each, sample.control_texts, sample.marked_texts)
        for name, each in measures.items()
    }
    note = "{:.2f} times the bytes, {:.2f} compressed, and {:.2f} times the tokens".format(
        *details.values()
    )
    status = PASSED if details["tokens_growth"] <= MOST_TOKENS else FAILED
    return Check("size", GROUP, status, required=False, note=note, details=details)
