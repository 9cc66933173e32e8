"""The group `fine-tuning`."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from cuemark import Watermark

from ..channels import check_channel
from ..check import Check, check_not_run, lost_through, status_of, tested_characters
from ..sample import Sample
from ..shares import Remains, survival
from ..tokenizer_loading import USUAL, offline_tokenizer
from . import data_juicer, nemo_curator
from .author_style import check_author_style
from .converters import CONVERTERS, clean_text

GROUP = "fine-tuning"
CHUNK_CHARACTERS = (1000, 4000)
TOKEN_LIMITS = (512, 1024, 2048)
_CONVERTED = 10

#: What each does to a text, and the rules that then drop it.
FILTERS: dict[str, tuple[Callable[[str], str], Callable[[str], list[str]]]] = {
    "nemo-curator": (str, nemo_curator.failed_rules),
    "data-juicer": (data_juicer.mapped, data_juicer.failed_rules),
}


def check_fine_tuning(sample: Sample, watermark: Watermark) -> Iterator[Check]:
    texts = sample.marked_texts
    for name in FILTERS:
        yield check_filter(name, sample, watermark)
    for name, channel in ({"clean-text": clean_text()} | CONVERTERS).items():
        try:
            yield check_channel(name, GROUP, channel, texts[:_CONVERTED], watermark)
        # These are whatever release the user has, and raise what they like.
        except Exception as error:
            yield check_not_run(name, GROUP, f"is installed, but raised {type(error).__name__}")
    for size in CHUNK_CHARACTERS:
        note = f"split at paragraphs into chunks of up to {size:,} characters"
        yield _check_length(
            f"chunks-{size}", note, texts, [chunks(t, size) for t in texts], watermark
        )
    yield check_author_style(GROUP, sample, watermark)
    tokenizer = offline_tokenizer(USUAL)
    encoded = list(map(tokenizer.encode, texts))
    for limit in TOKEN_LIMITS:
        openings = [tokenizer.decode(tokens[:limit]) for tokens in encoded]
        note = f"cut after {limit:,} tokens of {USUAL}"
        yield _check_length(f"truncation-{limit}", note, texts, openings, watermark)


def check_filter(name: str, sample: Sample, watermark: Watermark) -> Check:
    """Among the documents that it keeps unmarked, one that it drops marked has lost everything."""
    mapped, failed_rules = FILTERS[name]
    published = [
        pair.marked.text for pair in sample.pairs if not failed_rules(mapped(pair.control.text))
    ]
    after = list(map(mapped, published))
    causes = list(map(failed_rules, after))
    kept = survival(
        watermark,
        published,
        [None if why else text for text, why in zip(after, causes, strict=True)],
    )
    lost = lost_through(mapped, tested_characters(watermark))
    rules = Counter(rule for why in causes for rule in why)
    details = {
        "documents": len(sample.pairs),
        "documents_kept_unmarked": len(published),
        "documents_lost": sum(map(bool, causes)),
        "rules_failed": dict(rules.most_common()),
    }
    note = "written from its rules" + "".join(
        f"; most are lost to {rule}" for rule, _ in rules.most_common(1)
    )
    status = status_of(lost, watermark.scheme.alphabet, kept.challenges)
    return Check(name, GROUP, status, lost, kept, True, note, details)


def chunks(text: str, size: int, separators: Sequence[str] = ("\n\n", "\n", " ")) -> list[str]:
    """Fill chunks with paragraphs, and split one that is too long at lines, then at words."""
    if len(text) <= size or not separators:
        return [text[start : start + size] for start in range(0, len(text), size)]
    separator, *finer = separators
    filled = [""]
    for part in text.split(separator):
        if len(part) > size:
            filled += [*chunks(part, size, finer), ""]
        elif filled[-1] and len(filled[-1]) + len(separator) + len(part) <= size:
            filled[-1] += separator + part
        else:
            filled.append(part)
    return list(filter(None, filled))


def _check_length(
    name: str, note: str, texts: list[str], after: Sequence[Remains], watermark: Watermark
) -> Check:
    """A limit must cut later challenges, so what counts is whether one whole watermark is left."""
    kept = survival(watermark, texts, after)
    status = status_of("", "", kept.in_order)
    return Check(name, GROUP, status, "", kept, False, note, share=kept.in_order)
