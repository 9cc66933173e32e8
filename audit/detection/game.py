"""One model's run of bets: its stakes, and how often it had nothing to bet from."""

from collections.abc import Collection, Mapping

from cuemark import Scheme

from ..models.interface import Answer
from . import betting
from .betting import Stakes
from .sources import OWN, Heard


class Tally:
    """A bet without an opinion has `failed` if most requests got no answer, and else is `blind`."""

    def __init__(self) -> None:
        self.made = self.failed = self.blind = 0
        #: The bets since the last one with an opinion.
        self.idle = 0

    def count(self, heard: Collection[Heard]) -> None:
        self.made += 1
        if any(each.opinions[OWN] for each in heard):
            self.idle = 0
            return
        has_failed = 2 * sum(h.unanswered for h in heard) > sum(len(h.answers) for h in heard)
        self.idle += 1
        self.failed += has_failed
        self.blind += not has_failed


class Game:
    """`whole` is staked on every bet, and `reply` on those after the cue.

    Both have a row of bettors for each of `sources` in each of `forms`.
    """

    def __init__(self, scheme: Scheme, forms: Collection[str], sources: Collection[str] = (OWN,)):
        self._scheme = scheme
        self.whole, self.reply = (Stakes(len(sources) * len(forms)) for _ in range(2))
        self.by_source = {source: Stakes(len(forms)) for source in sources}
        self.received: list[Answer] = []
        self.tally = Tally()
        self.by_form = {form: Tally() for form in forms}

    def settle(self, heard: Mapping[str, Heard], revealed: str, character: str) -> None:
        """Bet on what was `heard` after `revealed`. A form that was not asked keeps its stake."""
        scheme, truth = self._scheme, self._scheme.alphabet.index(character)
        placed = []
        for source, stakes in self.by_source.items():
            opinions = (heard[f].opinions[source] if f in heard else () for f in self.by_form)
            placed += [
                betting.bets(betting.without_repeats(each, revealed, scheme), scheme.alphabet)
                for each in opinions
            ]
            stakes.settle(placed[-len(self.by_form) :], truth)
        self.whole.settle(placed, truth)
        if len(revealed) >= scheme.cue_length:
            self.reply.settle(placed, truth)
        self.tally.count(heard.values())
        for form, each in heard.items():
            self.by_form[form].count([each])
            self.received += each.answers

    def behind(self) -> dict[str, float]:
        """By how many powers of ten each form's best source trails the best of all."""
        rows = zip(*(each.rows for each in self.by_source.values()), strict=True)
        best = dict(zip(self.by_form, map(max, rows), strict=True))
        return {form: max(best.values()) - power for form, power in best.items()}
