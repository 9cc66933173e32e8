"""The baselines of Wei, Wang and Jia (2024), which are detected by a model's loss."""

import hashlib
import statistics
from collections.abc import Sequence
from typing import Any

from cuemark import stored
from cuemark._support.progress import progress_bar

WORD, GLOBAL, SEQUENCE = VARIANTS = ("homoglyphs", "homoglyphs-global", "random-sequence")

_LOOKALIKES = dict(
    zip(
        "acegijopsxyABCEHIJKMNOPSTXYZ",
        "\u0430\u03f2\u0435\u0261\u0456\u03f3\u03bf\u0440\u0455\u0445\u0443\u0391\u0392\u03f9"
        "\u0395\u0397\u0399\u0408\u039a\u039c\u039d\u039f\u03a1\u0405\u03a4\u03a7\u03a5\u0396",
        strict=True,
    )
)
_BITS = {letter: bit for bit, letter in enumerate(_LOOKALIKES)}
_SEQUENCE_LENGTH = 80

#: Wei et al. call a z-score under -2 a detection, which is about p = 0.05.
Z_THRESHOLD = -2.0


def substitute(text: str, secret: str, variant: str = WORD) -> str:
    """The secret picks the letters to replace: for each word between spaces, or once for all."""
    if variant == SEQUENCE:
        return f"{text}\n{_sequence(secret)}"
    if variant == GLOBAL:
        return _disguised(text, secret)
    return " ".join(_disguised(word, f"{secret} {word}") for word in text.split(" "))


def _disguised(text: str, seed: str) -> str:
    chosen = int.from_bytes(hashlib.sha256(seed.encode(errors="replace")).digest()[:4])
    return "".join(
        _LOOKALIKES[letter] if letter in _BITS and chosen >> _BITS[letter] & 1 else letter
        for letter in text
    )


def _sequence(secret: str) -> str:
    drawn = hashlib.shake_256(secret.encode()).digest(4 * _SEQUENCE_LENGTH)
    numbers = (int.from_bytes(drawn[at : at + 4]) for at in range(0, len(drawn), 4))
    return "".join(chr(33 + number % 94) for number in numbers)


def loss_z_score(
    model: Any, texts: Sequence[str], secret: str, nulls: int, tokens: int, variant: str = WORD
) -> stored.Record:
    """Compare a `LocalModel`'s loss on the texts under `secret` with that under other secrets.

    `z_score` is in spreads of the secrets' mean losses, which is what a test needs.
    `z_score_per_document` is in spreads of single documents' losses, as Li et al. scale it.
    """
    losses = []
    with progress_bar("baseline losses", "sequences", nulls + 1) as bar:
        for each in (secret, *(f"{secret} null {number}" for number in range(nulls))):
            marked = (substitute(text, each, variant) for text in texts)
            scored = [_sequence(each)] if variant == SEQUENCE else marked
            losses.append([_loss(model, text, tokens) for text in scored])
            bar.update()
    loss, *null_losses = map(statistics.fmean, losses)
    excess = loss - statistics.fmean(null_losses)
    spread = statistics.stdev(null_losses)
    spread_of_documents = statistics.stdev(each for row in losses[1:] for each in row)
    z_score = excess / spread if spread else 0.0
    return {
        "z_score": z_score,
        "z_score_per_document": excess / spread_of_documents if spread_of_documents else 0.0,
        "empirical_p": (1 + sum(each <= loss for each in null_losses)) / (1 + nulls),
        "detected": z_score < Z_THRESHOLD,
        "loss": loss,
        "null_losses": null_losses,
    }


def _loss(model: Any, text: str, tokens: int) -> float:
    """The loss on the text's last tokens."""
    import torch

    from ..models.scoring import context_length

    context = context_length(model.network)
    kept = model.encode(text, chat=False)[-min(tokens, context or tokens) :]
    row = torch.tensor([kept], device=model.network.device)
    with torch.inference_mode():
        return float(model.network(input_ids=row, labels=row).loss)
