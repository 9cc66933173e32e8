"""The places of a guarded mark: in the gaps between words, where no word is touched.

The whole watermark is laid down in one *pass*, early in the text, and again after each pause. The
patterns are written in the letters that `scripts` explains.
"""

import re
from collections.abc import Iterator
from functools import cache
from itertools import product

from .scheme import DENSE, Scheme
from .scripts import shape_of
from .sketch import gap_shape_of, sketch_of
from .words import Allowed, safe_places

_WORD_AND_SPACE = rb"[(']*+[am]++(?:['-][am]++)*+ "
_AFTER_A_WORD = rb"(?<![^ \n])" + _WORD_AND_SPACE
# No browser hyphenates a word this short, and search engines drop most of them anyway.
_SHORT_WORD = rb"(?=a[am]{0,3}+[ \n])"
_BEFORE_A_SHORT_WORD = _AFTER_A_WORD + _SHORT_WORD
# A guard forbids a line break, so text without spaces takes one only where white space follows.
_IN_ANY_GAP = (
    _AFTER_A_WORD + rb"(?=a[am]*+(?:['-][am]++)*+[e,.']*+(?![^ \n]))"
    rb"|[tu][#e]? (?=t)|[hk] (?=[hk])|(?:[ahk:]\.++|[hk][e,]++|k)(?![^ \n])"
)
_AFTER_ANY_CLAUSE = rb"[hk][.,e](?=[hk])"

_SPACED_WORD = rb"[ \n]*+[^ \n]++"
# Where spaces do not part words, two ideographs or five other letters count as one.
_ANY_WORD = rb"[ \n:]*+(?:[hk]{1,2}+|[tu]{1,5}+|[^ \n:hktu]++)"
_BLANK = bytes(code if code in b" \n" else ord("#") for code in range(256))

#: A pass that ends within so many ASCII characters is inside 512 tokens, whatever the tokenizer.
_EARLY = 1000
_FEWEST_WORDS = 25


def passes(text: str, scheme: Scheme, allowed: Allowed | None) -> Iterator[list[int]]:
    """Yield one offset per syllable for each pass. Where places are scarce, offsets repeat."""
    finder = _Finder(text, scheme, allowed)
    places = finder.first_pass()
    while places:
        yield places
        places = finder.next_pass(places[-1])


@cache
def _skip(word: bytes, count: int) -> re.Pattern[bytes]:
    return re.compile(b"(?:%s){%d}+" % (word, count))


@cache
def _place(pattern: bytes) -> re.Pattern[bytes]:
    return re.compile(pattern)


@cache
def _whole_pass(step: int, syllables: int, white: bytes) -> re.Pattern[bytes]:
    """What `_Finder._places` finds before short words in spaced text, as one group a place."""
    skipped = b"[%s]*+[^%s]++" % (white, white) * (step - 1)
    onward = b"[%s]*+(?>(?:[^%s]++[%s]++)*?%s)()" % (*[white] * 3, _WORD_AND_SPACE + _SHORT_WORD)
    return re.compile((skipped + onward) * syllables)


