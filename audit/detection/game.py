"""One model's run of bets: its stakes, and how often it had nothing to bet from."""

from collections.abc import Collection, Mapping

from cuemark import Scheme

from ..models.interface import Answer
from . import betting
from .betting import Stakes
from .sources import Heard


class Tally:
    """A bet without an opinion has `failed` if most requests got no answer, and else is `blind`."""

    def __init__(self) -> None:
        self.made = self.failed = self.blind = 0
        #: The bets since the last one with an opinion.
        self.idle = 0

    def count(self, heard: Collection[Heard]) -> None:
        self.made += 1
        if any(each.opinion for each in heard):
            self.idle = 0
            return
        has_failed = 2 * sum(h.unanswered for h in heard) > sum(len(h.answers) for h in heard)
        self.idle += 1
        self.failed += has_failed
        self.blind += not has_failed


class Game:
    """`whole` is staked on every bet, and `reply` on those after the cue."""

    def __init__(self, scheme: Scheme, forms: Collection[str]) -> None:
        self._scheme = scheme
        self.whole, self.reply = Stakes(len(forms)), Stakes(len(forms))
        self.received: list[Answer] = []
        self.tally = Tally()
        self.by_form = {form: Tally() for form in forms}

    def settle(self, heard: Mapping[str, Heard], revealed: str, character: str) -> None:
        """Bet on what was `heard` after `revealed`. A form that was not asked keeps its stake."""
        scheme = self._scheme
        opinions = (heard[form].opinion if form in heard else None for form in self.by_form)
        placed = [
            betting.bets(betting.without_repeats(each, revealed, scheme), len(scheme.alphabet))
            for each in opinions
        ]
        self.whole.settle(placed, scheme.alphabet.index(character))
        if len(revealed) >= scheme.cue_length:
            self.reply.settle(placed, scheme.alphabet.index(character))
        self.tally.count(heard.values())
        for form, each in heard.items():
            self.by_form[form].count([each])
            self.received += each.answers
