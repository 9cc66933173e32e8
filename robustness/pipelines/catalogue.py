"""The six pipelines, stage by stage, from the published page onward."""

from collections.abc import Callable
from functools import partial

from cuemark.formats.markup.markup import extract_text

from . import c4, ccnet, dolma, fineweb, pile, redpajama
from .duplicates import first_documents, first_lines, unique_lines
from .models import Models, language_by_cld2
from .stage import Stage, each, keeping, not_run

_WET = Stage(
    "wet_conversion",
    each(lambda page: extract_text(page, "html")),
    "cuemark's HTML reader in place of Common Crawl's Java converter",
    stand_in=True,
    reads_html=True,
    edits=True,
)
_EXACT_DEDUP = Stage("exact_dedup", first_documents(lambda text: [text], 0), deduplicates=True)
_JACCARD = "exact Jaccard similarity in place of its MinHash estimate"


def _c4(models: Models) -> list[Stage]:
    return [
        _WET,
        Stage("wet_reader", each(c4.wet_reader), edits=True),
        Stage("size", keeping(lambda text: len(text) <= c4.MAX_CHARACTERS)),
        Stage("clean_page", each(c4.clean_page), edits=True, needs_final_punctuation=True),
        Stage("line_dedup", c4.line_dedup, deduplicates=True, edits=True),
        Stage("langdetect", keeping(c4.is_english)),
        models.bad_words(),
    ]


def _ccnet(
    models: Models, languages: set[str] | None = None, drop_tail: bool = False
) -> list[Stage]:
    return [
        _WET,
        Stage("wet_reader", each(ccnet.wet_reader), edits=True),
        Stage("dedup", unique_lines(ccnet.hash_copy), deduplicates=True, edits=True),
        models.language(0.5, languages),
        models.perplexity(drop_tail),
    ]


def _pile(models: Models) -> list[Stage]:
    return [
        Stage("language", keeping(lambda page: language_by_cld2(page)[0] == "en")),
        Stage("extract", each(pile.extract), reads_html=True, edits=True),
        models.pile_quality(),
        Stage("near_dedup", first_documents(pile.shingles, 0.5), _JACCARD, True, deduplicates=True),
        Stage(
            "ftfy", each(pile.repair), "applied when tokenizing, not in the data set", edits=True
        ),
    ]


def _redpajama(models: Models) -> list[Stage]:
    near_duplicates = first_documents(redpajama.shingles, 0.7)
    return [
        *_ccnet(models, {"en", "de", "fr", "es", "it"}, drop_tail=True),
        _EXACT_DEDUP,
        models.redpajama_quality(),
        Stage("gopher_rules", keeping(lambda text: not redpajama.failed_rules(text))),
        Stage("near_dedup", near_duplicates, _JACCARD, stand_in=True, deduplicates=True),
    ]


def _dolma(models: Models) -> list[Stage]:
    return [
        *_ccnet(models, {"en"}),
        Stage("c4_nopunc", each(dolma.punctuated_lines), edits=True, needs_final_punctuation=True),
        Stage("gopher", keeping(lambda text: not dolma.failed_rules(text))),
        _EXACT_DEDUP,
        Stage("paragraph_dedup", first_lines(str), deduplicates=True, edits=True),
        models.toxicity(),
        Stage("pii", each(dolma.mask_personal_data), edits=True),
        not_run("token_repeats", "concerns a token sequence repeated 100 times in a row"),
    ]


def _fineweb(models: Models) -> list[Stage]:
    note = "" if fineweb.HAS_SPACY else "a pattern splits words in place of: pip install spacy"
    on_words = partial(Stage, note=note, stand_in=not fineweb.HAS_SPACY)
    return [
        not_run("url_filter", "concerns the page's address, not its text"),
        Stage("trafilatura", each(fineweb.extract), reads_html=True, edits=True),
        models.language(0.65, {"en"}),
        on_words("gopher_repetition", fineweb.gopher_repetition),
        on_words("gopher_quality", fineweb.gopher_quality),
        on_words("c4_quality", fineweb.c4_quality, edits=True),
        on_words("fineweb_quality", fineweb.fineweb_quality),
        on_words("minhash", first_documents(fineweb.minhash_buckets, 0), deduplicates=True),
        Stage("pii", each(fineweb.mask_personal_data), edits=True),
    ]


PIPELINES: dict[str, Callable[[Models], list[Stage]]] = {
    "c4": _c4,
    "ccnet": _ccnet,
    "pile": _pile,
    "redpajama": _redpajama,
    "dolma": _dolma,
    "fineweb": _fineweb,
}
