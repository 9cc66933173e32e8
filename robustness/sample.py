"""The documents that a report is about, marked and unmarked, as text and as published pages."""

import hashlib
import heapq
import html
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cuemark import CuemarkError, Document, Outcome, ReadOptions, Watermark, mark_source, stored
from cuemark._support.atomic import StrPath
from cuemark.characters import USABLE, character_class
from cuemark.files.read import BadRecords, read_fields
from cuemark.formats.base import locate
from cuemark.formats.markup.markdown import render
from cuemark.formats.markup.markup import extract_text

#: A longer document is represented by its opening.
MAX_CHARACTERS = 20_000
_MAX_PAGE = 500_000
_INVISIBLE = re.compile(character_class("".join(USABLE)))
_WRAPPED_LINE = range(50, 101)


class Version(NamedTuple):
    text: str
    page: str


class Pair(NamedTuple):
    """`whole` is the marked text, even of a document that is otherwise cut to its opening."""

    id: str
    control: Version
    marked: Version
    whole: str


@dataclass(frozen=True)
class Sample:
    """`pairs` are the sampled documents that took the mark. `outcomes` counts all sampled ones."""

    pairs: list[Pair]
    documents: int
    outcomes: Counter[str]
    shortened: int
    bad: BadRecords
    path: Path

    @property
    def control_texts(self) -> list[str]:
        return [pair.control.text for pair in self.pairs]

    @property
    def marked_texts(self) -> list[str]:
        return [pair.marked.text for pair in self.pairs]


def paragraphs(text: str) -> list[list[str]]:
    """Split into paragraphs of lines. Verse keeps its lines, and hard-wrapped prose is rejoined."""
    blocks: list[list[str]] = [[]]
    for line in map(str.strip, text.strip().splitlines()):
        if line:
            blocks[-1].append(line)
        elif blocks[-1]:
            blocks.append([])
    blocks = [[" ".join(block)] if _is_wrapped(block) else block for block in blocks]
    return [[line] for line in blocks[0]] if len(blocks) == 1 else blocks


def _is_wrapped(lines: list[str]) -> bool:
    filled = all(len(_INVISIBLE.sub("", line)) in _WRAPPED_LINE for line in lines[:-1])
    return filled and any(line[0].islower() for line in lines[1:])


def page_of(text: str) -> str:
    """The text as a plain site would publish it."""
    escaped = ("<br>\n".join(map(html.escape, block)) for block in paragraphs(text))
    return _page("".join(f"<p>{block}</p>\n" for block in escaped))


def _page(body: str) -> str:
    return (
        '<!doctype html>\n<html><head><meta charset="utf-8"><title>Page</title></head>\n'
        f"<body><article>\n{body}</article></body></html>\n"
    )


def _version(source: str, markup: str) -> Version:
    if markup == "text":
        return Version(source, page_of(source))
    text = extract_text(source, markup)
    if markup == "markdown":
        return Version(text, _page(render(source)))
    return Version(text, source if "<body" in source.lower() else _page(source))


def draw_sample(
    path: StrPath, watermark: Watermark, size: int, options: ReadOptions | None
) -> Sample:
    bad, documents = BadRecords(), 0

    def counted() -> Iterator[tuple[Document, str]]:
        nonlocal documents
        for source, field in read_fields(path, options, bad):
            documents += 1
            yield Document(locate(source.name, field.place), field.text), field.markup

    def lot(each: tuple[Document, str]) -> bytes:
        return hashlib.blake2b(each[0].text.encode(errors="replace"), digest_size=8).digest()

    pairs, shortened = [], 0
    outcomes: Counter[str] = Counter()
    for document, markup in heapq.nsmallest(size, counted(), key=lot):
        # A page's undecodable bytes become question marks, which is all that a crawler could keep.
        source = document.text.encode(errors="replace").decode()
        with stored.blaming(document.id):
            text = extract_text(source, markup)
        if is_long := len(text) > MAX_CHARACTERS or len(source) > _MAX_PAGE:
            shortened += 1
            source, markup = text[:MAX_CHARACTERS].rsplit("\n", 1)[0], "text"
        marked, outcome = mark_source(watermark, source, markup)
        outcomes[outcome.value] += 1
        if outcome == Outcome.MARKED:
            control, published = _version(source, markup), _version(marked, markup)
            whole = watermark.mark(text) if is_long else published.text
            pairs.append(Pair(document.id, control, published, whole))
    if not pairs:
        why = "; ".join(f"{count}: {Outcome(name).reason}" for name, count in outcomes.items())
        raise CuemarkError(
            f"{path}: no document takes the mark ({why or 'it holds none'}). Give the unmarked text"
        )
    return Sample(pairs, documents, outcomes, shortened, bad, Path(path))
