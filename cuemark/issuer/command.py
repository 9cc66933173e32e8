"""`cuemark issuer`"""

import argparse
from collections.abc import Callable
from pathlib import Path

from .. import stored
from .._support.wording import counted
from ..commands.help import with_example
from ..commands.keygen import add_key_arguments, print_key_files
from ..errors import CuemarkError
from ..keys import load_commitment
from ..scheme import Scheme
from .authority import Issuer
from .log import PublicKey, check_log, load_entry, read_log
from .owner import accept_grant, make_request
from .request import Request
from .space import USABLE_SHARE, space_lower_bound

EXAMPLE = """cuemark issuer init registry --name "Example Registry"
cuemark keygen novel --issuer registry --owner "Example Press"
cuemark issuer check registry"""

_Action = Callable[[argparse.Namespace], int | None]
_POSITIONALS = {
    "DIR": "the issuer's folder",
    "NAME": "the name that was given to 'request'",
    "REQUEST": "the owner's NAME.request",
    "GRANT": "the file that the issuer sent back",
    "COMMIT": "the owner's NAME.commit",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(
        function: _Action, example: str, *positionals: str, output: bool = False
    ) -> Callable[..., object]:
        name, summary = function.__name__.strip("_"), str(function.__doc__)
        description = with_example(summary, f"cuemark issuer {name} {example}")
        sub = actions.add_parser(name, help=summary, description=description)
        sub.set_defaults(action=function)
        for each in positionals:
            sub.add_argument(each.lower(), metavar=each, help=_POSITIONALS[each])
        if output:
            sub.add_argument("-o", "--output", required=True, metavar="FILE", help="where it goes")
        return sub.add_argument

    add = action(_init, 'registry --name "Example Registry"', "DIR")
    add("--name", help="how reports call it (default: DIR's name)")
    add = action(_request, 'poems --issuer-key issuer.pub --owner "Example Press"')
    add("--issuer-key", required=True, metavar="issuer.pub", help="as the issuer published it")
    add("--owner", required=True, help="your name, which the log publishes")
    add_key_arguments(actions.choices["request"])
    action(_grant, "registry poems.request -o poems.grant", "DIR", "REQUEST", output=True)
    action(_accept, "poems poems.grant", "NAME", "GRANT")
    add = action(_witness, 'registry poems.commit --owner "Example Press"', "DIR", "COMMIT")
    add("--owner", required=True, help="the owner's name, which the log publishes")
    action(_export, "registry -o log.jsonl", "DIR", output=True)
    action(_head, "registry -o head.json", "DIR", output=True)
    add = action(_check, "log.jsonl --issuer-key issuer.pub --head head.json")
    add("dir", metavar="LOG", help="an exported log, or the issuer's folder")
    add("--head", metavar="FILE", help="a head or a grant that was saved earlier")
    add("--issuer-key", metavar="issuer.pub", help="needed for an exported log")
    add = action(_space, "--scheme dense")
    add("--scheme", default="default", metavar="default|dense|paper|FILE", help="the one to size")


def run(args: argparse.Namespace) -> int:
    return int(args.action(args) or 0)


def _init(args: argparse.Namespace) -> None:
    """make an issuer in a new folder"""
    issuer = Issuer.create(args.dir, args.name)
    print(f"publish {Path(args.dir, 'issuer.pub')}; keep the rest of the folder secret")
    print(f"fingerprint {issuer.public_key.fingerprint}")


def _request(args: argparse.Namespace) -> None:
    """owner: write a request for an issuer elsewhere"""
    path = make_request(args.name, args.issuer_key, args.owner, args.scheme, args.candidates)
    print(f"send {path} to the issuer privately, and keep {args.name}.pending secret")


def _grant(args: argparse.Namespace) -> None:
    """answer a request"""
    issuer, request = Issuer(args.dir), Request.load(args.request)
    with stored.blaming(args.request):
        entry = issuer.grant(request)
    stored.save(args.output, entry)
    print(f"grant {entry['owner_grants']} of {entry['owner']} is logged: send back {args.output}")


def _accept(args: argparse.Namespace) -> None:
    """owner: turn the issuer's grant into a key"""
    accept_grant(args.name, args.grant)
    print_key_files(args.name)


def _witness(args: argparse.Namespace) -> None:
    """date a .commit file in the log"""
    entry = Issuer(args.dir).witness(load_commitment(args.commit), args.owner)
    print(f"{args.commit} is entry {entry['index']}, dated {entry['time']}")


def _export(args: argparse.Namespace) -> None:
    """write the log for publishing"""
    Issuer(args.dir).export(args.output)


def _head(args: argparse.Namespace) -> None:
    """save the log's last entry, to check against later"""
    stored.save(args.output, Issuer(args.dir).head())


def _check(args: argparse.Namespace) -> int:
    """check an issuer's folder or an exported log; exit 1 if it was tampered with"""
    head = load_entry(args.head) if args.head else None
    key = PublicKey.load(args.issuer_key) if args.issuer_key else None
    issuer = None if Path(args.dir).is_file() else Issuer(args.dir)
    if issuer is None and key is None:
        raise CuemarkError(f"{args.dir}: an exported log is checked against an --issuer-key")
    try:
        if issuer:
            summary = issuer.check(head, key)
        elif key:
            summary = check_log(read_log(args.dir), key, head)
    except CuemarkError as fault:
        print(f"FAILED {args.dir}: {fault}")
        return 1
    print(
        f"ok: {summary.entries:,} entries, {counted(summary.grants.total(), 'grant')} to "
        f"{counted(len(summary.grants), 'owner')}, {summary.watermarks:,} watermarks"
    )
    if head is None:
        print("without --head, entries cut off the end cannot be ruled out")
    return 0


def _space(args: argparse.Namespace) -> None:
    """print the paper's lower bound on a scheme's number of watermarks"""
    bound = space_lower_bound(Scheme.load(args.scheme))
    print(f"at least {bound:,} watermarks; an issuer grants up to {bound // USABLE_SHARE:,}")
