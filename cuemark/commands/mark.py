"""`cuemark mark`"""

import argparse

from ..files.read import too_few_warning
from ..files.write import mark
from ..scheme import DENSE
from ..watermark import Outcome, Watermark
from .options import add_rewriting_arguments, output_of, print_counts, reading_options, warn

_CARRYING = (Outcome.MARKED, Outcome.MENDED, Outcome.ALREADY_MARKED)
_ALWAYS_SHOWN = (Outcome.MARKED, Outcome.ALREADY_MARKED, Outcome.TOO_SHORT)
_COST_OF_DENSE = (
    "this key has the dense scheme: WebKitGTK draws boxes in its text, search engines lose words, "
    "curation filters drop the text, and it takes over twice the tokens. See docs/marking.md for "
    "moving to a new key"
)

EXAMPLE = """\
cuemark mark blog -o published --mark owner.mark
cuemark mark book.epub -o marked.epub --mark owner.mark
cuemark mark posts.jsonl -o marked.jsonl --mark owner.mark --text-field body"""

add_arguments = add_rewriting_arguments


def run(args: argparse.Namespace) -> int:
    watermark = Watermark.load(args.mark)
    report = mark(
        args.input, output_of(args), watermark, reading_options(args), dry_run=args.dry_run
    )
    counts = report.outcomes
    shown = [each for each in Outcome if counts[each] or each in _ALWAYS_SHOWN]
    # What follows a colon is the likeliest cause. The true ones are told text by text.
    rows = [(counts[each], each.replace("_", " "), each.reason.split(":")[0]) for each in shown]
    status = print_counts(report, args, rows)
    warn(too_few_warning(sum(counts[each] for each in _CARRYING)))
    warn(_COST_OF_DENSE if watermark.scheme == DENSE else None)
    return status
