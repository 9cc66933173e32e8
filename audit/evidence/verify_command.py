"""`cuemark verify`"""

import argparse
from datetime import date
from pathlib import Path

from cuemark import CuemarkError
from cuemark._support.wording import counted
from cuemark.commands.options import add_reading_options, reading_options
from cuemark.decoding.show import spell_invisible

from .bundle import Bundle
from .verification import Trusted, verify

EXAMPLE = "cuemark verify evidence --commit owner.commit --marked published --report fresh.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="the output folder of an audit")
    add("--commit", metavar="NAME.commit", help="the commitment as the owner published it")
    add("--marked", metavar="PATH", help="the text as the owner published it")
    add("--report", metavar="FILE", help="write the report afresh, rather than trust the bundle's")

    add = parser.add_argument_group("your own copies of the models").add_argument
    add("--model", help="the local model that was audited, to ask it everything again")
    add("--base-model", help="the model that it was made from, to run as a control")

    add = parser.add_argument_group("dates and issuers").add_argument
    add("--model-date", type=_day, metavar="YYYY-MM-DD", help="the key must be dated before it")
    add("--authority-cert", metavar="FILE", help="of a time-stamp authority that you trust")
    add("--issuer-key", metavar="issuer.pub", help="the key of an issuer that you trust")
    add("--issuer-log", metavar="FILE", help="its exported log, to count the owner's later grants")
    add_reading_options(parser)


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError("must be a date such as 2026-03-31") from None


def run(args: argparse.Namespace) -> int:
    folder = Path(args.folder)
    # An audit of several suspects or keys leaves a folder for each, or for each pair.
    inner = sorted(
        path.parent for depth in ("*", "*/*") for path in folder.glob(f"{depth}/plan.json")
    )
    if inner and not Bundle(folder).plan.exists():
        raise CuemarkError(
            f"{folder}: holds {counted(len(inner), 'audit')}: verify each, as {inner[0]}"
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
    elif result.open:
        print(f"partly verified: {result.verdict}\nnot confirmed: {', '.join(result.open)}")
    else:
        print(f"verified: {result.verdict}")
    return 0 if result.ok else 1
