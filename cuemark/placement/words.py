"""Finding words, and the places at which a syllable is safe, in a text's shape.

`scripts` explains the letters that the patterns here are written in.
"""

import re
from collections.abc import Callable, Iterator
from functools import cache

#: Says whether a syllable may go at an offset. Document formats use it to protect their syntax.
Allowed = Callable[[int], bool]
#: An offset in the text, and the positions in the watermark of the syllables that go there.
Slot = tuple[int, range]

_WORD = b" *+[^ ]++"
# Where spaces do not part words, two ideographs or five other letters count as one.
_WORD_IN_ANY_SCRIPT = b"[ :]*+(?:hh?+|[tu]{1,5}+|[^ :htu]++)"

# Letters joined by apostrophes or hyphens and nothing else, so no URL, address, path or identifier.
_PROSE_WORD = rb"[(']*+[am]++(?:['-][am]++)*+(?<=a)(?= )"
_PLACE_IN_ANY_SCRIPT = re.compile(
    rb"(?<![^ :])[(']*+[am]++(?:['-][am]++)*+(?<=a)(?=[ :])|t(?= )|h(?=[ .,])"
)
_IN_A_WORD = bytes(code != 32 for code in range(256))


def word_ends(shape: bytes) -> tuple[bytes, int]:
    """Return a byte per character, 1 at the last of each word and else 0, and the word count."""
    # One huge integer compares every character with the next, without a loop.
    inside = int.from_bytes(shape.translate(_IN_A_WORD), "little")
    ends = inside ^ (inside & inside >> 8)
    return ends.to_bytes(len(shape), "little"), ends.bit_count()


@cache
def skip_words(count: int) -> re.Pattern[bytes]:
    """A pattern for so many words in the bytes of `word_ends`."""
    return re.compile(b"[^\1]*+\1" * count)


def is_spaced(shape: bytes) -> bool:
    return not any(role in shape for role in b"htu:")


def safe_places(shape: bytes, step: int, allowed: Allowed | None = None) -> list[int]:
    """Return offsets about `step` words apart, each right after the last letter of a word.

    White space must follow: after a full stop a syllable costs the line in C4 and Dolma, and before
    one it breaks kerning.
    """
    if allowed is None and is_spaced(shape):
        return _places_between_spaces(shape, step)
    return list(_places_in_any_script(_without_locators(shape), step, allowed))


@cache
def _to_prose_word(skipped: int) -> re.Pattern[bytes]:
    # A miss takes the rest of the text, or the search would start again at every later character.
    onward = b" *+(?:%s|(?:[^ ]++ ++(?!%s))*+[^ ]++ ++%s)" % ((_PROSE_WORD,) * 3)
    return re.compile(_WORD * skipped + onward + b"|.++")


def _places_between_spaces(shape: bytes, step: int) -> list[int]:
    """The common case, with no Python code run per place."""
    first = _to_prose_word(0).match(shape)
    if first is None:
        return []
    later = map(re.Match.end, _to_prose_word(step - 1).finditer(shape, first.end()))
    # White space follows every real place, so the last match is always the miss.
    return [first.end(), *later][:-1]


def _without_locators(shape: bytes) -> bytes:
    """Blank out whatever is written in one stretch with a slash or an at sign."""
    blanked = bytearray(shape)
    spaced = shape.replace(b".", b" ") + b" "
    end = 0
    while (locator := shape.find(b"/", end)) >= 0:
        start, end = spaced.rfind(b" ", 0, locator) + 1, spaced.index(b" ", locator)
        blanked[start:end] = b"#" * (end - start)
    return bytes(blanked)


@cache
def _skip_words_in_any_script(count: int) -> re.Pattern[bytes]:
    return re.compile(b"(?:%s){%d}+" % (_WORD_IN_ANY_SCRIPT, count))


def _places_in_any_script(shape: bytes, step: int, allowed: Allowed | None) -> Iterator[int]:
    skip = _skip_words_in_any_script(step - 1).match
    offset = 0
    while place := _PLACE_IN_ANY_SCRIPT.search(shape, offset):
        offset = place.end()
        if allowed is None or allowed(offset):
            yield offset
            if not (skipped := skip(shape, offset)):
                return
            offset = skipped.end()
