"""`cuemark keygen`"""

import argparse
import shlex

from ..errors import CuemarkError
from ..keys import DEFAULT_CANDIDATES, keygen

EXAMPLE = "cuemark keygen owner"


def add_key_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="for NAME.key, NAME.mark and NAME.commit")
    parser.add_argument(
        "--scheme",
        default="default",
        metavar="default|dense|paper|FILE",
        help="the mark's characters and places; 'default' suits most text",
    )
    parser.add_argument(
        "--candidates",
        type=int,
        default=DEFAULT_CANDIDATES,
        metavar="K",
        help="marks in the key, of which one is published (default: %(default)s)",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--issuer", metavar="DIR", help="have this issuer grant and date the key")
    parser.add_argument("--owner", help="your name in the issuer's log (default: the login name)")
    add_key_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.issuer is not None:
        from ..issuer import issued_keygen

        issued_keygen(args.name, args.issuer, args.owner, args.scheme, args.candidates)
    elif args.owner is not None:
        raise CuemarkError("--owner goes with --issuer")
    else:
        keygen(args.name, args.scheme, args.candidates)
    print_key_files(args.name)
    return 0


def print_key_files(name: str) -> None:
    print(f"{name}.key     secret: back it up, an audit needs it")
    print(f"{name}.mark    give it to whatever marks your text")
    print(f"{name}.commit  publish it, and have somebody else date it now:")
    print(f"  cuemark stamp {shlex.quote(f'{name}.commit')} --authority URL")
