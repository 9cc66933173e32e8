"""Shares with their uncertainty, and how much of a mark a set of documents has kept."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from cuemark import Watermark, stored
from cuemark._support.intervals import wilson_interval
from cuemark.decoding.escapes import unescape
from cuemark.decoding.syllables import count_intact

#: What became of a document: a text, the pieces that it was split into, or None if it was dropped.
Remains = str | list[str] | None


class Share(NamedTuple):
    """A share, and the number of documents that it was measured on."""

    value: float
    documents: int

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's, at 95%. It counts documents, since the parts of one share their fate."""
        low, high = wilson_interval(self.value * self.documents, self.documents)
        return round(low, 4), round(high, 4)


def share_fields(name: str, share: Share | None) -> stored.Record:
    interval = list(share.interval) if share else None
    return {name: share.value if share else None, f"{name}_interval": interval}


class Survival(NamedTuple):
    """`challenges` is what the reply test needs, and `in_order` what the stepwise test needs."""

    challenges: Share | None = None
    in_order: Share | None = None

    def to_record(self) -> stored.Record:
        in_order = share_fields("documents_in_order", self.in_order)
        return share_fields("challenges_intact", self.challenges) | in_order


@lru_cache(maxsize=1024)
def _read(watermark: Watermark, text: str) -> tuple[int, bool]:
    scheme = watermark.scheme
    positions = [each.position for each in watermark.find(unescape(text, scheme.characters))]
    in_order = list(dict.fromkeys(positions)) == list(range(scheme.syllables))
    return count_intact(positions, scheme), in_order


def survival(watermark: Watermark, before: Sequence[str], after: Sequence[Remains]) -> Survival:
    """Of the challenges in `before`, those whose cue and reply both still occur in `after`. And of
    its documents, those that keep every syllable, with their first occurrences in order.
    """
    written = intact = documents = in_order = 0
    for text, remains in zip(before, after, strict=True):
        if not (challenges := _read(watermark, text)[0]):
            continue
        pieces = [remains] if isinstance(remains, str) else remains or []
        readings = [_read(watermark, piece) for piece in pieces]
        written += challenges
        intact += min(challenges, sum(count for count, _ in readings))
        documents += 1
        in_order += any(ordered for _, ordered in readings)
    if not documents:
        return Survival()
    return Survival(Share(intact / written, documents), Share(in_order / documents, documents))
