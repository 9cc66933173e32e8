"""Invisible cue and reply marks that show whether a language model was trained on a text."""

from pathlib import Path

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

# A checkout keeps `audit`, `plugins` and `robustness` beside this folder, and an install inside it.
# Python that is started in a checkout imports the checkout's `cuemark`, whatever is installed.
_ROOT = Path(__file__).parents[1]
if all((_ROOT / name / "__init__.py").is_file() for name in ("audit", "plugins", "robustness")):
    __path__.append(str(_ROOT))
