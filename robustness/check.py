"""The result of one check, and the measures that all kinds of check share."""

from collections.abc import Callable
from dataclasses import dataclass, field

from cuemark import Scheme, Watermark, stored
from cuemark.characters import IDEOGRAPHIC_SELECTORS, IDLE_SELECTORS, P130, code_point

from .shares import Share, Survival, share_fields

PASSED, FAILED, NOT_RUN, STAND_IN = "passed", "failed", "not-run", "stand-in"
#: The pipeline drops every document even unmarked, so there is nothing to measure.
NOTHING_KEPT = "nothing-kept"
#: The share is too low, but on so few documents that chance could explain it.
UNSURE = "unsure"
ENOUGH_INTACT = 0.9
HANDFUL = 10


@dataclass
class Check:
    """`lost` is out of the `tested_characters`. A `required` check counts toward the verdict.

    `share` is what the status and the gate rest on: the challenges intact, unless another is given.
    """

    name: str
    group: str
    status: str
    lost: str = ""
    survival: Survival = field(default_factory=Survival)
    required: bool = True
    note: str = ""
    details: stored.Record = field(default_factory=dict)
    share: Share | None = None
    gated: bool = False
    #: What only the page may show. It holds the owner's text, and CI systems publish the JSON.
    exhibit: str | None = None

    def __post_init__(self) -> None:
        self.share = self.share or self.survival.challenges

    def to_record(self, scheme: Scheme) -> stored.Record:
        named = ("name", "group", "status", "required", "gated", "note")
        record = {name: getattr(self, name) for name in named} | self.survival.to_record()
        record |= share_fields("share", self.share)
        of_paper = sum(character in P130 for character in self.lost)
        losses = {
            "documents_measured": self.share.documents if self.share else 0,
            "removed": spelled(self.lost, scheme.alphabet),
            "guard_removed": bool(spelled(self.lost, scheme.guard)),
            "removed_of_paper_130": None if self.status == NOT_RUN else of_paper,
        }
        return record | losses | self.details


def check_not_run(name: str, group: str, why: str) -> Check:
    return Check(name, group, NOT_RUN, required=False, note=why)


def spelled(lost: str, alphabet: str) -> list[str]:
    return [code_point(character) for character in alphabet if character in lost]


def tested_characters(watermark: Watermark) -> str:
    """The mark's own, the paper's for its tables, and the other built-in ones to fall back on."""
    others = P130 + IDLE_SELECTORS + IDEOGRAPHIC_SELECTORS
    return "".join(dict.fromkeys(watermark.scheme.characters + others))


def status_of(lost: str, alphabet: str, share: Share | None, enough: float = ENOUGH_INTACT) -> str:
    """A mark is read without its guard, so only the loss of an alphabet's character counts."""
    if not set(lost).isdisjoint(alphabet):
        return FAILED
    if share is None:
        return NOTHING_KEPT
    if share.value >= enough:
        return PASSED
    return FAILED if share.documents >= HANDFUL and share.interval[1] < enough else UNSURE


def lost_through(transform: Callable[[str], str | None], characters: str) -> str:
    """Return the characters that a transform deletes from ordinary marked prose.

    Every paragraph of a probe holds all of its characters, so that a dropped line is not taken for
    a deletion. A filter that drops the whole probe has deleted nothing from any text it keeps.
    """
    lost = ""
    for start in range(0, len(characters), _PER_PROBE):
        batch = characters[start : start + _PER_PROBE]
        if kept := transform("\n".join(_marked_with(each, batch) for each in PROBE_PARAGRAPHS)):
            lost += "".join(character for character in batch if character not in kept)
    return lost


def _marked_with(paragraph: str, characters: str) -> str:
    words = paragraph.split()
    hosts = [index for index, word in enumerate(words) if word.isalpha() and len(word) > 5]
    for number, character in enumerate(characters):
        words[hosts[number % len(hosts)]] += character
    return " ".join(words)


_PER_PROBE = 48
PROBE_PARAGRAPHS = (
    "The bakery at the corner of the square opens before the first train arrives, and by the time "
    "the office workers come up the stairs there is already a queue at the door. Most of them ask "
    "for the same thing every morning, so the owner has it wrapped before they have said a word.",
    "In the afternoon the street becomes quieter, and the people who live above the shops bring "
    "their chairs out to sit in the sun. They talk about the weather and the price of coal, and "
    "they wonder whether the council will ever repair the fountain that stands in the middle.",
    "When evening comes the shutters are pulled down one after another, and a boy with a ladder "
    "goes round to light the lamps. It takes him about an hour if nobody stops him to chat, but "
    "there is always somebody who wants to know how his mother is getting on with her garden.",
)
