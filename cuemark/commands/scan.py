"""`cuemark scan`"""

import argparse
import json

from .. import stored
from .._support.wording import counted
from ..decoding.show import show, spell_invisible
from ..files.read import too_few_warning
from ..files.scan import scan
from ..formats.base import Document
from ..watermark import Watermark
from .options import add_mark_option, add_reading_options, reading_options, warn, warn_of_bad

FORMAT_VERSION = 1
EXAMPLE = "cuemark scan published --mark owner.mark\ncuemark scan post.md --mark owner.mark --show"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a file or a folder")
    add_mark_option(parser)
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print the counts as JSON")
    output.add_argument("--show", action="store_true", help="print the text with its marks visible")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    watermark = Watermark.load(args.mark)

    def print_document(document: Document) -> None:
        print(f"== {spell_invisible(document.id)}\n{show(document.text, watermark)}\n")

    report = scan(
        args.input, watermark, reading_options(args), print_document if args.show else None
    )
    counts = vars(report) | {"bad": report.bad.count}
    if args.json:
        print(json.dumps(stored.header("scan", FORMAT_VERSION) | counts))
    else:
        print(
            f"{counted(report.documents, 'document')}, {report.marked:,} marked, "
            f"{counted(report.challenges, 'intact challenge')}"
            + (f", {counted(report.bad.count, 'bad record')}" if report.bad.count else "")
        )
        for name, count in report.to_mend.items():
            print(f"needs mending: {spell_invisible(name)} ({counted(count, 'document')})")
        if report.to_mend:
            print("Their marks are damaged, or their texts have grown: run 'cuemark mark' on them.")
        # Whoever asks to see the marks is looking at a sample.
        warn(too_few_warning(report.marked) if report.marked and not args.show else None)
    warn_of_bad(report.bad)
    return 0
