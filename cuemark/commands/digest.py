"""`cuemark digest`"""

import argparse
import shlex

from .._support.wording import counted
from ..timestamps.digests import load_digest, record_digest

EXAMPLE = "cuemark digest published --commit owner.commit"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("published", metavar="PUBLISHED", help="the marked file or folder")
    parser.add_argument("--commit", required=True, metavar="NAME.commit", help="written by keygen")


def run(args: argparse.Namespace) -> int:
    path = record_digest(args.published, args.commit)
    print(f"{path}: records {counted(len(load_digest(path).files), 'file')}. To have it dated:")
    print(f"  cuemark stamp {shlex.quote(str(path))} --authority URL")
    return 0
