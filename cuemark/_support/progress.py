"""Progress bars, shown only on a terminal."""

from typing import Any


def progress_bar(description: str, unit: str, total: int | None = None) -> Any:
    """Return a tqdm bar on standard error, to be used as a context manager."""
    from tqdm import tqdm

    return tqdm(
        desc=description, unit=f" {unit}", total=total, disable=None, leave=False, delay=0.5
    )
