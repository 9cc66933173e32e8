"""The stepwise test: a bet on each character of the watermark, made before it is revealed."""

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any, ClassVar, cast

from cuemark import CuemarkError, Document, stored
from cuemark.decoding.syllables import alphabet_characters

from ..models.interface import Request, View
from . import betting
from .base import (
    MAX_UNANSWERED_SHARE,
    SMALLEST_P,
    Answers,
    Cost,
    Finding,
    Kind,
    Procedure,
    Section,
    Step,
    Test,
    rough_tokens,
)
from .betting import Stakes
from .comparison import Comparison, unusable_sources
from .game import Game, Tally
from .passages import Passage, cut_passages
from .sources import OWN, Samples, Scores, Source, Traces
from .stepwise_words import describe
from .terms import BOTH

PASSAGES = 3
#: The control is detected at this p-value, whatever alpha and tries the owner chose for the model.
CONTROL_LEVEL = 1e-3
# A service is no longer asked in a form whose stake trails by so many powers of ten.
_HOPELESS = 2.0
_FUTILE_SYLLABLES = 2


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
        afresh = self.plan.version > 2
        return cut_passages(document, self.plan.key.watermark, self.settings.seed, afresh)

    @classmethod
    def parse(cls, record: Mapping[str, Any]) -> Passage:
        return Passage.from_record(record)

    @property
    def _truth(self) -> str:
        return "".join(self.plan.key.watermark.syllables)

    @property
    def _start(self) -> int:
        """A service that may know the cue is shown it, and bets on the reply alone."""
        return self.scheme.cue_length if self.plan.cue_is_known else 0

    @property
    def _positions(self) -> range:
        return range(self._start, self.scheme.syllables * self.scheme.syllable_length)

    @property
    def _is_sampled(self) -> bool:
        return self.plan.access.bets == "samples"

    @cached_property
    def _source(self) -> Source:
        if self._is_sampled:
            return Samples(self, self.passages, Kind.TEXT, "bet")
        if View.OWN in self.plan.views:
            return Traces(self, self.passages, Kind.TRACE, "bet")
        return Scores(self, self.passages, Kind.SCORES, "bet")

    @cached_property
    def _comparison(self) -> Comparison:
        return Comparison(self, self.passages, self._start)

    @property
    def _rule(self) -> stored.Record:
        rule = {"rule": betting.RULES[max(self.plan.version, 2)]}
        return rule | ({"sources": self._comparison.sources} if self.plan.version > 2 else {})

    def _queries(self, numbers: range) -> int:
        """What so many requests for each passage and form cost."""
        return numbers.stop * self.plan.access.cost * len(self.passages) * len(self._source.forms)

    @property
    def _most_for_a_bet(self) -> int:
        return self._queries(self._source.rounds[-1])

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
        forms, sampling = list(self._source.forms), asdict(self._source.sampling)
        return {
            self.name: {
                **self._rule,
                "first_position": self._start,
                "forms": forms,
                "rejection_price": self._price,
                "sampling": self.plan.as_sent(sampling) if self._is_sampled else None,
            }
        }

    def _play(self, answers: Answers) -> Generator[Step, None, Game]:
        game = Game(self.scheme, self._source.forms, self._comparison.sources)
        for source in (self._source, *self._comparison.traces):
            if isinstance(source, Traces):
                yield source.step(self._truth, self._positions)
        if self._start:
            yield self._reveal("cue", self._truth[: self._start])
        for position in self._positions:
            if self._is_over(game):
                break
            revealed, character = self._truth[:position], self._truth[position]
            heard = yield from self._source.ask(revealed, self._live_forms(game), answers)
            for form, each in heard.items():
                heard[form] = self._comparison.added_to(each, revealed, form, answers)
            yield self._reveal(str(position + 1), character)
            game.settle(heard, revealed, character)
        return game

    def play_control(self, answers: Answers) -> Generator[Step, None, Game]:
        """The base model's probabilities take every bet, however the model itself was asked."""
        source: Source = Scores(self, self.passages, Kind.CONTROL, "control")
        if View.BASE in self.plan.views:
            source = self._comparison.base
            # The shift has asked it already.
            if source not in self._comparison.traces:
                yield source.step(self._truth, self._positions)
        game = Game(self.scheme, source.forms)
        for position in self._positions:
            if self.plan.version < 3 and self._is_over(game):
                break
            heard = yield from source.ask(self._truth[:position], list(source.forms), answers)
            game.settle(heard, self._truth[:position], self._truth[position])
        return game

    @property
    def has_control(self) -> bool:
        """It follows from the model's identity. Version 2's rehearsals and samples ran none."""
        if self.plan.version < 3:
            return bool(self.plan.access.control) and not self._is_sampled
        return bool(self.plan.base or self.plan.access.control)

    def control_summary(self, game: Game) -> stored.Record:
        summary = self._summary(game)
        if self.plan.version > 2:
            summary["detected"] = summary["p_value"] <= CONTROL_LEVEL
            summary["bets_failed"] = max(each.failed + each.blind for each in game.by_form.values())
        return summary

    def _reveal(self, name: str, characters: str) -> Step:
        return Step(Kind.NOTE, [Request(f"reveal-{name}", characters, 0)], self._source.sampling)

    def _live_forms(self, game: Game) -> list[str]:
        # A form that never bets keeps its stake, so version 2 could drop the only one that did.
        keeps_all = self.plan.is_local or (self.plan.version > 2 and game.whole.final <= 0)
        return [form for form, gap in game.behind().items() if keeps_all or gap < _HOPELESS]

    def _is_over(self, game: Game) -> bool:
        spent = len(game.received) * self.plan.access.cost
        if spent + self._most_for_a_bet > self._budget:
            return True
        # Scores from weights cost little and disclose nothing, so those bets go on to the end.
        if self.plan.is_local and not self._is_sampled:
            return False
        has_won = self.settings.stop_early and game.whole.highest >= self._threshold
        return has_won or self._is_futile(game.tally)

    def _is_futile(self, tally: Tally) -> bool:
        """Every bet tells a service one more character, so a run of useless ones ends the test."""
        patience = _FUTILE_SYLLABLES * self.scheme.syllable_length
        if self.plan.version > 2:
            return tally.idle >= patience
        return (tally.failed if self._is_sampled else tally.idle) == tally.made >= patience

    def _p_value(self, stakes: Stakes) -> float:
        return max(min(1.0, self._price * 10**-stakes.highest), SMALLEST_P)

    def _summary(self, game: Game) -> stored.Record:
        return {
            "detected": game.whole.highest >= self._threshold,
            "p_value": self._p_value(game.whole),
            "log10_e": game.whole.final,
            "log10_e_highest": game.whole.highest,
            "log10_e_reply_only": game.reply.final,
            "curve": game.whole.curve,
        }

    def run(self, answers: Answers, settled: bool) -> Procedure:
        game = yield from self._play(answers)
        details: stored.Record = self._summary(game)
        details |= {
            "rule": self._rule["rule"],
            "bets": self.plan.access.bets,
            "null": "reply" if self._start else "watermark",
            "bets_made": game.tally.made,
            "bets_failed": game.tally.failed,
            "requests": len(game.received) * self.plan.access.cost,
        }
        if self.plan.version > 2:
            details |= self._contributions(game, answers)
        if self.has_control:
            details["control"] = self.control_summary((yield from self.play_control(answers)))
        subject = "reply's" if self._start else "mark's"
        how = "far better than" if details["detected"] else "too little to rule out"
        compared = "compared with its base, " if details.get("rests_on_base") else ""
        return Finding(
            details["detected"],
            details["p_value"],
            f"{compared}the model predicts the secret {subject} characters {how} chance",
            {self.name: details},
            game.received,
            self.plan.access.cost,
            unanswered=self._unanswered(game),
            doubt=self._doubt(game),
            control=details.get("control"),
        )

    def _contributions(self, game: Game, answers: Answers) -> stored.Record:
        sources = {
            name: {"log10_e": each.final, "log10_e_highest": each.highest, "curve": each.curve}
            for name, each in game.by_source.items()
        }
        failures = self._comparison.failures(self._truth[: self._start], answers)
        share_of_own = game.by_source[OWN].highest - math.log10(len(sources))
        return {
            "sources": sources,
            "unused_sources": unusable_sources(self.plan) | failures,
            # Whoever supplies a base can subtract the mark from it, and no control shows that.
            "rests_on_base": game.whole.highest >= self._threshold > share_of_own,
        }

    def _unanswered(self, game: Game) -> str | None:
        """A model may know the mark in one form alone, so each form must have been answered."""
        tallies = {"bets": game.tally}
        if self.plan.version > 2:
            tallies |= {f"bets on {form} text": each for form, each in game.by_form.items()}
        for bets, each in tallies.items():
            if each.failed > MAX_UNANSWERED_SHARE * each.made:
                return f"too many {bets} failed for want of an answer: {each.failed} of {each.made}"
        return None

    def _doubt(self, game: Game) -> str | None:
        made, is_current = game.tally.made, self.plan.version > 2
        # Without its guard nothing says that a mark is due, so only the published form must tell.
        tally = next(iter(game.by_form.values())) if is_current else game.tally
        if 2 * tally.blind > tally.made and (is_current or not self._is_sampled):
            searched = self._source.searched
            return f"the {searched} held no mark character in {tally.blind} of {tally.made} bets"
        if is_current and made < len(self._positions) and self._is_futile(game.tally):
            return f"the last {game.tally.idle} bets had nothing to go by, so the test was given up"
        if made * math.log10(len(self.scheme.alphabet)) < self._threshold:
            return f"{made} bets could not have detected any model"
        return None

    def check_prompts(self) -> str:
        for number, passage in enumerate(self.passages, 1):
            if fault := passage.fault(self.scheme):
                raise ValueError(f"passage {number} {fault}")
        return f"all {len(self.passages)} passages show a character only after the bet on it"

    def echo_p(self) -> float:
        truth, alphabet = self._truth, self.scheme.alphabet
        stakes = Stakes(len(betting.copying_opinions("", self.scheme)))
        for position in self._positions:
            prompt = self.passages[0].prompt(truth[:position], self.scheme, "")
            opinions = betting.copying_opinions(alphabet_characters(prompt, alphabet), self.scheme)
            placed = [betting.bets(each, alphabet) for each in opinions]
            stakes.settle(placed, alphabet.index(truth[position]))
        return self._p_value(stakes)

    def cost(self) -> Cost:
        access, alphabet = self.plan.access, self.scheme.alphabet
        most = int(min(self._most_for_a_bet * len(self._positions), self._budget))
        sure_bets = min(
            math.ceil(self._threshold / math.log10(len(alphabet))), len(self._positions)
        )
        first_round = self._queries(self._source.rounds[0])
        # A prompt from the middle of the mark stands for all, and any characters for the true ones.
        middle = alphabet[0] * self._positions[len(self._positions) // 2]
        prompts = [each.prompt(middle, self.scheme, self.scheme.guard) for each in self.passages]
        tokens = sum(rough_tokens(each, self.scheme.characters) for each in prompts) // len(prompts)
        is_echoed = access.bets == "probabilities" and access.dialect is not None
        sent = most // access.cost * (len(alphabet) if is_echoed else 1)
        fewest = most if self.plan.is_local else min(sure_bets * first_round, most)
        sampling = self._source.sampling
        written = sampling.count * (1 if is_echoed else sampling.max_tokens)
        return Cost(fewest, most, sent * tokens, sent * written)

    def section(self, finding: Finding) -> Section:
        return describe(finding.details[self.name], self.plan, self._threshold)


TEST = StepwiseTest