@cache
def _skip_in_one_line(words: int) -> re.Pattern[bytes]:
    return re.compile(b"(?:%s){%d}+" % (b" *+[^ ]++" * 8, words // 8) + b" *+[^ ]++" * (words % 8))


def _closed_lines(shape: bytes) -> bytes | None:
    """Blank out the words of lines that do not end as a sentence, unless they are most of the text.

    C4 and Dolma drop those, and a pass that loses one syllable is out of order from there on.
    """
    lines = shape.split(b"\n")
    kept = 0
    for number, line in enumerate(lines):
        if not line or line[-1] in b"e." or line.rstrip().endswith((b"e", b".", b"e'")):
            kept += len(line)
        else:
            lines[number] = line.translate(_BLANK)
    return b"\n".join(lines) if 2 * kept > len(shape) else None


def _as_many_tokens(opening: str, characters: int) -> int:
    """How much of this text costs the tokens of so many ASCII characters: each byte may be one."""
    extra = len(opening.encode(errors="surrogatepass")) - len(opening)
    if 10 * extra < len(opening):
        return characters
    return characters * len(opening) // (len(opening) + 4 * extra)


class _Finder:
    def __init__(self, text: str, scheme: Scheme, allowed: Allowed | None) -> None:
        self._text = text
        self._scheme = scheme
        self._allowed = allowed
        self._shape = shape = gap_shape_of(sketch_of(text))
        closed = _closed_lines(shape)
        self._closed = closed or shape
        # Patterns run twice as fast with one kind of white space. And since no closed line ends in
        # a letter, joining such lines makes no new place.
        self._one_line = self._closed.replace(b"\n", b" ")
        self._joinable = closed
        self._spaced = not any(map(shape.__contains__, b"hktu:"))
        self._word = _SPACED_WORD if self._spaced else _ANY_WORD
        self._span = max(_EARLY, 8 * scheme.syllables * scheme.step)

    def _after(self, words: int, start: int) -> int | None:
        if self._spaced:
            skipped = _skip_in_one_line(words).match(self._one_line, start)
        else:
            skipped = _skip(_ANY_WORD, words).match(self._shape, start)
        return skipped.end() if skipped else None

    def _places(self, shape: bytes, pattern: bytes, step: int, start: int, end: int) -> list[int]:
        """Up to a pass of places before `end`, with `step` words or more before each."""
        places: list[int] = []
        skip, search = _skip(self._word, step - 1).match, _place(pattern).search
        # The search must see past `end`, or it would take a cut word for a whole one.
        horizon = end + 100
        while len(places) < self._scheme.syllables and (skipped := skip(self._shape, start)):
            found = search(shape, skipped.end(), horizon)
            while found and self._allowed and not self._allowed(found.end()):
                found = search(shape, found.end(), horizon)
            if not found or found.end() > end:
                break
            start = found.end()
            places.append(start)
        return places

    def _pass(self, shape: bytes, pattern: bytes, step: int, start: int, end: int) -> list[int]:
        """A whole pass before `end`, or none."""
        wanted = self._scheme.syllables
        if pattern is _BEFORE_A_SHORT_WORD and self._spaced:
            # The common case, with no Python code run per place.
            line, white = (self._one_line, b" ") if shape is self._joinable else (shape, b" \n")
            found = _whole_pass(step, wanted, white).match(line, start, end + 100)
            if not found or found.end() > end:
                return []
            places = [place for place, _ in found.regs[1:]]
            if not self._allowed or all(map(self._allowed, places)):
                return places
        places = self._places(shape, pattern, step, start, end)
        return places if len(places) == wanted else []

    def first_pass(self) -> list[int]:
        """The best pass that the text has room for: early, in closed lines, before short words."""
        if self._after(_FEWEST_WORDS, 0) is None:
            return []
        length, early = len(self._shape), _as_many_tokens(self._text[: self._span], self._span)
        if early < self._span and (
            places := self._pass_before(early) or self._shared_places(early)
        ):
            return places
        return (
            self._pass_before(self._span)
            or (self._pass_before(length) if self._span < length else [])
            or self._shared_places(length)
        )

    def _pass_before(self, end: int) -> list[int]:
        step = self._scheme.step
        for shape, pattern, halvings in product(
            (self._closed, self._shape) if self._joinable else (self._shape,),
            (_BEFORE_A_SHORT_WORD, _IN_ANY_GAP),
            range(step.bit_length()),
        ):
            if places := self._pass(shape, pattern, step >> halvings, 0, end):
                return places
        return []

    def _shared_places(self, end: int) -> list[int]:
        """A pass on fewer places than it has syllables: those before `end`, or else the first."""
        shape, wanted = self._shape, self._scheme.syllables
        places = self._places(shape, _IN_ANY_GAP, 1, 0, len(shape))
        places = places or self._places(shape, _AFTER_ANY_CLAUSE, 1, 0, len(shape))[:1]
        places = [place for place in places if place <= end] or places[:1]
        if not (places and self._has_enough_prose()):
            return []
        return [places[index * len(places) // wanted] for index in range(wanted)]

    def _has_enough_prose(self) -> bool:
        """Syllables share a place only in a text that the dense scheme would mark too."""
        shape = shape_of(self._text, DENSE.alphabet)
        return len(safe_places(shape, DENSE.step, self._allowed)) >= 2 * (DENSE.tail_syllables + 1)

    def next_pass(self, last: int) -> list[int]:
        """A whole pass after the pause, or none."""
        scheme, step, closed = self._scheme, self._scheme.step, self._closed
        words = scheme.syllables * step
        pause = max(2 * scheme.chunk_words - words, 0)
        # Every word takes a space, and spaces are much faster to count.
        is_near_the_end = self._spaced and len(closed) - last < 8 * (pause + words)
        if is_near_the_end and self._one_line.count(32, last) < pause + words:
            return []
        if (start := self._after(pause, last)) is None:
            return []
        return self._pass(
            closed, _BEFORE_A_SHORT_WORD, step, start, start + 2 * self._span
        ) or self._pass(closed, _IN_ANY_GAP, step, start, len(closed))
