"""What tokenizers keep of a mark, and what it costs in tokens."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

from cuemark import CuemarkError, Watermark
from cuemark.characters import P130
from cuemark.errors import needs_extra

from .check import PASSED, STAND_IN, Check, check_not_run, status_of, tested_characters
from .sample import Sample
from .shares import survival
from .tokenizer_loading import OFFLINE, Tokenizer, load_tokenizer

with needs_extra("robustness", "the tokenizer checks"):
    import regex

#: The paper's ten, each with the offline tokenizer that can stand in for it.
PAPER_TEN = {
    "FacebookAI/roberta-base": "gpt2",
    "facebook/opt-125m": "gpt2",
    "google-t5/t5-small": None,
    "google/flan-t5-small": None,
    "EleutherAI/gpt-neo-125m": "gpt2",
    "mistralai/Mistral-7B-v0.1": "mistral",
    "openlm-research/open_llama_7b": None,
    "deepseek-ai/DeepSeek-R1": "deepseek",
    "cl100k_base": None,
    "o200k_base": None,
}
_MOST_EXTRA = 4


@cache
def _emoji() -> list[str]:
    return list(regex.findall(r"\p{Emoji}", "".join(map(chr, range(0x80, 0x20000)))))


def extra_tokens(tokenizer: Tokenizer, characters: Iterable[str]) -> list[int]:
    """The paper's table: how many characters add 0, 1, 2, 3 and 4 or more tokens to "A "."""
    plain = len(tokenizer.encode("A "))
    extras = (len(tokenizer.encode(f"A{character} ")) - plain for character in characters)
    counts = Counter(min(max(extra, 0), _MOST_EXTRA) for extra in extras)
    return [counts[extra] for extra in range(_MOST_EXTRA + 1)]


def check_tokenizers(sample: Sample, watermark: Watermark, names: Sequence[str]) -> Iterator[Check]:
    for name in names or OFFLINE:
        if name == "paper":
            yield from (_of_preset(each, sample, watermark) for each in PAPER_TEN)
        else:
            yield _check(name, load_tokenizer(name), sample, watermark)


def _of_preset(name: str, sample: Sample, watermark: Watermark) -> Check:
    try:
        return _check(name, load_tokenizer(name), sample, watermark)
    except CuemarkError:
        stand_in = PAPER_TEN[name]
    if stand_in is None:
        return check_not_run(name, "tokenizers", "could not be downloaded")
    check = _check(name, load_tokenizer(stand_in), sample, watermark)
    check.note = f"could not be downloaded: '{stand_in}' stands in; {check.note}"
    check.status = STAND_IN if check.status == PASSED else check.status
    return check


def _check(name: str, tokenizer: Tokenizer, sample: Sample, watermark: Watermark) -> Check:
    alphabet = watermark.scheme.alphabet
    tested = tested_characters(watermark)
    lost = "".join(c for c in tested if c not in tokenizer.decode(tokenizer.encode(f"A{c} b")))
    encoded = [tokenizer.encode(text) for text in sample.marked_texts]
    kept = survival(watermark, sample.marked_texts, list(map(tokenizer.decode, encoded)))
    unmarked = sum(len(tokenizer.encode(pair.control.text)) for pair in sample.pairs)
    inflation = sum(map(len, encoded)) / max(unmarked, 1)
    details = {
        "library": tokenizer.library,
        "inflation": inflation,
        "extra_tokens": {
            "alphabet": extra_tokens(tokenizer, alphabet),
            "paper_130": extra_tokens(tokenizer, P130),
            "emoji": extra_tokens(tokenizer, _emoji()),
        },
    }
    note = f"{inflation:.2f} times the tokens"
    status = status_of(lost, alphabet, kept.challenges)
    return Check(name, "tokenizers", status, lost, kept, True, note, details)
