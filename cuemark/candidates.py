"""Deriving candidate watermarks from a seed, under the paper's two constraints.

Keys store the seed and not the candidates, so a change here needs a new key format version.
"""

import hashlib
from collections.abc import Callable
from itertools import count

from . import stored
from .errors import CuemarkError
from .scheme import MAX_REJECTED_SHARE, Scheme
from .watermark import Watermark

MAX_CANDIDATES = 10_000


def derive_candidates(
    scheme: Scheme,
    seed: bytes,
    wanted: int,
    ruled_out: Callable[[int, Watermark], bool] = lambda number, watermark: False,
) -> tuple[Watermark, ...]:
    """Return the first `wanted` draws that meet the constraints among themselves.

    `ruled_out` is asked last, with the draw's number, so a draw that it lets through is taken.
    """
    check_capacity(scheme, wanted)
    prefix = b"cuemark candidates 1\0" + seed + stored.canonical(scheme.to_record())
    candidates: list[Watermark] = []
    replies: set[str] = set()
    cues: set[str] = set()
    inside_cues: set[str] = set()
    numbers = count()
    while len(candidates) < wanted:
        number = next(numbers)
        syllables = _draw(scheme, prefix + number.to_bytes(8))
        if len(set(syllables)) < len(syllables):
            continue
        watermark = Watermark(scheme, syllables)
        cue, reply = "".join(watermark.cue), "".join(watermark.reply)
        # A cue is never shorter than a reply, so this also finds a cue inside a reply.
        inside = windows(cue, len(reply))
        repeated = cue in cues or reply in replies
        contained = reply in inside or reply in inside_cues or not replies.isdisjoint(inside)
        if repeated or contained or ruled_out(number, watermark):
            continue
        candidates.append(watermark)
        cues.add(cue)
        replies.add(reply)
        inside_cues |= inside
    return tuple(candidates)


def check_capacity(scheme: Scheme, wanted: int) -> None:
    if not 2 <= wanted <= MAX_CANDIDATES:
        raise CuemarkError(f"the number of candidates must be from 2 to {MAX_CANDIDATES:,}")
    # Syllables must differ, which a draw rarely manages unless there are plenty to choose from.
    too_few_syllables = len(scheme.alphabet) ** scheme.syllable_length < scheme.syllables**2
    if too_few_syllables or scheme.rejected_share(wanted) > MAX_REJECTED_SHARE:
        raise CuemarkError(
            f"the scheme '{scheme.label}' is too small for {wanted} candidates: "
            "use a larger 'alphabet' or 'syllable_length'"
        )


def windows(characters: str, length: int) -> set[str]:
    return {characters[start : start + length] for start in range(len(characters) - length + 1)}


def _draw(scheme: Scheme, material: bytes) -> list[str]:
    size, length = len(scheme.alphabet), scheme.syllable_length
    total = scheme.syllables * length
    # 256 bits to spare put the digits within 2^-256 of uniform.
    value = int.from_bytes(hashlib.shake_256(material).digest(2 * total + 32))
    characters = []
    for _ in range(total):
        value, digit = divmod(value, size)
        characters.append(scheme.alphabet[digit])
    return ["".join(characters[start : start + length]) for start in range(0, total, length)]
