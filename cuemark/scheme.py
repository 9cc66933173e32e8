"""A scheme: the alphabet, the shape of a watermark and where its syllables go."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from . import stored
from ._support.atomic import StrPath
from .characters import (
    GUARDS,
    IDEOGRAPHIC_SELECTORS,
    IDLE_SELECTORS,
    P121,
    USABLE,
    WORD_JOINER,
    code_point,
    code_point_ranges,
    parse_code_points,
)
from .errors import CuemarkError
from .placement import PLACEMENTS

FORMAT_VERSION = 2
MIN_REPLY_BITS = 32

#: Key generation and the issuer never rule out more than this share of all replies, so the reply
#: test can pay for the ruled-out ones with one fixed factor.
MAX_REJECTED_SHARE = 0.5

_BOUNDS = {
    "syllable_length": (1, 32),
    "syllables": (3, 32),
    "cue_syllables": (2, 31),
    "tail_syllables": (1, 30),
    "step": (1, 100),
    "chunk_words": (2, 10_000),
}


@dataclass(frozen=True)
class Scheme:
    """The alphabet and shape of a watermark, and the way that it is placed in a text.

    Every key stores its whole scheme. Most programs need only `Scheme.load`.

    Args:
        name: What reports call it.
        alphabet: The invisible characters that syllables are drawn from.
        syllable_length: The characters of a syllable (the paper's m).
        syllables: The syllables of a watermark (n).
        cue_syllables: How many of those are the cue (j). The rest are the reply.
        tail_syllables: How many of the cue's last syllables lead into the reply (t).
        step: The words from one syllable to the next.
        chunk_words: The most words of a chunk (delta). Under `gap`, a pass starts about every
            eight chunks.
        placement: `gap` for between words, `letter` for after a word's last letter, or `paper`.
        guard: The character before each syllable. `gap` needs one, and no other takes one.

    Raises:
        CuemarkError: A value is out of range, or a reply would be too short to convince.

    Example:
        >>> from dataclasses import replace
        >>> replace(Scheme.load("default"), name="closer", step=8).reply_syllables
        4
    """

    name: str
    alphabet: str
    syllable_length: int
    syllables: int
    cue_syllables: int
    tail_syllables: int
    step: int
    chunk_words: int
    placement: str
    guard: str = ""

    def __post_init__(self) -> None:
        for name, (low, high) in _BOUNDS.items():
            if not low <= getattr(self, name) <= high:
                raise CuemarkError(f"'{name}' must be from {low} to {high}")
        if not (self.name.isprintable() and 0 < len(self.name) <= 100):
            raise CuemarkError("'name' must be 1 to 100 printable characters")
        if self.placement not in PLACEMENTS:
            raise CuemarkError(f"'placement' must be {' or '.join(PLACEMENTS)}")
        if not self.tail_syllables < self.cue_syllables < self.syllables:
            raise CuemarkError("'tail_syllables' < 'cue_syllables' < 'syllables' must hold")
        if self.cue_syllables < self.reply_syllables:
            raise CuemarkError("'cue_syllables' must be at least half of 'syllables'")
        if self.chunk_words < self.step * (self.tail_syllables + 1):
            raise CuemarkError("'chunk_words' must be at least 'step' * ('tail_syllables' + 1)")
        self._check_alphabet()
        if (self.placement == "gap") != bool(self.guard):
            raise CuemarkError("a 'guard' and the 'placement' gap go together")
        if self.guard and (self.guard not in set(GUARDS) or self.guard in self.alphabet):
            raise CuemarkError("'guard' must be one of U+2060 to U+2064, and not in 'alphabet'")

    def _check_alphabet(self) -> None:
        for character in self.alphabet:
            if character not in USABLE:
                raise CuemarkError(
                    f"'alphabet' holds {code_point(character)}, which is not known to be invisible"
                )
            if self.alphabet.count(character) > 1:
                raise CuemarkError(f"'alphabet' holds {code_point(character)} twice")
        if len(self.alphabet) < 2:
            raise CuemarkError("'alphabet' needs at least 2 characters")
        if self.reply_bits < MIN_REPLY_BITS:
            raise CuemarkError(
                f"a reply has {self.reply_bits:.0f} bits and needs {MIN_REPLY_BITS} to convince: "
                "use a larger 'alphabet' or 'syllable_length'"
            )

    @property
    def label(self) -> str:
        """The name that users choose it by. The name on record is part of every key, and stays."""
        return "dense" if self == DENSE else self.name

    @property
    def characters(self) -> str:
        """Every character that marking inserts."""
        return self.alphabet + self.guard

    @property
    def format_version(self) -> int:
        """The version of a file that holds this scheme: 1 unless it needs more."""
        return 2 if self.guard else 1

    @property
    def head_syllables(self) -> int:
        """The cue without its tail: what the first chunk of a pair carries."""
        return self.cue_syllables - self.tail_syllables

    @property
    def reply_syllables(self) -> int:
        return self.syllables - self.cue_syllables

    @property
    def cue_length(self) -> int:
        return self.cue_syllables * self.syllable_length

    @property
    def reply_length(self) -> int:
        return self.reply_syllables * self.syllable_length

    @property
    def reply_bits(self) -> float:
        return self.reply_length * math.log2(len(self.alphabet))

    def rejected_share(self, watermarks: int) -> float:
        """Bound the share of replies ruled out for one of so many watermarks of this scheme.

        A reply is out if it repeats a syllable of its own watermark, equals another reply, or
        stands inside any cue.
        """
        size = len(self.alphabet)
        repeats = self.reply_syllables * (self.syllables - 1) / size**self.syllable_length
        taken = watermarks * (self.cue_length - self.reply_length + 2) / size**self.reply_length
        return float(repeats + taken)

    def to_record(self) -> stored.Record:
        record = {each.name: getattr(self, each.name) for each in fields(self)}
        # A key hashes its scheme's record, so one without a guard must not gain the field.
        guard = {"guard": code_point(self.guard)} if record.pop("guard") else {}
        return record | {"alphabet": code_point_ranges(self.alphabet)} | guard

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Scheme":
        known = [each.name for each in fields(cls)]
        for name in record:
            if name not in known:
                raise ValueError(f"a scheme has no field {name!a}; it has {', '.join(known)}")
        guard = [stored.field(record, "guard", str)] if "guard" in record else []
        return cls(
            guard=parse_code_points(guard),
            name=stored.field(record, "name", str),
            alphabet=parse_code_points(stored.field(record, "alphabet", list)),
            placement=stored.field(record, "placement", str),
            **{name: stored.field(record, name, int) for name in _BOUNDS},
        )

    @classmethod
    def from_changes(cls, changes: Mapping[str, Any], base: str = "dense") -> "Scheme":
        """Complete a partial record from the built-in scheme that its `base` names."""
        given = dict(changes)
        base = given.pop("base", base)
        if not isinstance(base, str) or base not in BUILT_IN:
            raise ValueError(f"'base' must be one of {', '.join(BUILT_IN)}")
        return cls.from_record(BUILT_IN[base].to_record() | given)

    def save(self, path: StrPath) -> None:
        """Write a file that `load` and `--scheme` read."""
        stored.save(path, stored.header("scheme", self.format_version) | self.to_record())

    @classmethod
    def load(cls, source: "Scheme | StrPath") -> "Scheme":
        """Return a built-in scheme, or that of a file.

        Args:
            source: `default`, `dense`, `paper` or a JSON file. Fields that the file leaves out
                come from the scheme that its `base` names, or else from `dense`.

        Raises:
            CuemarkError: There is no such scheme or file, or the file holds no valid scheme.

        Example:
            >>> Scheme.load("paper").syllable_length
            4
        """
        if isinstance(source, Scheme):
            return source
        if isinstance(source, str) and source in BUILT_IN:
            return BUILT_IN[source]
        if not os.path.exists(source):
            raise CuemarkError(
                f"{source}: is neither a scheme's name ({', '.join(BUILT_IN)}) nor a file"
            )
        header = stored.header("scheme", FORMAT_VERSION)
        record = header | stored.parse_object(stored.read_bytes(source), str(source), "scheme")
        with stored.blaming(source):
            stored.check_header(record, "scheme", FORMAT_VERSION)
            given = {name: value for name, value in record.items() if name not in header}
            return cls.from_changes({"name": "custom"} | given)


PAPER = Scheme(
    name="paper",
    alphabet=P121,
    syllable_length=4,
    syllables=8,
    cue_syllables=5,
    tail_syllables=1,
    step=4,
    chunk_words=200,
    placement="paper",
)
DENSE = Scheme(
    name="default",
    alphabet=IDLE_SELECTORS,
    syllable_length=6,
    syllables=8,
    cue_syllables=5,
    tail_syllables=1,
    step=8,
    chunk_words=200,
    placement="letter",
)
DEFAULT = Scheme(
    name="default",
    alphabet=IDEOGRAPHIC_SELECTORS,
    syllable_length=2,
    syllables=8,
    cue_syllables=4,
    tail_syllables=1,
    step=16,
    chunk_words=128,
    placement="gap",
    guard=WORD_JOINER,
)
BUILT_IN = {"default": DEFAULT, "dense": DENSE, "paper": PAPER}
