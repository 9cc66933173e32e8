"""One watermark: putting it into a text, finding it there and taking it out."""

from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from . import stored
from ._support.atomic import StrPath
from .characters import code_point, parse_code_points
from .decoding.challenges import cut_challenges
from .decoding.escapes import unescape
from .decoding.other_marks import without_other_marks
from .decoding.syllables import (
    Found,
    alphabet_runs,
    count_intact,
    find_syllables,
    holds_whole_cycle,
    in_whole_cycles,
)
from .errors import CuemarkError
from .placement import Allowed, place
from .scheme import DENSE, Scheme
from .text.edits import changed, splice
from .text.roles import beyond_ascii

FORMAT_VERSION = 2


class Outcome(StrEnum):
    """What marking did with a document. In all cases but the first it is unchanged."""

    MARKED = "marked"
    ALREADY_MARKED = "already_marked"
    TOO_SHORT = "too_short"
    NO_SAFE_PLACE = "no_safe_place"
    CLASH = "clash"

    @property
    def reason(self) -> str:
        return _REASONS[self]


_REASONS = {
    Outcome.MARKED: "the mark was inserted",
    Outcome.ALREADY_MARKED: "the text carries this mark already",
    Outcome.TOO_SHORT: "too few words for a cue chunk and a reply chunk",
    Outcome.NO_SAFE_PLACE: "too few places where a mark is sure to stay unseen: the text is "
    "mostly code, markup, lists or numbers, or in a script that marks would reshape",
    Outcome.CLASH: "the text holds characters that equal part of this mark, so it could not be "
    "unmarked exactly",
}


class Insertions(NamedTuple):
    """`strings[i]` goes at `offsets[i]`. Offsets rise, and both are empty unless marked."""

    outcome: Outcome
    offsets: list[int]
    strings: list[str]


class Marked(NamedTuple):
    text: str
    outcome: Outcome


class Reading(NamedTuple):
    """What a text holds of one mark: a whole cycle or not, syllables, and intact challenges."""

    marked: bool
    syllables: int
    challenges: int


