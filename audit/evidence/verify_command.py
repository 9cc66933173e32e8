"""`cuemark verify`"""

import argparse

from cuemark.commands.options import add_reading_options, reading_options
from cuemark.showing import spell_invisible

from .verification import Trusted, verify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="the output folder of an audit")
    add("--commit", metavar="NAME.commit", help="the commitment as the owner published it")
    add("--issuer-key", metavar="issuer.pub", help="the key of an issuer that you trust")
    add("--issuer-log", metavar="FILE", help="its exported log, to count the owner's later grants")
    add("--marked", metavar="PATH", help="the text as the owner published it")
    add("--report", metavar="FILE", help="write the report afresh, rather than trust the bundle's")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    options = reading_options(args)
    trusted = Trusted(args.commit, args.issuer_key, args.issuer_log, args.marked, options)
    result = verify(args.folder, trusted, args.report)
    for name, status, detail in result.checks:
        print(f"{status:8}{name:12}{spell_invisible(detail)}")
    print(f"verified: {result.verdict}" if result.ok else "NOT VERIFIED")
    return 0 if result.ok else 1
