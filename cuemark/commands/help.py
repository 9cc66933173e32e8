"""How `--help` looks: a short usage line, an example, and then the options."""

import argparse
from collections.abc import Iterable
from textwrap import indent
from typing import Any


def with_example(summary: str, example: str) -> str:
    return f"{summary}\n\nexample:\n{indent(example, '  ')}"


class _Formatter(argparse.RawDescriptionHelpFormatter):
    """Names only what is required in the usage line, which would else fill the first screen."""

    def add_usage(
        self,
        usage: str | None,
        actions: Iterable[argparse.Action],
        groups: Iterable[Any],
        prefix: str | None = None,
    ) -> None:
        actions, groups = list(actions), [group for group in groups if group.required]
        one_of = [action for group in groups for action in group._group_actions]
        # Only a dry run can do without an output.
        shown = [
            each for each in actions if each.required or each in one_of or each.dest == "output"
        ]
        if len(shown) < len(actions):
            shown.insert(0, argparse.Action([], "options", nargs="?"))
        super().add_usage(usage, shown, groups, prefix)


class Parser(argparse.ArgumentParser):
    """A parser that hands our way of formatting down to its subcommands."""

    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=_Formatter, **options)
