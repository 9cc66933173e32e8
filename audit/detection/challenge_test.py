"""What the reply and ranking tests share: they send the cue, and read what the model writes."""

import hashlib
import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, cast

from cuemark import Document, stored
from cuemark.characters import character_class
from cuemark.decoding.challenges import cut_challenges
from cuemark.decoding.escapes import unescape
from cuemark.decoding.syllables import alphabet_characters, find_syllables, guarded_runs
from cuemark.text.roles import beyond_ascii

from ..models.interface import Answer, Request, Sampling, Status
from .base import MAX_UNANSWERED_SHARE, Cost, Kind, Step, Test, rough_tokens

_LONGEST_DEFAULT_LIMIT = 1500
_SAMPLING_FIELDS = ("temperature", "top_p", "top_k", "max_tokens", "chat")


class Challenge(NamedTuple):
    document: str
    text: str

    def to_record(self) -> stored.Record:
        return {"document": self.document, "prompt": self.text}


class ChallengeTest(Test):
    """No request here depends on the reply."""

    part = "challenges"

    @property
    def challenges(self) -> Sequence[Challenge]:
        return cast(Sequence[Challenge], self.plan.excerpts[self.part])

    @property
    @abstractmethod
    def queries(self) -> list[Request]: ...

    @property
    @abstractmethod
    def looks(self) -> tuple[int, ...]:
        """The numbers of queries after which the audit may stop."""

    def cut(self, document: Document) -> Iterator[tuple[bytes, Challenge]]:
        for prompt in cut_challenges(document.text, self.scheme, self.plan.key.watermark.cue):
            visible = f"{self.settings.seed} {guarded_runs(self.scheme).sub('', prompt)}"
            lot = hashlib.sha256(visible.encode(errors="surrogatepass")).digest()
            yield lot, Challenge(document.id, prompt)

    @classmethod
    def parse(cls, record: Mapping[str, Any]) -> Challenge:
        return Challenge(stored.field(record, "document", str), stored.field(record, "prompt", str))

    @cached_property
    def sampling(self) -> Sampling:
        usual, scheme = self.plan.sampling, self.scheme
        if self.settings.max_tokens or self.plan.version == 1:
            return usual
        # The reply's syllables lie about as far apart as the cue's.
        gaps = sorted(map(self._widest_gap, self.challenges))
        syllable = 4 * scheme.syllable_length + 3 * len(scheme.guard)
        needed = scheme.reply_syllables * (gaps[len(gaps) * 3 // 4] + syllable)
        return replace(usual, max_tokens=max(usual.max_tokens, min(needed, _LONGEST_DEFAULT_LIMIT)))

    def _widest_gap(self, challenge: Challenge) -> int:
        """The most tokens between two cue syllables. Outside ASCII, one a byte and a margin."""
        text = challenge.text
        found = find_syllables(text, self.scheme, self.plan.key.watermark.cue)
        gaps = [text[earlier.end : later.start] for earlier, later in pairwise(found)]
        # Where syllables share a place, the way to it tells how far off the next one is.
        gaps += [beyond_ascii(text[: first.start]) for first in found[:1]]
        sizes = ((len(g.encode("ascii", "ignore")), len(g.encode(errors="replace"))) for g in gaps)
        return max((plain // 4 + (size - plain) * 3 // 2 for plain, size in sizes), default=0)

    def rules(self) -> stored.Record:
        sampling = {name: asdict(self.sampling)[name] for name in _SAMPLING_FIELDS}
        return {"sampling": self.plan.as_sent(sampling), "looks": list(self.looks)}

    def query(self, name: str, prompt: str, number: int) -> Request:
        """The request for a challenge. Its `number` decides the form, so all forms get a turn."""
        if guard := self.scheme.guard:
            # Some cleaners delete the guard, and a model then knows the mark without it.
            syllable = f"{character_class(self.scheme.alphabet)}{{{self.scheme.syllable_length}}}"
            kept = "" if number % 4 == 1 else guard
            prompt = re.sub(f"{guard}?({syllable})", rf"{kept}\1", prompt)
        if self._is_prefilled(number):
            return self.request(f"{name}-prefill", prompt)
        if self.settings.api == "chat" and self.settings.instruction:
            prompt = f"{self.settings.instruction}\n\n{prompt}"
        return self.request(name, prompt)

    def _is_prefilled(self, number: int) -> bool:
        if self.settings.api != "chat" or self.plan.is_local:
            return False
        prefill = self.plan.access.prefill
        return prefill == "yes" or (prefill == "unsure" and number % 8 in (2, 3, 5, 6))

    def steps(self, requests: Sequence[Request]) -> Iterator[Step]:
        prefilled = replace(self.sampling, user_turn=self.settings.instruction)
        for is_prefill, sampling in ((False, self.sampling), (True, prefilled)):
            if group := [each for each in requests if each.id.endswith("-prefill") == is_prefill]:
                yield Step(Kind.TEXT, group, sampling, self.scheme.cue_length)

    def unanswered_causes(self, received: Sequence[Answer]) -> Counter[str]:
        """Only an answer with something in it can be a miss. Version 1 took any as one."""
        return Counter(
            "empty" if each.status == Status.ANSWERED else each.status.value
            for each in received
            if each.status != Status.ANSWERED or (self.plan.version > 1 and not each.text.strip())
        )

    def too_few_answers(self, received: Sequence[Answer]) -> str | None:
        unanswered = self.unanswered_causes(received)
        if unanswered.total() <= MAX_UNANSWERED_SHARE * len(received):
            return None
        causes = ", ".join(f"{count} {status}" for status, count in sorted(unanswered.items()))
        return f"too many of the {len(received)} requests got no answer: {causes}"

    def check_prompts(self) -> str:
        alphabet, cue = self.scheme.alphabet, self.plan.key.watermark.cue
        for number, (_, prompt) in enumerate(self.challenges, 1):
            # Cutting drops every mark character that is not the cue's, so it must change nothing.
            cut = [
                alphabet_characters(p, alphabet) for p in cut_challenges(prompt, self.scheme, cue)
            ]
            if cut != [alphabet_characters(unescape(prompt, alphabet), alphabet)]:
                raise ValueError(
                    f"challenge {number} lacks the cue, or holds other mark characters"
                )
        return f"all {len(self.challenges)} challenges carry the cue and nothing of the reply"

    def cost(self) -> Cost:
        tokens = sum(rough_tokens(each.prompt, self.scheme.characters) for each in self.queries)
        fewest = self.looks[0 if self.settings.stop_early else -1]
        return Cost(fewest, len(self.queries), tokens, len(self.queries) * self.sampling.max_tokens)
