"""The public home of `LocalModel`, which needs the `audit` extra."""

from .models.local import LocalModel

__all__ = ["LocalModel"]