class Watermark:
    """A cue and a reply, as syllables of invisible characters."""

    # Not a dataclass: pipeline engines write the fields of those into their logs.
    __slots__ = ("scheme", "syllables")

    def __init__(self, scheme: Scheme, syllables: Iterable[str]) -> None:
        self.scheme = scheme
        self.syllables = tuple(syllables)
        if not len(set(self.syllables)) == len(self.syllables) == scheme.syllables:
            raise CuemarkError(f"a watermark needs {scheme.syllables} different syllables")
        whole = alphabet_runs(scheme.alphabet).fullmatch
        if not all(len(each) == scheme.syllable_length and whole(each) for each in self.syllables):
            raise CuemarkError(
                f"each syllable must be {scheme.syllable_length} characters of the alphabet"
            )

    @property
    def cue(self) -> tuple[str, ...]:
        return self.syllables[: self.scheme.cue_syllables]

    @property
    def reply(self) -> tuple[str, ...]:
        return self.syllables[self.scheme.cue_syllables :]

    def __repr__(self) -> str:
        return "<Watermark>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Watermark):
            return NotImplemented
        return (self.scheme, self.syllables) == (other.scheme, other.syllables)

    def __hash__(self) -> int:
        return hash(self.syllables)

    def mark(self, text: str) -> str:
        """Return the text with the mark inserted, or unchanged for a reason `apply` tells."""
        return self.apply(text).text

    def apply(self, text: str) -> Marked:
        outcome, offsets, strings = self.insertions(text)
        return Marked(splice(text, offsets, strings), outcome)

    def insertions(self, text: str, allowed: Allowed | None = None) -> Insertions:
        """Plan the marking, for a caller that splices it into the source of `text` itself.

        `allowed` takes the place of the rule for the prose of plain text.
        """
        found = self.find(text)
        if found and in_whole_cycles(found, self.scheme):
            return Insertions(Outcome.ALREADY_MARKED, [], [])
        offsets, strings = place(text, self.scheme, self.syllables, allowed)
        if not offsets:
            return Insertions(self._why_unplaced(text), [], [])
        if found:
            marked = splice(text, offsets, strings)
            if cut_out(marked, in_whole_cycles(self.find(marked), self.scheme)) != text:
                return Insertions(Outcome.CLASH, [], [])
        return Insertions(Outcome.MARKED, offsets, strings)

    def _why_unplaced(self, text: str) -> Outcome:
        # Twice the words that a challenge needs, or the characters of as many long words.
        plenty = (
            4
            * (self.scheme.tail_syllables + 1)
            * (DENSE if self.scheme.guard else self.scheme).step
        )
        is_long = len(text.split(maxsplit=plenty)) > plenty or len(text.strip()) > 12 * plenty
        return Outcome.NO_SAFE_PLACE if is_long else Outcome.TOO_SHORT

    def unmark(self, text: str) -> str:
        """Return the text without this mark. Other invisible characters and marks stay."""
        return cut_out(text, self.removals(text))

    def removals(self, text: str, remark: Callable[[str], str] | None = None) -> list[Found]:
        """Return the syllables that `unmark` takes out: none unless one cycle is whole.

        Syllables outside whole cycles are the text's own if marking it again (with `remark`)
        gives `text` back. If not, they are what an edit left of a cycle, and go too.
        """
        found = self.find(text)
        whole = in_whole_cycles(found, self.scheme)
        if 0 < len(whole) < len(found) and (remark or self.mark)(cut_out(text, whole)) != text:
            return found
        return whole

    def find(self, text: str) -> list[Found]:
        """Return this mark's syllables in the order they stand in the text."""
        if not alphabet_runs(self.scheme.alphabet).search(beyond_ascii(_checked(text))):
            return []
        return find_syllables(text, self.scheme, self.syllables)

    def scan(self, text: str) -> Reading:
        """Tell what the text holds of this mark, escaped spellings included."""
        found = self.find(unescape(text, self.scheme.characters))
        positions = [each.position for each in found]
        marked = holds_whole_cycle(positions, self.scheme)
        return Reading(marked, len(found), count_intact(positions, self.scheme))

    def challenges(self, text: str) -> list[str]:
        """Return the prompts that an audit cuts from a marked text."""
        return cut_challenges(without_other_marks(text, self.scheme), self.scheme, self.cue)

    def save(self, path: StrPath) -> None:
        """Write a `.mark` file, never over an existing one."""
        record = stored.header("mark", self.scheme.format_version) | {
            "scheme": self.scheme.to_record(),
            "syllables": self.spelled(),
        }
        stored.save(path, record, overwrite=False)

    def spelled(self) -> list[str]:
        return [" ".join(map(code_point, syllable)) for syllable in self.syllables]

    @classmethod
    def load(cls, path: StrPath) -> "Watermark":
        return cls.from_bytes(stored.read_bytes(path), str(path))

    @classmethod
    def from_bytes(cls, data: bytes, source: str) -> "Watermark":
        """Read the content of a `.mark` file; `source` names it in errors."""
        record = stored.parse(data, source, "mark", FORMAT_VERSION)
        with stored.blaming(source):
            scheme = Scheme.from_record(stored.field(record, "scheme", dict))
            spelled = stored.field(record, "syllables", list)
            try:
                syllables = [parse_code_points(str(each).split()) for each in spelled]
            except ValueError:
                raise ValueError("the field 'syllables' must list code points") from None
            return cls(scheme, syllables)


def _checked(text: str) -> str:
    if not isinstance(text, str):
        raise TypeError(f"a text must be a str, not {type(text).__name__}")
    return text


def cut_out(text: str, syllables: Sequence[Found]) -> str:
    return changed(text, ((each.start, each.end, "") for each in syllables))
