"""FineWeb's steps, run by datatrove's own classes with FineWeb's settings."""

from collections.abc import Callable
from functools import cache, lru_cache
from importlib.util import find_spec
from typing import Any

from cuemark.errors import needs_extra

from . import english
from .stage import Run, each

with needs_extra("robustness", "the FineWeb pipeline"):
    from datatrove.data import Document
    from datatrove.pipeline import filters
    from datatrove.pipeline.dedup.minhash import MinhashConfig, MinhashDedupSignature
    from datatrove.pipeline.extractors import Trafilatura
    from datatrove.pipeline.formatters import PIIFormatter
    from datatrove.utils.hashing import HashConfig
    from datatrove.utils.text import simplify_text
    from datatrove.utils.word_tokenizers import SpaCyTokenizer, WordTokenizer, simple_span_tokenize
    from trafilatura.deduplication import LRU_TEST

#: spaCy is 17 packages, and splitting words is all that it does here.
HAS_SPACY = find_spec("spacy") is not None


class _PlainEnglish(WordTokenizer):  # type: ignore[misc]
    def word_tokenize(self, text: str) -> list[str]:
        return english.words(text)

    def sent_tokenize(self, text: str) -> list[str]:
        return english.sentences(text)

    def span_tokenize(self, text: str) -> list[tuple[int, int]]:
        return list(simple_span_tokenize(text, self.sent_tokenize(text)))


@cache
def _english() -> Any:
    """datatrove's tokenizer, with a memory: several filters split the very same text."""
    tokenizer: Any = SpaCyTokenizer("en") if HAS_SPACY else _PlainEnglish("en")
    tokenizer.word_tokenize = lru_cache(maxsize=2048)(tokenizer.word_tokenize)
    return tokenizer


def extract(page: str) -> str | None:
    # It remembers segments between pages, and would take the marked copy for a repeat.
    LRU_TEST.clear()
    text: str | None = Trafilatura(favour_precision=True).extract(page)
    return text


def _filter(make: Callable[..., Any], **settings: Any) -> Run:
    def apply(text: str) -> str | None:
        document = Document(text, "")
        result = make(language=_english(), **settings).filter(document)
        return str(document.text) if result is True else None

    return each(apply)


gopher_repetition = _filter(filters.GopherRepetitionFilter)
gopher_quality = _filter(filters.GopherQualityFilter)
c4_quality = _filter(filters.C4QualityFilter, filter_no_terminal_punct=False)
fineweb_quality = _filter(filters.FineWebQualityFilter)


@cache
def _minhash() -> Any:
    hashing = HashConfig(hash_fc="sha1", precision=64)
    config = MinhashConfig(hash_config=hashing, num_buckets=14, hashes_per_bucket=8, n_grams=5)
    return MinhashDedupSignature("memory://", config, language=_english())


def minhash_copy(text: str) -> str:
    return str(simplify_text(text, _minhash().config.norm_config))


@lru_cache(maxsize=2048)
def minhash_buckets(text: str) -> list[tuple[int, ...]]:
    shingles = _minhash().get_shingles(text)
    signature = _minhash().get_signature(shingles) if len(shingles) else []
    return [(number, *bucket) for number, bucket in enumerate(signature)]


def mask_personal_data(text: str) -> str:
    return str(PIIFormatter().format(text))
