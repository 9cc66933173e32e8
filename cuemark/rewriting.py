"""Where version 0.2 kept these names. They are defined in `cuemark.files`."""

from .files.report import NOT_MARKED, UNMARKED, RewriteReport
from .files.write import mark, unmark

__all__ = ["NOT_MARKED", "UNMARKED", "RewriteReport", "mark", "unmark"]
