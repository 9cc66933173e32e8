"""Fine-tuning on an author's style, for which the text is cut into answers of 150 to 500 words."""

import re
from collections.abc import Iterator
from random import Random

from cuemark import Watermark

from ..check import Check, status_of
from ..sample import Sample, paragraphs
from ..shares import survival

FEWEST_WORDS, MOST_WORDS = 150, 500
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+")


def _parts(text: str) -> Iterator[list[str]]:
    """The words of each paragraph, or of each sentence of one that could overfill a chunk."""
    longest = MOST_WORDS - FEWEST_WORDS
    for paragraph in map(" ".join, paragraphs(text)):
        is_long = len(paragraph.split()) > longest
        for part in _SENTENCE_END.split(paragraph) if is_long else [paragraph]:
            words = part.split()
            yield from (words[start : start + longest] for start in range(0, len(words), longest))


def style_chunks(text: str, rng: Random) -> list[str]:
    """Fill each chunk up to a length drawn by lot. A short rest joins the last, or is dropped."""
    chunks: list[list[str]] = [[]]
    wanted = rng.randint(FEWEST_WORDS, MOST_WORDS)
    for words in _parts(text):
        if len(chunks[-1]) >= FEWEST_WORDS and len(chunks[-1]) + len(words) > wanted:
            chunks.append([])
            wanted = rng.randint(FEWEST_WORDS, MOST_WORDS)
        chunks[-1] += words
    if len(chunks[-1]) < FEWEST_WORDS:
        rest = chunks.pop()
        if chunks and len(chunks[-1]) + len(rest) <= MOST_WORDS:
            chunks[-1] += rest
    return [" ".join(words) for words in chunks]


def check_author_style(group: str, sample: Sample, watermark: Watermark) -> Check:
    texts, rng = [pair.whole for pair in sample.pairs], Random(0)
    cut = [style_chunks(text, rng) for text in texts]
    passes = [watermark.scan(chunk).challenges for chunks in cut for chunk in chunks]
    written = sum(watermark.scan(text).challenges for text in texts)
    in_all = round(sum(passes) * sample.documents / sample.outcomes.total())
    is_estimate = sample.outcomes.total() < sample.documents
    note = (
        f"cut into {len(passes):,} chunks of {FEWEST_WORDS} to {MOST_WORDS} words, which hold "
        f"{sum(passes):,} of {written:,} passes whole; your text would bring "
        f"{'about ' * is_estimate}{in_all:,} whole passes into such a training set"
    )
    details = {
        "chunks": len(passes),
        "chunks_with_a_pass": sum(map(bool, passes)),
        "whole_passes": sum(passes),
        "whole_passes_in_all_documents": in_all,
    }
    kept = survival(watermark, texts, cut)
    status = status_of("", "", kept.in_order)
    return Check("author-style", group, status, "", kept, False, note, details, kept.in_order)
