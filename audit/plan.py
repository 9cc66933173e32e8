"""The plan: every rule of an audit and the text that it uses, fixed before the first query."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from cuemark import CuemarkError, Document, Key, stored
from cuemark.decoding.escapes import unescape
from cuemark.decoding.other_marks import without_other_marks
from cuemark.decoding.syllables import alphabet_runs

from .detection import known_tests
from .detection.base import Test
from .detection.terms import Excerpt, Memory, Terms
from .models.interface import Access
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Plan(Terms):
    """`source` says how the marked text was read.

    `name` tells this audit from any other in the record of disclosures.
    """

    settings: Settings
    source: stored.Record = field(default_factory=dict)
    name: str = ""

    @cached_property
    def tests(self) -> list[Test]:
        return [known_tests()[name](self, share) for name, share in self.settings.shares.items()]

    def rules(self) -> stored.Record:
        return {name: rule for test in self.tests for name, rule in test.rules().items()}

    def marked_words(self) -> str | None:
        """Name the words of the owner's own that would send a mark character, if any do."""
        scheme, extra = self.key.scheme, json.dumps(self.model.get("extra"), ensure_ascii=False)
        for place, words in (
            ("the instruction", self.settings.instruction),
            ("the extra body", extra),
        ):
            holds_ours = alphabet_runs(scheme.alphabet).search(unescape(words, scheme.alphabet))
            if holds_ours or (self.version > 2 and without_other_marks(words, scheme) != words):
                return place
        return None

    def excerpts_with_other_marks(self) -> int:
        """Before version 3, an excerpt lost only the characters of the audited key's alphabet."""
        texts = (each.text for excerpts in self.excerpts.values() for each in excerpts)
        return sum(without_other_marks(text, self.key.scheme) != text for text in texts)

    def to_record(self) -> stored.Record:
        return {
            "audit": self.name,
            "commitment": self.key.commitment,
            "model": self.model,
            "settings": asdict(self.settings) | {"statistics": list(self.settings.statistics)},
            "shares_of_alpha": self.settings.shares,
            "access": asdict(self.access),
            "memory": self.memory.value,
            "source": self.source,
            **self.rules(),
            **{part: [each.to_record() for each in all_] for part, all_ in self.excerpts.items()},
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any], key: Key) -> "Plan":
        given = dict(stored.field(record, "settings", dict))
        try:
            given["statistics"] = tuple(given["statistics"])
            settings = Settings(**given)
            plan = cls(key, stored.field(record, "model", dict), settings, Access(settings.api))
            if (version := stored.field(record, "version", int)) > 1:
                plan = replace(
                    plan,
                    access=Access(**stored.field(record, "access", dict)),
                    memory=Memory(stored.field(record, "memory", str)),
                    source=stored.field(record, "source", dict),
                    name=stored.field(record, "audit", str),
                )
            excerpts = {
                test.part: tuple(map(test.parse, stored.field(record, test.part, list)))
                for test in plan.tests
            }
        except (TypeError, KeyError):
            raise ValueError("its 'settings', its 'access' or its excerpts are malformed") from None
        plan = replace(plan, excerpts=excerpts, version=version)
        for test in plan.tests:
            if not 0 < len(excerpts[test.part]) <= test.wanted:
                raise ValueError(f"its number of '{test.part}' does not fit its 'settings'")
        return plan


def bare(excerpt: object) -> tuple[object, ...]:
    """An excerpt without the name of its document, which differs from copy to copy."""
    assert isinstance(excerpt, tuple)
    return excerpt[1:]


def with_excerpts(plan: Plan, documents: Iterable[Document]) -> Plan:
    """Draw each test's excerpts in constant memory. There are none if the text lacks the mark."""
    if place := plan.marked_words():
        raise CuemarkError(f"{place} holds mark characters: remove them")
    drawn: dict[Test, list[tuple[bytes, Excerpt]]] = {test: [] for test in plan.tests}
    wanted = {test: test.wanted for test in plan.tests}
    count = total = 0

    def keep_lowest(test: Test) -> None:
        drawn[test].sort(key=lambda each: each[0])
        del drawn[test][wanted[test] :]

    for document in documents:
        count += 1
        # A sum, so that the order of the documents has no part in it.
        total += int.from_bytes(
            hashlib.sha256(document.text.encode(errors="surrogatepass")).digest()
        )
        for test in plan.tests:
            drawn[test] += test.excerpts_of(document)
            if len(drawn[test]) > 2 * wanted[test]:
                keep_lowest(test)
    for test in plan.tests:
        keep_lowest(test)
    excerpts = {test.part: tuple(each for _, each in lots) for test, lots in drawn.items()}
    read = {"documents": count, "text_digest": f"{total % 2**256:064x}"}
    return replace(plan, excerpts=excerpts, source=plan.source | read)


def with_access(plan: Plan, access: Access) -> Plan:
    """Probes may have used up some of the budget, and so some of the excerpts."""
    plan = replace(plan, access=access, settings=replace(plan.settings, api=access.api))
    excerpts = {test.part: plan.excerpts[test.part][: test.wanted] for test in plan.tests}
    return replace(plan, excerpts=excerpts)
