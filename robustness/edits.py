"""The group `edits`: what happens to a text on its way, by accident or on purpose."""

import re
import string
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from random import Random
from typing import NamedTuple

from cuemark import Watermark

from .channels import Channel, check_channel, fold_to_ascii, strip_invisible
from .check import Check, status_of
from .sample import Sample
from .shares import survival

GROUP = "edits"
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+|(?<=[。！？])(?=\w)|\s*\n\s*")


def _without_accents(text: str) -> str:
    decomposed = unicodedata.normalize("NFD", text)
    accents = (ord(each) for each in set(decomposed) if unicodedata.category(each) == "Mn")
    return decomposed.translate(dict.fromkeys(accents))


_WHOLE = {
    "lower-case": Channel(str.lower, "every letter made small", False),
    "white-space": Channel(lambda text: " ".join(text.split()), "white space collapsed", False),
    "accents-stripped": Channel(_without_accents, "selectors are combining marks too", False),
    "ascii-folding": Channel(fold_to_ascii, "removes any invisible mark", False),
}


def _some(count: int, share: float, rng: Random) -> list[int]:
    """A `share` of the numbers below `count`, rounded up or down by lot."""
    return rng.sample(range(count), min(int(count * share + rng.random()), count))


def typos(text: str, share: float, rng: Random) -> str:
    """A slip drops, doubles or replaces any one character of a word, seen or not."""
    words = text.split()
    for index in _some(len(words), share, rng):
        word = words[index]
        at = rng.randrange(len(word))
        slip = rng.choice(("", word[at] * 2, rng.choice(string.ascii_lowercase)))
        words[index] = word[:at] + slip + word[at + 1 :]
    return " ".join(words)


def words_swapped(text: str, share: float, rng: Random) -> str:
    words = text.split()
    for index in _some(len(words) - 1, share, rng):
        words[index], words[index + 1] = words[index + 1], words[index]
    return " ".join(words)


def words_replaced(text: str, share: float, rng: Random, by: str = "other") -> str:
    """The worst case: a mark goes with the word that it touches."""
    words = text.split()
    for index in _some(len(words), share, rng):
        words[index] = by
    return " ".join(filter(None, words))


def words_deleted(text: str, share: float, rng: Random) -> str:
    return words_replaced(text, share, rng, by="")


def sentences_shuffled(text: str, share: float, rng: Random) -> str:
    sentences = _SENTENCE_END.split(text)
    places = _some(len(sentences), share, rng)
    moved = [sentences[place] for place in places]
    for place, sentence in zip(sorted(places), moved, strict=True):
        sentences[place] = sentence
    return " ".join(sentences)


def excerpt(text: str, share: float, rng: Random) -> str:
    """One stretch from anywhere, which leaves out the `share`."""
    length = round(len(text) * (1 - share))
    start = rng.randint(0, len(text) - length)
    return text[start : start + length]


def rewrite(text: str, share: float, rng: Random) -> str:
    """Whoever writes a sentence anew, person or model, writes none of its invisible characters."""
    sentences = _SENTENCE_END.split(text)
    for index in _some(len(sentences), share, rng):
        sentences[index] = strip_invisible(sentences[index])
    return " ".join(sentences)


class Edit(NamedTuple):
    """The check's own figures are those at the `usual` amount."""

    apply: Callable[[str, float, Random], str]
    what: str
    usual: float = 0.05


AMOUNTS = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0)
GRADED = {
    "typos": Edit(typos, "of words have a typo"),
    "words-swapped": Edit(words_swapped, "of words change places with the next"),
    "words-replaced": Edit(words_replaced, "of words are replaced"),
    "words-deleted": Edit(words_deleted, "of words are deleted"),
    "sentences-shuffled": Edit(sentences_shuffled, "of sentences change places", 0.25),
    "excerpt": Edit(excerpt, "of the text is left out of a quotation", 0.5),
    "rewrite": Edit(
        rewrite, "of sentences are written anew: a rewrite removes any invisible mark", 1.0
    ),
}


def check_edits(sample: Sample, watermark: Watermark) -> Iterator[Check]:
    texts = sample.marked_texts
    for name, channel in _WHOLE.items():
        yield check_channel(name, GROUP, channel, texts, watermark)
    for name, edit in GRADED.items():
        yield _check_graded(name, edit, texts, watermark)


def _check_graded(name: str, edit: Edit, texts: Sequence[str], watermark: Watermark) -> Check:
    rng = Random(name)
    curve = {
        amount: survival(watermark, texts, [edit.apply(text, amount, rng) for text in texts])
        for amount in AMOUNTS
    }
    kept = curve[edit.usual]
    points = [{"amount": amount} | each.to_record() for amount, each in curve.items()]
    status, note = status_of("", "", kept.challenges), f"{edit.usual:.0%} {edit.what}"
    return Check(
        name, GROUP, status, "", kept, False, note, {"amount": edit.usual, "curve": points}
    )
