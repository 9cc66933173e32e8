"""Invisible cue and reply marks that show whether a language model was trained on a text."""

from ._support.checkout import find_packages_beside_the_core
from .decoding.show import show
from .errors import CuemarkError
from .files.read import read_documents
from .files.scan import scan
from .files.write import mark, unmark
from .formats.base import Document, ReadOptions
from .formats.markup.markup import mark_source, unmark_source
from .keys import Key, keygen
from .scheme import Scheme
from .version import VERSION as __version__
from .watermark import Outcome, Watermark

__all__ = [
    "CuemarkError",
    "Document",
    "Key",
    "Outcome",
    "ReadOptions",
    "Scheme",
    "Watermark",
    "__version__",
    "keygen",
    "mark",
    "mark_source",
    "read_documents",
    "scan",
    "show",
    "unmark",
    "unmark_source",
]

find_packages_beside_the_core()
