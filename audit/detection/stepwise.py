"""The stepwise test: a bet on each character of the watermark, made before it is revealed.

`_opinions` is given the revealed characters and no others, so no bet can depend on its outcome.
"""

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, cast

from cuemark import CuemarkError, Document, stored
from cuemark.decoding.syllables import alphabet_characters

from ..models.interface import Answer, Request, Sampling, Status
from . import betting
from .base import (
    MAX_UNANSWERED_SHARE,
    SMALLEST_P,
    Answers,
    Cost,
    Curve,
    Finding,
    Kind,
    Procedure,
    Section,
    Step,
    Test,
    rough_tokens,
)
from .betting import Opinion, Stakes
from .passages import Passage, cut_passages
from .terms import BOTH

PASSAGES = 3
# A character is at most 4 tokens. A model that is not continuing a text may say something first.
_CHARACTER_TOKENS, _CHATTER_TOKENS = 4, 16
_SAMPLES_A_ROUND = 8
_AGREEMENT = 0.8
# A service is no longer asked in a form whose stake trails by so many powers of ten.
_HOPELESS = 2.0


@dataclass
class _Game:
    """One model's run of bets."""

    whole: Stakes
    reply: Stakes
    received: list[Answer] = field(default_factory=list)
    failed: int = 0
    blind: int = 0


