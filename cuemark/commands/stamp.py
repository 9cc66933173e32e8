"""`cuemark stamp`"""

import argparse
from pathlib import Path

from ..errors import CuemarkError
from ..timestamps.digests import stamp_path
from ..timestamps.rfc3161 import stamp, take_answer, write_request

EXAMPLE = """cuemark stamp owner.commit --authority URL
cuemark stamp owner.1.digest --request"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="NAME.commit or NAME.N.digest")
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--authority", metavar="URL", help="an RFC 3161 authority; there is no default")
    add("--request", action="store_true", help="write FILE.tsq, to take to an authority yourself")
    add("--answer", metavar="ANSWER.tsr", help="keep the stamp that came back for it")


def run(args: argparse.Namespace) -> int:
    if args.answer and len(args.files) > 1:
        raise CuemarkError("an answer stamps one file: give only that one")
    for path in map(Path, args.files):
        if args.request:
            print(
                f"{write_request(path)}: send it to an authority, and give its answer to --answer"
            )
        elif args.authority and len(args.files) > 1 and stamp_path(path).exists():
            print(f"{stamp_path(path)}: is there already, and stays")
        else:
            time = take_answer(path, args.answer) if args.answer else stamp(path, args.authority)
            print(f"{stamp_path(path)}: dates {path.name} {time:%Y-%m-%d %H:%M:%S} UTC")
    if not args.request:
        print("Keep it beside the key, and audits take it along.")
        print("A stamp dates a key. It does not limit how many were tried: only an issuer does.")
    return 0
