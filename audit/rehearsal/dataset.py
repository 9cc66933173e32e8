"""A run's training set: a seeded sample of the corpus, with disjoint parts of it marked."""

import hashlib
import heapq
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from cuemark import CuemarkError, Key, Outcome
from cuemark.formats.base import Document

from . import homoglyphs
from .study import Marks, Run, Study


@dataclass(frozen=True)
class Collection:
    """The documents of one watermark. Without a key, `name` is the homoglyph secret's label."""

    name: str
    label: str
    secret: str
    key: Key | None
    originals: list[Document]
    marked: list[Document]
    audited: bool


@dataclass(frozen=True)
class TrainingSet:
    collections: list[Collection]
    texts: list[str]
    held_out: list[str]
    clean: list[str]

    def digest(self) -> str:
        return hashlib.sha256("\0".join(self.texts).encode()).hexdigest()


def sample(corpus: Iterable[Document], study: Study, count: int, seed: int) -> list[Document]:
    """Draw up to `count` long enough documents. A smaller draw is a prefix of a larger one."""

    def lot(document: Document) -> bytes:
        return hashlib.sha256(f"{seed} {document.text}".encode()).digest()

    long_enough = (each for each in corpus if len(each.text.split()) >= study.min_words)
    return heapq.nsmallest(count, long_enough, key=lot)


def _first_words(text: str, count: int) -> str:
    ends = [word.end() for word in islice(re.finditer(r"\S+", text), count)]
    return text[: ends[-1]] if ends else text


def _cut(text: str, count: int) -> tuple[str, str]:
    """The first words, and as many that follow them. Where none follow, the first again."""
    first = _first_words(text, count)
    return first, _first_words(text[len(first) :].lstrip(), count) or first


def _later_pieces(drawn: list[Document], study: Study) -> Iterator[Document]:
    """Where unmarked texts are short, what `max_words` cuts off makes up for a small corpus."""
    size = study.unmarked_words
    for document in drawn if size and study.max_words else ():
        starts = [word.start() for word in re.finditer(r"\S+", document.text)]
        for start, end in pairwise(starts[study.max_words :: size]):
            yield Document(document.id, document.text[start:end].rstrip())


def build_training_set(drawn: list[Document], study: Study, run: Run, seed: int) -> TrainingSet:
    """Runs with one seed mark the same documents in the same order, so their schemes compare."""
    documents = [Document(each.id, _first_words(each.text, study.max_words)) for each in drawn]
    documents += islice(_later_pieces(drawn, study), max(0, run.documents - len(drawn)))
    if len(documents) < run.documents:
        raise CuemarkError(
            f"the run '{run.name}' needs {run.documents} documents of {study.min_words} words or "
            f"more, and the corpus has {len(documents)}"
        )
    pool = iter(documents[: run.documents])
    passed_over: list[Document] = []
    collections: list[Collection] = []
    for marks in run.marks:
        for index in range(marks.count):
            name = f"mark-{len(collections) + 1}"
            secret = f"rehearsal {seed} {name}"
            count = study.measuring.candidates
            key = Key.for_experiment(secret, marks.scheme, count) if marks.scheme else None
            originals, marked = _take(pool, marks, key, secret, passed_over)
            audited = index < marks.audited
            collections.append(
                Collection(name, marks.label, secret, key, originals, marked, audited)
            )
    cut = [_cut(document.text, study.unmarked_words) for document in (*passed_over, *pool)]
    unmarked, clean = [first for first, _ in cut], [later for _, later in cut]
    # Held out from the unmarked text only, so that a collection has the size it is reported with.
    held_out = min(round(study.recipe.held_out * run.documents), len(unmarked))
    texts = [document.text for each in collections for document in each.marked]
    return TrainingSet(collections, texts + unmarked[held_out:], unmarked[:held_out], clean)


def _take(
    pool: Iterator[Document],
    marks: Marks,
    key: Key | None,
    secret: str,
    passed_over: list[Document],
) -> tuple[list[Document], list[Document]]:
    originals, marked = [], []
    for document in pool:
        if key is None:
            text, outcome = (
                homoglyphs.substitute(document.text, secret, marks.label),
                Outcome.MARKED,
            )
        else:
            text, outcome = key.watermark.apply(document.text)
        if outcome != Outcome.MARKED:
            passed_over.append(document)
            continue
        originals.append(document)
        marked.append(Document(document.id, text))
        if len(marked) == marks.documents:
            return originals, marked
    raise CuemarkError(f"too few of the corpus's documents can take a '{marks.label}' mark")
