"""Does a search engine still find the words and phrases of a marked text?"""

import random
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

from cuemark import Scheme, stored
from cuemark.decoding.syllables import guarded_runs
from cuemark.errors import needs_extra

from ..check import Check, check_not_run, status_of
from ..sample import Sample
from ..shares import Share, share_fields

ENOUGH_FOUND = 0.99
_PER_DOCUMENT = 10
_PHRASE = 3
WORDS, PHRASES, ACROSS_A_MARK = KINDS = ("words_found", "phrases_found", "phrases_at_a_mark_found")


class Query(NamedTuple):
    kind: str
    document: int
    words: str


#: Indexes the texts, and says of each query whether it finds its document.
Engine = Callable[[Sequence[str], Sequence[Query]], list[bool]]


def draw_queries(marked: Sequence[str], scheme: Scheme) -> list[Query]:
    """Words and phrases from anywhere in each text, and phrases whose middle word has a mark."""
    marks, queries = guarded_runs(scheme), []
    for number, text in enumerate(marked):
        written, rng = text.split(), random.Random(number)
        starts = range(len(written) - _PHRASE + 1)
        at_marks = [start for start in starts if marks.search(written[start + 1])]
        for kind, choices, length in zip(
            KINDS, (starts, starts, at_marks), (1, _PHRASE, _PHRASE), strict=True
        ):
            for start in rng.sample(choices, min(_PER_DOCUMENT, len(choices))):
                words = marks.sub("", " ".join(written[start : start + length]))
                queries.append(Query(kind, number, words))
    return queries


def recall(
    engine: Engine, control: Sequence[str], marked: Sequence[str], scheme: Scheme
) -> dict[str, Share | None]:
    """Of the queries that find an unmarked text, the share of each kind that finds it marked."""
    queries = draw_queries(marked, scheme)
    queries = [
        query for query, found in zip(queries, engine(control, queries), strict=True) if found
    ]
    results: dict[str, list[bool]] = {kind: [] for kind in KINDS}
    for query, found in zip(queries, engine(marked, queries), strict=True):
        results[query.kind].append(found)
    return {
        kind: Share(sum(found) / len(found), len(marked)) if found else None
        for kind, found in results.items()
    }


def _by_terms(
    split: Callable[[str], list[str]], texts: Sequence[str], queries: Sequence[Query]
) -> list[bool]:
    def terms(text: str) -> str:
        return "".join(f"\0{word}\0" for word in split(text.lower()))

    index = list(map(terms, texts))
    wanted = ((terms(query.words), index[query.document]) for query in queries)
    return [bool(phrase) and phrase in text for phrase, text in wanted]


def by_word_segmentation(texts: Sequence[str], queries: Sequence[Query]) -> list[bool]:
    """Words by Unicode's annex 29, which is how Lucene's standard tokenizer finds them."""
    with needs_extra("robustness", "the search check"):
        import regex

    boundary, letter = regex.compile(r"(?V1w)\b"), regex.compile(r"[\p{L}\p{N}]")
    return _by_terms(lambda text: list(filter(letter.search, boundary.split(text))), texts, queries)


def by_splitting(texts: Sequence[str], queries: Sequence[Query]) -> list[bool]:
    """Words as whatever stands between spaces and punctuation, as small libraries find them."""
    with needs_extra("robustness", "the search check"):
        import regex

    return _by_terms(regex.compile(r"[^\n\r\p{Z}\p{P}]+").findall, texts, queries)


def by_sqlite(texts: Sequence[str], queries: Sequence[Query]) -> list[bool]:
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE VIRTUAL TABLE texts USING fts5(body)")
        database.executemany("INSERT INTO texts (rowid, body) VALUES (?, ?)", enumerate(texts))

        def finds(query: Query) -> bool:
            # Inside double quotes, and without a NUL, FTS5 reads no syntax.
            phrase = '"' + query.words.replace('"', '""').replace("\0", " ") + '"'
            search = "SELECT 1 FROM texts WHERE texts MATCH ? AND rowid = ?"
            return database.execute(search, (phrase, query.document)).fetchone() is not None

        return list(map(finds, queries))


ENGINES: dict[str, tuple[str, Engine]] = {
    "word-segmentation": ("Unicode word segmentation, which Lucene uses,", by_word_segmentation),
    "search": ("SQLite's full-text search", by_sqlite),
}


def check_search(
    name: str, group: str, sample: Sample, scheme: Scheme, other: tuple[str, Engine] | None = None
) -> Check:
    title, engine = other or ENGINES[name]
    try:
        shares = recall(engine, sample.control_texts, sample.marked_texts, scheme)
    except sqlite3.OperationalError:
        return check_not_run(name, group, "this Python's SQLite lacks FTS5")
    words, phrases = shares[WORDS], shares[PHRASES]
    if not (words and phrases):
        return check_not_run(name, group, "the texts have no words between spaces to search for")
    details: stored.Record = {}
    for kind, share in shares.items():
        details |= share_fields(kind, share)
    note = f"{title} finds {words.value:.1%} of words and {phrases.value:.1%} of phrases"
    worst = min(words, phrases)
    status = status_of("", "", worst, ENOUGH_FOUND)
    return Check(
        name, group, status, required=group == "readers", note=note, details=details, share=worst
    )
