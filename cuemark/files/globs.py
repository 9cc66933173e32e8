"""The patterns of `--include` and `--exclude`, read as .gitignore reads its own."""

import re
from collections.abc import Sequence
from functools import lru_cache

from pathspec import GitIgnoreSpec

from ..errors import CuemarkError


@lru_cache(maxsize=8)
def _spec(patterns: tuple[str, ...]) -> GitIgnoreSpec:
    try:
        # A shell completes `./drafts`, which git would match with nothing.
        return GitIgnoreSpec.from_lines(re.sub(r"^(!?)\./", r"\1/", each) for each in patterns)
    except (ValueError, re.error) as error:
        raise CuemarkError(f"a glob among {', '.join(patterns)} is not valid: {error}") from None


def deciding_glob(patterns: Sequence[str], parts: Sequence[str]) -> str | None:
    """The pattern that selects the path or a folder above it, unless a later `!` takes it back."""
    given = tuple(filter(None, patterns))
    result = _spec(given).check_file("/".join(parts))
    return given[result.index] if result.include and result.index is not None else None
