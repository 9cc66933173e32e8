"""Ways that a text travels, apart from the six pipelines."""

import html
import json
import shutil
import unicodedata
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from cuemark import Watermark
from cuemark.characters import USABLE
from cuemark.formats.markup.markdown import render
from cuemark.formats.markup.markup import extract_text

from .check import Check, check_not_run, lost_through, status_of, tested_characters
from .sample import Sample, page_of
from .shares import survival

_DOCUMENTS = 20


class Channel(NamedTuple):
    """A channel that is not `required` is expected to destroy marks, or is one tool among many."""

    transform: Callable[[str], str | None]
    note: str
    required: bool = True
    module: str | None = None
    program: str | None = None
    install: str | None = None

    def how_to_install(self) -> str | None:
        """The command that installs what it lacks, if it lacks anything."""
        if (self.module and not find_spec(self.module)) or (
            self.program and not shutil.which(self.program)
        ):
            return self.install or f"pip install {self.module}"
        return None


def _through_entities(text: str) -> str:
    return html.unescape(html.escape(text).encode("ascii", "xmlcharrefreplace").decode())


def _through_encoding(encoding: str, text: str) -> str:
    return text.encode(encoding, "ignore").decode(encoding)


def strip_invisible(text: str) -> str:
    unseen = (c for c in set(text) if c in USABLE or unicodedata.category(c) == "Cf")
    return text.translate(dict.fromkeys(map(ord, unseen)))


def fold_to_ascii(text: str) -> str:
    return _through_encoding("ascii", unicodedata.normalize("NFD", text))


def _as_ftfy_5(text: str) -> str:
    from .pipelines.pile import repair_as_ftfy_5

    return repair_as_ftfy_5(text)


def _extractor(module: str, function: str) -> Channel:
    def extract(text: str) -> str:
        return str(getattr(import_module(module), function)(page_of(text)))

    return Channel(extract, "HTML to text", required=False, module=module.partition(".")[0])


def _beautiful_soup(text: str) -> str:
    return str(import_module("bs4").BeautifulSoup(page_of(text), "html.parser").get_text())


CHANNELS = {
    "html-entities": Channel(_through_entities, "written as character references and read back"),
    "json-escapes": Channel(lambda text: json.loads(json.dumps(text)), "escaped and read back"),
    "markdown": Channel(lambda text: extract_text(render(text), "html"), "rendered as CommonMark"),
    "nfc": Channel(partial(unicodedata.normalize, "NFC"), "Unicode normalisation"),
    "nfkc": Channel(partial(unicodedata.normalize, "NFKC"), "Unicode normalisation"),
    "beautifulsoup": Channel(
        _beautiful_soup, "HTML to text", False, "bs4", install="pip install beautifulsoup4"
    ),
    "html2text": _extractor("html2text", "html2text"),
    "inscriptis": _extractor("inscriptis", "get_text"),
    "resiliparse": _extractor("resiliparse.extract.html2text", "extract_plain_text"),
    "ftfy-5": Channel(_as_ftfy_5, "modelled from the list of what it deletes", False, "ftfy"),
    **{
        name: Channel(partial(_through_encoding, name), "a legacy encoding", required=False)
        for name in ("windows-1252", "latin-1", "shift_jis")
    },
    "stripper": Channel(
        strip_invisible, "anyone who deletes invisible characters on purpose", False
    ),
}


def check_channel(
    name: str, group: str, channel: Channel, texts: list[str], watermark: Watermark
) -> Check:
    if command := channel.how_to_install():
        return check_not_run(name, group, f"not installed: {command}")
    lost = lost_through(channel.transform, tested_characters(watermark))
    kept = survival(watermark, texts, list(map(channel.transform, texts)))
    status = status_of(lost, watermark.scheme.alphabet, kept.challenges)
    return Check(name, group, status, lost, kept, channel.required, channel.note)


def check_channels(sample: Sample, watermark: Watermark) -> Iterator[Check]:
    for name, channel in CHANNELS.items():
        yield check_channel(name, "channels", channel, sample.marked_texts[:_DOCUMENTS], watermark)
