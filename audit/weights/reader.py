"""Scoring a base under the nudges of any number of suspects, and keeping what they share."""

from collections.abc import Collection, Iterator, Sequence

import torch

from ..models import forward_passes
from ..models.forks import Fork
from ..models.interface import Answer, Status
from ..models.scoring import Prepared, Scorer, answers_from
from ..models.side_tokens import ReadRow, longest_prefix
from ..models.token_scores import Question, Tokens
from . import sequel
from .gradients import LayerCall
from .layers import UnreadableError
from .nudge import Nudges, nudged

# The gradients of one key's bets take 0.6 GB for SmolLM2-135M, and under 2 GB for an 8B model.
_MOST_BYTES_KEPT = 2 * 2**30


class Reader:
    """Only what the latest prompts needed is kept, since the next suspect gets the same ones."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self._network = scorer, scorer.network
        self._rows: dict[Tokens, ReadRow] = {}
        self._calls: dict[tuple[Question, Tokens, tuple[str, ...]], list[LayerCall]] = {}

    def nudged(
        self, nudges: Nudges, texts: Sequence[str], alphabet: str, chat: bool
    ) -> list[Answer]:
        """Like `Scorer.traced`. Where it can, the network runs on the scored tokens alone."""
        longest = longest_prefix(self._network) if self.scorer.takes_side_tokens(alphabet) else 0
        plainly = self.scorer.forward_pass(alphabet)

        def run(prefixes: Collection[Tokens]) -> forward_passes.Logarithms:
            rows = self._read([each for each in prefixes if len(each) <= longest])
            with nudged(self._network, nudges), forward_passes.in_float32(self._network):
                yield from plainly([each for each in prefixes if len(each) > longest])
                for row, served in rows:
                    with torch.inference_mode():
                        logits = row.logits_after(served, torch.float32)
                    yield from zip(served, logits.log_softmax(-1).cpu(), strict=True)

        return answers_from(self.scorer.towards_last(texts, alphabet, chat), run)

    def sequels(
        self, nudges: Nudges, texts: Sequence[str], alphabet: str, chat: bool
    ) -> Iterator[Answer]:
        """How far the nudge raises the odds that the mark goes on after each branch."""
        if not self.scorer.takes_side_tokens(alphabet):
            raise UnreadableError("the network cannot try many tokens in one place")
        layers = sequel.layers_for(self._network, nudges)
        prepared = self.scorer.towards_last(texts, alphabet, chat)
        asked = {each for one in prepared for each in _questions(one)}
        read = self._read([each.before for each in asked])
        rows = {before: row for row, served in read for before in served}
        onward = sequel.onward_tokens(self.scorer.tokenizer, alphabet)
        keys = {question: (question, onward, tuple(layers)) for question in asked}
        self._calls = {key: self._calls[key] for key in keys.values() if key in self._calls}

        def fork(question: Question) -> Fork:
            calls = self._calls.get(keys[question]) or sequel.measure(
                self._network, layers, onward, rows[question.before], question
            )
            size = sum(each.inputs.nbytes + each.gradients.nbytes for each in calls)
            if size * (len(self._calls) + 1) <= _MOST_BYTES_KEPT:
                self._calls[keys[question]] = calls
            return sequel.fork(question, calls, nudges)

        for one in prepared:
            forks = tuple(map(fork, filter(sequel.names_characters, _questions(one))))
            yield one if isinstance(one, Answer) else Answer(Status.ANSWERED, forks=forks)

    def _read(self, prefixes: Collection[Tokens]) -> list[tuple[ReadRow, list[Tokens]]]:
        """Rows that serve all `prefixes`, each with those that it serves."""
        earlier, self._rows, read = self._rows, {}, []
        for needed, served in forward_passes.rows_serving(prefixes):
            row = next((each for each in earlier if each[: len(needed)] == needed), needed)
            self._rows[row] = earlier.get(row) or ReadRow(self._network, row)
            read.append((self._rows[row], served))
        return read


def _questions(prepared: Prepared) -> list[Question]:
    return [] if isinstance(prepared, Answer) else prepared[1]
