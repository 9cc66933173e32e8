"""The plan: every request and every rule of an audit, fixed before the first query."""

import hashlib
import heapq
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from cuemark import CuemarkError, Key, Scheme, stored
from cuemark.challenges import cut_challenges, swap_cue
from cuemark.escapes import unescape
from cuemark.formats.document import Document
from cuemark.syllables import alphabet_runs

from .detection.channel import probe_prompts
from .detection.reply import look_sizes
from .models.interface import Request
from .settings import MAX_QUERIES, Settings

REPLY_GENERATIONS = 128
RANKING_CHALLENGES = 40
_PROBES = 2


class Challenge(NamedTuple):
    document: str
    prompt: str


@dataclass(frozen=True, eq=False)
class Plan:
    """No request here depends on the reply, and none of the ranking test on the key's choice."""

    key: Key
    model: stored.Record
    settings: Settings
    challenges: tuple[Challenge, ...]

    @cached_property
    def looks(self) -> tuple[int, ...]:
        """The numbers of queries after which the audit may stop."""
        if self.settings.test == "ranking":
            return (len(self.queries),)
        return look_sizes(len(self.queries))

    @cached_property
    def queries(self) -> list[Request]:
        if self.settings.test == "ranking":
            return list(self._ranking_queries())
        count = len(self.challenges)
        return [
            self._request(f"reply-{number + 1}", self.challenges[number % count].prompt)
            for number in range(_reply_generations(self.settings, self.model))
        ]

    def _ranking_queries(self) -> Iterator[Request]:
        """Candidate by candidate, then challenge by challenge, then the repeats."""
        published = self.key.watermark
        for (index, candidate), (number, challenge) in product(
            enumerate(self.key.candidates, 1), enumerate(self.challenges, 1)
        ):
            prompt = swap_cue(challenge.prompt, published.scheme, published.cue, candidate.cue)
            for repeat in range(1, self.settings.repeats + 1):
                yield self._request(f"ranking-{index}-{number}-{repeat}", prompt)

    @cached_property
    def probes(self) -> list[Request]:
        """The channel check, asked only if the test detects nothing."""
        if not _needs_probes(self.model):
            return []
        prompts = probe_prompts(self.key.scheme, self.settings.api == "chat")
        names = {name: f"channel-{name}" for name in prompts}
        return [
            Request(names[name], text, self._seed(names[name])) for name, text in prompts.items()
        ]

    def _request(self, name: str, prompt: str) -> Request:
        if self.settings.api == "chat" and self.settings.instruction:
            prompt = f"{self.settings.instruction}\n\n{prompt}"
        return Request(name, prompt, self._seed(name))

    def _seed(self, name: str) -> int:
        # 31 bits suit every server.
        digest = hashlib.sha256(f"{self.settings.seed} {name}".encode()).digest()
        return int.from_bytes(digest[:4]) >> 1

    def to_record(self) -> stored.Record:
        return {
            "commitment": self.key.commitment,
            "model": self.model,
            "settings": asdict(self.settings) | {"statistics": list(self.settings.statistics)},
            "sampling": asdict(self.settings.sampling(self.key.scheme)),
            "looks": list(self.looks),
            "challenges": [challenge._asdict() for challenge in self.challenges],
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any], key: Key) -> "Plan":
        given = stored.field(record, "settings", dict)
        try:
            settings = Settings(**given | {"statistics": tuple(given["statistics"])})
            challenges = tuple(
                Challenge(stored.field(each, "document", str), stored.field(each, "prompt", str))
                for each in stored.field(record, "challenges", list)
            )
        except (TypeError, KeyError):
            raise ValueError("its 'settings' or 'challenges' are malformed") from None
        model = stored.field(record, "model", dict)
        if not 0 < len(challenges) <= _wanted_challenges(key, settings, model):
            raise ValueError("its number of 'challenges' does not fit its 'settings'")
        return cls(key, model, settings, challenges)


def make_plan(
    documents: Iterable[Document], key: Key, model: stored.Record, settings: Settings
) -> Plan:
    """Plan an audit. It has no challenges if the documents do not carry the key's mark."""
    alphabet = key.scheme.alphabet
    if alphabet_runs(alphabet).search(unescape(settings.instruction, alphabet)):
        raise CuemarkError("the instruction holds mark characters: remove them")
    wanted = _wanted_challenges(key, settings, model)
    challenges = choose_challenges(documents, key.scheme, key.watermark.cue, wanted, settings.seed)
    return Plan(key, model, settings, challenges)


def choose_challenges(
    documents: Iterable[Document], scheme: Scheme, cue: tuple[str, ...], wanted: int, seed: int
) -> tuple[Challenge, ...]:
    """Draw challenges in constant memory, by a hash of their visible text and so not the mark."""
    marks = alphabet_runs(scheme.alphabet)

    def lot(challenge: Challenge) -> bytes:
        visible = f"{seed} {marks.sub('', challenge.prompt)}"
        return hashlib.sha256(visible.encode(errors="surrogatepass")).digest()

    everything = (
        Challenge(document.id, prompt)
        for document in documents
        for prompt in cut_challenges(document.text, scheme, cue)
    )
    return tuple(heapq.nsmallest(wanted, everything, key=lot))


def _needs_probes(model: stored.Record) -> bool:
    return "drops" not in model


def _budget(settings: Settings, model: stored.Record, least: int) -> int | None:
    """What `max_queries` leaves for the test once the channel check is paid."""
    if settings.max_queries is None:
        return None
    probes = _PROBES if _needs_probes(model) else 0
    if settings.max_queries < least + probes:
        raise CuemarkError(
            f"this audit needs a budget ('max_queries') of at least {least + probes}"
        )
    return settings.max_queries - probes


def _reply_generations(settings: Settings, model: stored.Record) -> int:
    return _budget(settings, model, 1) or REPLY_GENERATIONS


def _wanted_challenges(key: Key, settings: Settings, model: stored.Record) -> int:
    if settings.test == "reply":
        generations = _reply_generations(settings, model)
        return min(settings.challenges or generations, generations)
    if 2 * settings.threshold > key.count:
        raise CuemarkError(f"'threshold' must be at most half of the key's {key.count} candidates")
    each = key.count * settings.repeats
    budget = _budget(settings, model, each) or MAX_QUERIES
    if each > budget:
        raise CuemarkError(f"one challenge would take {each:,} queries; the limit is {budget:,}")
    return min(settings.challenges or RANKING_CHALLENGES, budget // each)
