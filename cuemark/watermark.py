"""One watermark: putting it into a text, finding it there and taking it out."""

from collections.abc import Callable, Iterable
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
)
from .decoding.traces import Traces, find_traces
from .errors import CuemarkError
from .mending import Outcome as Outcome
from .mending import Plan, plan_mending
from .placement import Allowed, place
from .scheme import DENSE, Scheme
from .text.edits import Restore, changed
from .text.roles import beyond_ascii

FORMAT_VERSION = 2
# The characters of a long word. Text without spaces is measured in these.
_LONG_WORD = 12


class Insertions(NamedTuple):
    """`strings[i]` goes at `offsets[i]`. Offsets rise, and both are empty unless marked."""

    outcome: Outcome
    offsets: list[int]
    strings: list[str]


class Marked(NamedTuple):
    """A text after marking, and what marking did with it."""

    text: str
    outcome: Outcome


class Reading(NamedTuple):
    """What a text holds of one mark: a whole cycle or not, syllables, and intact challenges."""

    marked: bool
    syllables: int
    challenges: int


class Watermark:
    """A cue and a reply, as syllables of invisible characters.

    Args:
        scheme: The alphabet, the shape of the mark and where it goes.
        syllables: The cue's syllables and then the reply's, all different.

    Raises:
        CuemarkError: If the syllables do not fit the scheme.

    Example:
        >>> from cuemark import Watermark
        >>> watermark = Watermark.load("owner.mark")
        >>> text = "The ferry crosses the river twice a day and nobody is in a hurry. " * 9
        >>> marked = watermark.mark(text)
        >>> watermark.scan(marked).marked, watermark.unmark(marked) == text
        (True, True)
    """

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
        """The syllables that an audit may show a model."""
        return self.syllables[: self.scheme.cue_syllables]

    @property
    def reply(self) -> tuple[str, ...]:
        """The syllables after the cue, which only a model that saw the mark can know."""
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
        """Return the text with the mark inserted or mended, or unchanged if it takes none.

        Args:
            text: Plain text. For Markdown or HTML, use `mark_source`.
        """
        return self.apply(text).text

    def apply(self, text: str) -> Marked:
        """Mark a text, and tell what was done.

        Args:
            text: Plain text. For Markdown or HTML, use `mark_source`.

        Returns:
            The pair of what `mark` returns and the `Outcome`.
        """
        outcome, changes = self.plan(text)
        return Marked(changed(text, changes), outcome)

    def plan(self, text: str, allowed: Allowed | None = None) -> Plan:
        """Plan the marking, for a caller that changes the source of a text itself.

        Args:
            text: Plain text, which may hold what an edit has left of this mark.
            allowed: Says which offsets of `text` may take a syllable, in place of the prose rule.

        Returns:
            The outcome, and the changes as `(start, end, replacement)`.
        """

        def lay(bare: str, restore: Restore) -> Plan:
            return self.plan_afresh(bare, allowed and (lambda offset: allowed(restore(offset))))

        return plan_mending(text, self.traces, lay)

    def plan_afresh(self, text: str, allowed: Allowed | None = None) -> Plan:
        """Plan as `plan` does, for a text that is known to hold nothing of this mark."""
        offsets, strings = place(text, self.scheme, self.syllables, allowed)
        if not offsets:
            return Plan(self._why_unplaced(text))
        return Plan(Outcome.MARKED, list(zip(offsets, offsets, strings, strict=True)))

    def _why_unplaced(self, text: str) -> Outcome:
        step = (DENSE if self.scheme.guard else self.scheme).step
        words_of_a_challenge = 2 * (self.scheme.tail_syllables + 1) * step
        plenty = 2 * words_of_a_challenge
        has_plenty = len(text.split(maxsplit=plenty)) > plenty
        is_long = has_plenty or len(text.strip()) > _LONG_WORD * plenty
        return Outcome.NO_SAFE_PLACE if is_long else Outcome.TOO_SHORT

    def insertions(self, text: str, allowed: Allowed | None = None) -> Insertions:
        """Plan as `plan` does, for a caller that can only insert and so cannot mend."""
        outcome, changes = self.plan(text, allowed)
        if outcome == Outcome.MENDED:
            outcome, changes = (
                Outcome.ALREADY_MARKED if self.scan(text).marked else Outcome.CLASH,
                (),
            )
        return Insertions(outcome, [at for at, _, _ in changes], [new for _, _, new in changes])

    def unmark(self, text: str) -> str:
        """Return the text without anything of this mark, however it was edited.

        Other marks and the text's own invisible characters stay, and so does what cannot be told
        from those. `traces(text).doubt` says whether there is any such.

        Args:
            text: Plain text. For Markdown or HTML, use `unmark_source`.
        """
        return changed(text, self.traces(text).changes)

    def traces(self, text: str) -> Traces:
        """Return what the text holds of this mark: the deletions of `unmark`, and its condition."""
        if not self._may_be_in(text):
            return Traces()
        return find_traces(text, self.scheme, self.syllables)

    def removals(self, text: str, remark: Callable[[str], str] | None = None) -> list[Found]:
        """Return the whole syllables that `unmark` takes out. `remark` is no longer needed."""
        starts = {start for start, _, _ in self.traces(text).changes}
        return [each for each in self.find(text) if each.start in starts]

    def find(self, text: str) -> list[Found]:
        """Return this mark's syllables in the order they stand in the text."""
        return find_syllables(text, self.scheme, self.syllables) if self._may_be_in(text) else []

    def _may_be_in(self, text: str) -> bool:
        if not isinstance(text, str):
            raise TypeError(f"a text must be a str, not {type(text).__name__}")
        return bool(alphabet_runs(self.scheme.characters).search(beyond_ascii(text)))

    def scan(self, text: str) -> Reading:
        """Tell what the text holds of this mark, escaped spellings included.

        Returns:
            Whether it counts as `marked`, and its numbers of `syllables` and intact `challenges`.
        """
        found = self.find(unescape(text, self.scheme.characters))
        positions = [each.position for each in found]
        marked = holds_whole_cycle(positions, self.scheme)
        return Reading(marked, len(found), count_intact(positions, self.scheme))

    def challenges(self, text: str) -> list[str]:
        """Return the prompts that an audit cuts from a marked text. They hold no other mark."""
        return cut_challenges(without_other_marks(text, self.scheme), self.scheme, self.cue)

    def save(self, path: StrPath) -> None:
        """Write a `.mark` file.

        Raises:
            CuemarkError: If the file exists already.
        """
        record = stored.header("mark", self.scheme.format_version) | {
            "scheme": self.scheme.to_record(),
            "syllables": self.spelled(),
        }
        stored.save(path, record, overwrite=False)

    def spelled(self) -> list[str]:
        """Return each syllable as code points, such as `U+E0100 U+E0101`."""
        return [" ".join(map(code_point, syllable)) for syllable in self.syllables]

    @classmethod
    def load(cls, path: StrPath) -> "Watermark":
        """Read a `.mark` file.

        Raises:
            CuemarkError: If it cannot be read, or is no mark file.
        """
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
