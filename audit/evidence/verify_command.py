"""`cuemark verify`"""

import argparse
from datetime import date
from pathlib import Path

from cuemark import CuemarkError
from cuemark.commands.options import add_reading_options, reading_options
from cuemark.decoding.show import spell_invisible

from .bundle import Bundle
from .checks import PASSED
from .verification import Trusted, verify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="the output folder of an audit")
    add("--commit", metavar="NAME.commit", help="the commitment as the owner published it")
    add("--issuer-key", metavar="issuer.pub", help="the key of an issuer that you trust")
    add("--issuer-log", metavar="FILE", help="its exported log, to count the owner's later grants")
    add("--marked", metavar="PATH", help="the text as the owner published it")
    add("--authority-cert", metavar="FILE", help="of a time-stamp authority that you trust")
    add("--model-date", type=_day, metavar="YYYY-MM-DD", help="the key must be dated before it")
    add("--model", help="your copy of a local model, to replay the stepwise test's scores")
    add("--base-model", help="your copy of its base or control model")
    add("--report", metavar="FILE", help="write the report afresh, rather than trust the bundle's")
    add_reading_options(parser)


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError("must be a date such as 2026-03-31") from None


def run(args: argparse.Namespace) -> int:
    folder = Path(args.folder)
    inner = sorted(path.parent for path in folder.glob("*/plan.json"))
    if inner and not Bundle(folder).plan.exists():
        raise CuemarkError(
            f"{folder}: holds an audit for each of {len(inner)} keys: verify each, as {inner[0]}"
        )
    trusted = Trusted(
        *(args.commit, args.issuer_key, args.issuer_log, args.marked, reading_options(args)),
        *(args.model, args.base_model, args.authority_cert, args.model_date),
    )
    result = verify(args.folder, trusted, args.report)
    for name, status, detail in result.checks:
        print(f"{status:{max(8, len(status) + 1)}}{name:12}{spell_invisible(detail)}")
    if not result.ok:
        print("NOT VERIFIED")
    elif still_open := [check.name for check in result.checks if check.status != PASSED]:
        print(f"partly verified: {result.verdict}\nnot confirmed: {', '.join(still_open)}")
    else:
        print(f"verified: {result.verdict}")
    return 0 if result.ok else 1
