"""Scoring a base under the nudges of any number of suspects, and keeping what they share."""

from collections.abc import Collection, Sequence

import torch

from ..models import forward_passes
from ..models.interface import Answer
from ..models.scoring import Scorer, answers_from
from ..models.side_tokens import ReadRow, longest_prefix
from ..models.token_scores import Tokens
from .nudge import Nudges, nudged


class Reader:
    """Only what the latest prompts needed is kept, since the next suspect gets the same ones."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self._network = scorer, scorer.network
        self._rows: dict[Tokens, ReadRow] = {}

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

    def _read(self, prefixes: Collection[Tokens]) -> list[tuple[ReadRow, list[Tokens]]]:
        """Rows that serve all `prefixes`, each with those that it serves."""
        earlier, self._rows, read = self._rows, {}, []
        for needed, served in forward_passes.rows_serving(prefixes):
            row = next((each for each in earlier if each[: len(needed)] == needed), needed)
            self._rows[row] = earlier.get(row) or ReadRow(self._network, row)
            read.append((self._rows[row], served))
        return read
