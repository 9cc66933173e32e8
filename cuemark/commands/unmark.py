"""`cuemark unmark`"""

import argparse

from ..files.report import NOT_MARKED, UNMARKED
from ..files.write import unmark
from .options import add_rewriting_arguments, output_of, print_counts, reading_options

EXAMPLE = "cuemark unmark marked.jsonl -o plain.jsonl --mark owner.mark"

add_arguments = add_rewriting_arguments


def run(args: argparse.Namespace) -> int:
    report = unmark(
        args.input, output_of(args), args.mark, reading_options(args), dry_run=args.dry_run
    )
    rows = [
        (report.outcomes[UNMARKED], "unmarked", "the mark was taken out"),
        (report.outcomes[NOT_MARKED], "not marked", "nothing in it is surely of this mark"),
    ]
    return print_counts(report, args, rows)
