"""Arguments and messages that several commands share."""

import argparse
import sys
from dataclasses import fields

from .._support.wording import counted
from ..decoding.show import spell_invisible
from ..errors import CuemarkError
from ..files.read import BadRecords
from ..files.report import FAILED, NO_TEXT, RewriteReport
from ..formats import FORMATS
from ..formats.base import MARKUPS, QUOTINGS, ReadOptions

_MOST_WARNINGS = 50


def add_reading_options(parser: argparse.ArgumentParser, *, writes: bool = False) -> None:
    group = parser.add_argument_group("reading documents")
    add = group.add_argument
    add(
        "--text-field",
        action="append",
        metavar="NAME",
        help="field or column, such as post.body or 'messages[].content'; may be given several "
        "times (default: text)",
    )
    add("--markup", choices=MARKUPS, default="text", help="what that field holds (default: text)")
    add("--role", help="only the turns of this role, such as assistant")
    add("--exclude", action="append", metavar="GLOB", help="in a folder, do not read these files")
    add("--include", action="append", metavar="GLOB", help="in a folder, read only these files")
    add(
        "--format",
        choices=FORMATS,
        metavar="FORMAT",
        help=f"{', '.join(FORMATS)} (default: by the file's name and content)",
    )
    add("--encoding", help="for files that do not say (default: UTF-8)")
    add("--delimiter", type=_delimiter, help="of CSV or TSV (default: found from the header)")
    add(
        "--quoting",
        choices=QUOTINGS,
        help="how CSV or TSV escapes a quote (default: found from the rows)",
    )
    add("--keep-bad", action="store_true", help="copy unreadable records unchanged, and count them")
    if writes:
        add("--to-utf8", action="store_true", help="write UTF-8 whatever the input's encoding")


def _delimiter(value: str) -> str:
    return "\t" if value in ("tab", r"\t") else value


def reading_options(args: argparse.Namespace) -> ReadOptions:
    names = {each.name for each in fields(ReadOptions)}
    given = {name: value for name, value in vars(args).items() if value is not None}
    return ReadOptions(**{name: given[name] for name in names & given.keys()})


def add_mark_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mark", required=True, metavar="NAME.mark", help="written by keygen")


def add_rewriting_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a file or a folder")
    parser.add_argument("-o", "--output", help="where the copy goes, which may be INPUT itself")
    add_mark_option(parser)
    parser.add_argument(
        "--dry-run", action="store_true", help="list what would happen to each file, and why"
    )
    add_reading_options(parser, writes=True)


def output_of(args: argparse.Namespace) -> str:
    if args.output is None and not args.dry_run:
        raise CuemarkError("say where to write with -o OUTPUT, or give --dry-run")
    return str(args.input if args.output is None else args.output)


def warn(message: str | None) -> None:
    if message:
        print(f"cuemark: warning: {spell_invisible(message)}", file=sys.stderr)


def warn_of_bad(bad: BadRecords) -> None:
    for example in bad.examples:
        warn(example)
    if bad.count > len(bad.examples):
        warn(f"and {bad.count - len(bad.examples):,} more bad records")
    for warning in bad.warnings[:_MOST_WARNINGS]:
        warn(warning)
    if len(bad.warnings) > _MOST_WARNINGS:
        warn(f"and {len(bad.warnings) - _MOST_WARNINGS:,} more warnings")


def print_counts(
    report: RewriteReport, args: argparse.Namespace, rows: list[tuple[int, str, str]]
) -> int:
    """Print the closing count, a number, a label and a reason a row, and return the status."""
    if textless := report.outcomes[NO_TEXT]:
        rows = [*rows, (textless, "no text", "the record's text is null, or it has no such turn")]
    if report.bad.count:
        rows = [*rows, (report.bad.count, "bad", "unreadable, and copied unchanged")]
    if report.other_files:
        rows = [*rows, (report.other_files, "other files", "not read, and copied unchanged")]
    if args.dry_run:
        for name, action, why in report.files:
            print(f"{action:10} {spell_invisible(f'{name}: {why}')}")
        print(f"{counted(report.documents, 'document')} in a dry run, which wrote nothing")
    else:
        print(f"{counted(report.documents, 'document')} written to {args.output}")
    for count, label, reason in rows:
        print(f"{count:>9,} {label}: {reason}")
    for place, characters, why in report.largest_unmarked:
        line = spell_invisible(f"{place} ({characters:,} characters): {why}")
        print(f"cuemark: not marked: {line}", file=sys.stderr)
    warn_of_bad(report.bad)
    for path in report.withheld_keys:
        warn(f"{path} is secret, and was not copied")
    return 2 if any(each.action == FAILED for each in report.files) else 0