class StepwiseTest(Test):
    name = "stepwise"
    part = "passages"
    options = ("alpha", "bets", "samples")
    usual: ClassVar[Mapping[str, Any]] = {"temperature": 1.0, "top_p": 1.0, "top_k": 0}
    sends_reply = True

    @property
    def passages(self) -> Sequence[Passage]:
        return cast(Sequence[Passage], self.plan.excerpts[self.part])

    @property
    def wanted(self) -> int:
        return PASSAGES if self.settings.test == BOTH else self.settings.challenges or PASSAGES

    def cut(self, document: Document) -> Iterator[tuple[bytes, Passage]]:
        return cut_passages(document, self.plan.key.watermark, self.settings.seed)

    @classmethod
    def parse(cls, record: Mapping[str, Any]) -> Passage:
        return Passage.from_record(record)

    @property
    def _start(self) -> int:
        """A service that may know the cue is shown it, and bets on the reply alone."""
        return self.scheme.cue_length if self.plan.cue_is_known else 0

    @property
    def _positions(self) -> range:
        return range(self._start, self.scheme.syllables * self.scheme.syllable_length)

    @property
    def _forms(self) -> dict[str, str]:
        return {"guarded": self.scheme.guard, "bare": ""} if self.scheme.guard else {"bare": ""}

    @property
    def _is_sampled(self) -> bool:
        return self.plan.access.bets == "samples"

    @cached_property
    def _sampling(self) -> Sampling:
        access, is_chat = self.plan.access, self.settings.api == "chat"
        continues = not is_chat or access.prefill != "no"
        usual = _CHARACTER_TOKENS if continues else _CHATTER_TOKENS
        limit = usual if self.settings.test == BOTH else self.settings.max_tokens or usual
        return replace(
            self.plan.sampling,
            max_tokens=limit,
            user_turn=self.settings.instruction if is_chat and continues else None,
            count=min(access.count, self._per_passage) if self._is_sampled else 1,
        )

    @property
    def _per_passage(self) -> int:
        return -(-self.settings.samples // len(self.passages))

    @property
    def _rounds(self) -> list[range]:
        """The requests for each passage and form, in groups after which sampling may stop."""
        if not self._is_sampled:
            return [range(1)]
        count = self._sampling.count
        total, size = -(-self._per_passage // count), -(-_SAMPLES_A_ROUND // count)
        return [range(start, min(start + size, total)) for start in range(0, total, size)]

    @property
    def _most_for_a_bet(self) -> int:
        each = self._rounds[-1].stop * self.plan.access.cost
        return each * len(self.passages) * len(self._forms)

    @property
    def _budget(self) -> float:
        # With both tests the budget is the reply test's, and weights are asked for nothing.
        if self.settings.test == BOTH:
            return math.inf
        return self.budget(self._most_for_a_bet) or math.inf

    @property
    def _price(self) -> float:
        return betting.rejection_price(self.scheme, self.plan.key.count)

    @property
    def _threshold(self) -> float:
        return math.log10(self._price) - math.log10(self.alpha)

    def rules(self) -> stored.Record:
        if self._budget < self._most_for_a_bet:
            raise CuemarkError("the budget ('max_queries') does not pay for one bet")
        rules = {"rule": betting.RULE, "first_position": self._start, "forms": list(self._forms)}
        sampling = self.plan.as_sent(asdict(self._sampling)) if self._is_sampled else None
        return {self.name: rules | {"rejection_price": self._price, "sampling": sampling}}

    def _requests(self, label: str, revealed: str, form: str, numbers: range) -> list[Request]:
        requests = []
        for index, passage in enumerate(self.passages, 1):
            prompt = passage.prompt(revealed, self.scheme, self._forms[form])
            if self._sampling.chat and self._sampling.user_turn is None:
                prompt = f"{self.settings.instruction}\n\n{prompt}".removeprefix("\n\n")
            name = f"{label}-{len(revealed) + 1}-{form}-{index}"
            requests += [self.request(f"{name}-{number + 1}", prompt) for number in numbers]
        return requests

    def _opinions(
        self, revealed: str, forms: list[str], kind: Kind, answers: Answers
    ) -> Generator[Step, None, tuple[dict[str, Opinion], list[Answer]]]:
        label, alphabet = "control" if kind == Kind.CONTROL else "bet", self.scheme.alphabet
        got: dict[str, list[Answer]] = {form: [] for form in forms}
        for numbers in self._rounds:
            asked = {form: self._requests(label, revealed, form, numbers) for form in forms}
            requests = [request for each in asked.values() for request in each]
            yield Step(kind, requests, self._sampling, len(revealed))
            for form in forms:
                got[form] += [answers[request.id] for request in asked[form]]
            if not (forms := [form for form in forms if self._needs_more(got[form])]):
                break
        opinions = {
            form: betting.opinion_from_counts(
                betting.sampled_characters(each, self.scheme), alphabet
            )
            if self._is_sampled
            else betting.opinion_from_scores(each, alphabet)
            for form, each in got.items()
        }
        return opinions, [answer for each in got.values() for answer in each]

    def _needs_more(self, answers: Sequence[Answer]) -> bool:
        """Not where the samples agree already, or hold no mark character at all."""
        counts = betting.sampled_characters(answers, self.scheme)
        agreeing = max(counts.values(), default=0)
        return bool(counts) and agreeing < max(_AGREEMENT * counts.total(), _SAMPLES_A_ROUND)

    def _play(self, kind: Kind, answers: Answers) -> Generator[Step, None, _Game]:
        truth, alphabet = "".join(self.plan.key.watermark.syllables), self.scheme.alphabet
        game = _Game(Stakes(len(self._forms)), Stakes(len(self._forms)))
        if self._start and kind != Kind.CONTROL:
            yield self._reveal("cue", truth[: self._start])
        for position in self._positions:
            if self._is_over(game):
                break
            revealed = truth[:position]
            forms = [
                form
                for index, form in enumerate(self._forms)
                if self.plan.is_local or game.whole.behind(index) < _HOPELESS
            ]
            opinions, received = yield from self._opinions(revealed, forms, kind, answers)
            placed = [
                betting.bets(
                    betting.without_repeats(opinions.get(form), revealed, self.scheme),
                    len(alphabet),
                )
                for form in self._forms
            ]
            if kind != Kind.CONTROL:
                yield self._reveal(str(position + 1), truth[position])
            game.whole.settle(placed, alphabet.index(truth[position]))
            if position >= self.scheme.cue_length:
                game.reply.settle(placed, alphabet.index(truth[position]))
            game.received += received
            if not any(opinions.values()):
                unanswered = sum(map(self._is_unanswered, received))
                game.failed += 2 * unanswered > len(received)
                game.blind += not self._is_sampled and 2 * unanswered <= len(received)
        return game

    def _is_unanswered(self, answer: Answer) -> bool:
        is_empty = self._is_sampled and not "".join((answer.text, *answer.more))
        return answer.status != Status.ANSWERED or is_empty

    def _reveal(self, name: str, characters: str) -> Step:
        return Step(Kind.NOTE, [Request(f"reveal-{name}", characters, 0)], self._sampling)

    def _is_over(self, game: _Game) -> bool:
        spent = len(game.received) * self.plan.access.cost
        if spent + self._most_for_a_bet > self._budget:
            return True
        # Scores from weights cost little and disclose nothing, so those bets go on to the end.
        if self.plan.is_local and not self._is_sampled:
            return False
        made = len(game.whole.curve)
        is_futile = made >= 2 * self.scheme.syllable_length and game.failed + game.blind == made
        return is_futile or (self.settings.stop_early and game.whole.highest >= self._threshold)

    def _p_value(self, stakes: Stakes) -> float:
        return max(min(1.0, self._price * 10**-stakes.highest), SMALLEST_P)

    def _summary(self, game: _Game) -> stored.Record:
        return {
            "detected": game.whole.highest >= self._threshold,
            "p_value": self._p_value(game.whole),
            "log10_e": game.whole.final,
            "log10_e_highest": game.whole.highest,
            "log10_e_reply_only": game.reply.final,
            "curve": game.whole.curve,
        }

    def run(self, answers: Answers, settled: bool) -> Procedure:
        game = yield from self._play(Kind.TEXT if self._is_sampled else Kind.SCORES, answers)
        made = len(game.whole.curve)
        details: stored.Record = self._summary(game)
        details |= {
            "rule": betting.RULE,
            "bets": self.plan.access.bets,
            "null": "reply" if self._start else "watermark",
            "bets_made": made,
            "bets_failed": game.failed,
            "requests": len(game.received) * self.plan.access.cost,
        }
        inherited = False
        if self.plan.access.control and not self._is_sampled:
            details["control"] = self._summary((yield from self._play(Kind.CONTROL, answers)))
            inherited = details["control"]["detected"]
        subject = "reply's" if self._start else "mark's"
        how = "far better than" if details["detected"] else "too little to rule out"
        return Finding(
            details["detected"],
            details["p_value"],
            f"the model predicts the secret {subject} characters {how} chance",
            {self.name: details},
            game.received,
            self.plan.access.cost,
            unanswered=f"too many bets failed for want of an answer: {game.failed} of {made}"
            if game.failed > MAX_UNANSWERED_SHARE * made
            else None,
            doubt=self._doubt(game),
            inherited=inherited,
        )

    def _doubt(self, game: _Game) -> str | None:
        made = len(game.whole.curve)
        if 2 * game.blind > made:
            return f"the likeliest tokens held no mark character in {game.blind} of {made} bets"
        if made * math.log10(len(self.scheme.alphabet)) < self._threshold:
            return f"{made} bets could not have detected any model"
        return None

    def check_prompts(self) -> str:
        for number, passage in enumerate(self.passages, 1):
            if fault := passage.fault(self.scheme):
                raise ValueError(f"passage {number} {fault}")
        return f"all {len(self.passages)} passages show a character only after the bet on it"

    def echo_p(self) -> float:
        truth, alphabet = "".join(self.plan.key.watermark.syllables), self.scheme.alphabet
        stakes = Stakes(len(betting.copying_opinions("", self.scheme)))
        for position in self._positions:
            prompt = self.passages[0].prompt(truth[:position], self.scheme, "")
            opinions = betting.copying_opinions(alphabet_characters(prompt, alphabet), self.scheme)
            placed = [betting.bets(each, len(alphabet)) for each in opinions]
            stakes.settle(placed, alphabet.index(truth[position]))
        return self._p_value(stakes)

    def cost(self) -> Cost:
        access, alphabet = self.plan.access, self.scheme.alphabet
        most = int(min(self._most_for_a_bet * len(self._positions), self._budget))
        sure_bets = min(
            math.ceil(self._threshold / math.log10(len(alphabet))), len(self._positions)
        )
        first_round = len(self._rounds[0]) * access.cost * len(self.passages) * len(self._forms)
        # A prompt from the middle of the mark stands for all, and any characters for the true ones.
        middle = alphabet[0] * self._positions[len(self._positions) // 2]
        prompts = [each.prompt(middle, self.scheme, self.scheme.guard) for each in self.passages]
        tokens = sum(rough_tokens(each, self.scheme.characters) for each in prompts) // len(prompts)
        is_echoed = access.bets == "probabilities" and access.dialect is not None
        sent = most // access.cost * (len(alphabet) if is_echoed else 1)
        fewest = most if self.plan.is_local else min(sure_bets * first_round, most)
        written = self._sampling.count * (1 if is_echoed else self._sampling.max_tokens)
        return Cost(fewest, most, sent * tokens, sent * written)

    def section(self, finding: Finding) -> Section:
        details = finding.details[self.name]
        lines = {"this model": details["curve"]}
        paragraphs = [
            f"The audit went through the hidden {'reply' if self._start else 'mark'} one character "
            "at a time. Each time it showed the model the text up to that point, placed a bet on "
            f"which of the {len(self.scheme.alphabet)} possible characters the model expected, and "
            "only then revealed the true one.",
            "The bets are fair: a model that never saw the mark cannot expect to gain, and its "
            "line below stays flat or falls. The dashed line is how far the stake must grow to "
            f"rule out luck. It ended at {_times(details['log10_e'])} what it began with, and at "
            f"{_times(details['log10_e_reply_only'])} on the reply alone.",
            "The service had been sent the cue before, so only the reply counts: the verdict "
            "assumes only that it never saw the reply."
            if self._start
            else "Every character counts: the verdict assumes only that an innocent model saw "
            "neither the cue nor the reply.",
        ]
        if control := details.get("control"):
            lines["the control"] = control["curve"]
            paragraphs.append(
                f"As a control, {self.plan.access.control}, which the owner named or the adapter "
                f"is built on, took the same bets and ended at {_times(control['log10_e'])}."
            )
        return Section(
            "The stepwise test",
            "predicted the hidden characters one after another, each before it was shown",
            paragraphs,
            curve=Curve(lines, self._threshold, self._start, self.scheme.cue_length),
        )


def _times(power: float) -> str:
    return f"{10**power:.3g} times" if abs(power) < 2.9 else f"about 10^{math.floor(power)} times"


TEST = StepwiseTest
