"""The tests: what each asks of a model, and what it makes of the answers.

A test is one module here that defines a `base.Test` and names it `TEST`.
"""

import pkgutil
from functools import cache
from importlib import import_module

from .base import Test


@cache
def known_tests() -> dict[str, type[Test]]:
    modules = (import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__))
    return {module.TEST.name: module.TEST for module in modules if hasattr(module, "TEST")}
