"""The patterns of `--include` and `--exclude`, read as .gitignore reads its own."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase


def first_match(patterns: Iterable[str], parts: Sequence[str]) -> str | None:
    """Return the first pattern that matches the path, or a folder above it."""
    for pattern in patterns:
        steps = [step for step in pattern.split("/") if step not in ("", ".")]
        anywhere = "/" not in pattern.rstrip("/")
        if _matches(["**", *steps] if anywhere else steps, parts):
            return pattern
    return None


def _matches(steps: Sequence[str], parts: Sequence[str]) -> bool:
    reached = {0}
    for step in steps:
        if step == "**":
            reached = set(range(min(reached), len(parts) + 1))
        else:
            reached = {n + 1 for n in reached if n < len(parts) and fnmatchcase(parts[n], step)}
        if not reached:
            return False
    return True
