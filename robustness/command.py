"""`cuemark robustness`"""

import argparse
from pathlib import Path

from cuemark import CuemarkError
from cuemark.commands.options import add_mark_option, add_reading_options, reading_options, warn
from cuemark.decoding.show import spell_invisible

from .report import percent, terminal_table
from .running import GROUPS, STARTS, Choices, robustness

EXAMPLE = "cuemark robustness corpus.jsonl --mark owner.mark -o robustness"


def _named(text: str) -> tuple[str, str]:
    name, _, path = text.partition("=")
    if not (name and path):
        raise argparse.ArgumentTypeError("must be NAME=PATH")
    return name, path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="your unmarked documents")
    add_mark_option(parser)
    add("-o", "--output", required=True, metavar="DIR", help="the folder for the report")
    add("--sample", type=int, default=100, metavar="N", help="documents to use (default: 100)")
    add("--fail-under", type=float, metavar="SHARE", help="exit 1 if a required check keeps less")
    add("--start", choices=STARTS, default="html", help="what a pipeline is fed (default: html)")
    group = parser.add_argument_group("these can be repeated")

    def add_list(flag: str, **details: object) -> None:
        group.add_argument(flag, action="append", default=[], **details)  # type: ignore[arg-type]

    add_list("--only", choices=GROUPS, help="run only this group of checks")
    add_list("--require", metavar="CHECK", help="count only these checks")
    add_list("--tokenizer", metavar="NAME", help="a name, a file, or 'paper' for the paper's ten")
    add_list("--font", metavar="FILE", help="a TrueType font for the PDF experiment")
    add_list("--stage-model", type=_named, metavar="NAME=PATH", help="a model that a stage needs")
    add_list("--returned", type=_named, metavar="NAME=FILE", help="a test text that came back")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.fail_under is not None and not 0 <= args.fail_under <= 1:
        raise CuemarkError("--fail-under is a share from 0 to 1, such as 0.9")
    choices = Choices(
        only=args.only or GROUPS,
        start=args.start,
        sample=args.sample,
        require=args.require,
        tokenizers=args.tokenizer,
        fonts=args.font,
        stage_models=dict(args.stage_model),
        returned=dict(args.returned),
    )
    report = robustness(args.input, args.mark, args.output, choices, reading_options(args))
    print(spell_invisible(terminal_table(report)))
    print(f"\nreport: {Path(args.output, 'report.html')}")
    if report["surviving_scheme"]:
        print(f"scheme of the surviving characters: {Path(args.output, 'scheme.json')}")
    # A check with nothing to measure has shown nothing, so it does not pass the gate.
    under = [
        f"{check['name']} {percent(check['share'])}"
        for check in report["checks"]
        if check["gated"] and (check["share"] or 0) < (args.fail_under or 0)
    ]
    if args.fail_under and not any(check["gated"] for check in report["checks"]):
        warn("--fail-under gates none of these checks: name one with --require")
    if under:
        print(f"under {args.fail_under:.0%}: {', '.join(under)}")
    return 1 if under else 0
