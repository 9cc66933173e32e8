"""Write python.md from the docstrings of the public names: `python docs/make_python_page.py`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("python.md")
MODULES = (
    "cuemark",
    "cuemark.rewriting",
    "cuemark.plugins.datatrove",
    "cuemark.plugins.beam",
    "cuemark.robustness",
    "cuemark.audit",
    "cuemark.audit.local",
    "cuemark.audit.endpoint",
    "cuemark.audit.rehearsal",
    "cuemark.issuer",
    "cuemark.cli",
)
#: No other page explains the arguments of these.
_IN_FULL = ("Choices", "Trusted")
_OPENING = """\
# Python reference

`python docs/make_python_page.py` makes this page from the docstrings. For a name's arguments,
errors, methods and example, call `help()` on it. The examples use their module's names
without importing them."""


def public_names() -> Iterator[tuple[str, str, Any]]:
    """Each public function and class once, with the first module that offers it."""
    seen = set()
    for module in map(import_module, MODULES):
        for name in sorted(module.__all__, key=str.lower):
            if callable(value := getattr(module, name)) and value not in seen:
                seen.add(value)
                yield module.__name__, name, value


def parameters(value: Any) -> list[inspect.Parameter]:
    """What a caller gives. Nobody calls an enumeration, an error or an abstract class."""
    is_abstract = inspect.isabstract(value) or vars(value).get("_is_protocol")
    if inspect.isclass(value) and (issubclass(value, Enum | Exception) or is_abstract):
        return []
    return list(inspect.signature(value).parameters.values())


def _doc(value: Any) -> str:
    return inspect.cleandoc(value.__doc__ or "")


def section(value: Any, title: str) -> str:
    """The text under a heading of a Google-style docstring."""
    found = re.search(rf"^(?:{title}):\n((?: .*\n?|\n)+)", _doc(value), re.M)
    return textwrap.dedent(found[1]).strip() if found else ""


def _signature(name: str, value: Any) -> str:
    def plain(each: inspect.Parameter) -> inspect.Parameter:
        is_literal = type(each.default) in (str, int, float, bool, tuple, type(None))
        is_shown = each.default is each.empty or (is_literal and len(repr(each.default)) < 20)
        return each.replace(annotation=each.empty, default=each.default if is_shown else ...)

    given = inspect.Signature([plain(each) for each in parameters(value)])
    return name + (str(given).replace("Ellipsis", "...") if given.parameters else "")


def page() -> str:
    lines, last_module = [_OPENING], ""
    for module, name, value in public_names():
        if module != last_module:
            lines.append(f"\n## `{module}`")
            last_module = module
        summary = _doc(value).partition("\n")[0]
        lines.append(f"\n`{_signature(name, value)}`<br>\n{summary}")
        if name in _IN_FULL:
            lines.append("")
            for argument in re.split(r"\n(?=\w)", section(value, "Args")):
                label, text = argument.split(":", 1)
                lines.append(f"- `{label}`: {' '.join(text.split())}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
