"""`cuemark probe`"""

import argparse

from cuemark._support.atomic import write_text
from cuemark.characters import code_point_ranges
from cuemark.commands.help import with_example
from cuemark.commands.options import add_reading_options, reading_options

from .by_eye import probe_page
from .probe import probe_text, read_probe

_SCHEMES = "default|dense|paper|FILE"

EXAMPLE = """\
cuemark probe write -o probe.txt
cuemark probe read returned.txt"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", dest="action", metavar="ACTION", required=True)

    def action(name: str, summary: str, example: str) -> argparse.ArgumentParser:
        description = with_example(summary, f"cuemark probe {name} {example}")
        return actions.add_parser(name, help=summary, description=description)

    write = action("write", "write a test text to paste into a site or a chat", "-o probe.txt")
    write.add_argument("-o", "--output", required=True, metavar="FILE", help="where it goes")
    write.add_argument("--scheme", metavar=_SCHEMES, help="default: all built-in ones")
    read = action("read", "tell which characters came back", "returned.txt")
    read.add_argument("file", metavar="FILE", help="what came back, saved as text")
    page = action("page", "write a page for comparing marked text by eye", "-o eye.html")
    page.add_argument("-o", "--output", required=True, metavar="FILE", help="where it goes")
    page.add_argument("--text", metavar="FILE", help="show the opening of this document too")
    page.add_argument("--scheme", default="default", metavar=_SCHEMES, help="the one to show")
    add_reading_options(page)


def run(args: argparse.Namespace) -> int:
    if args.action == "write":
        write_text(args.output, probe_text(args.scheme))
        print(f"paste {args.output}, save what comes back, and run 'cuemark probe read' on that")
        return 0
    if args.action == "page":
        write_text(args.output, probe_page(args.scheme, args.text, reading_options(args)))
        print(f"open {args.output} on the phone or in the browser that you want to try")
        return 0
    for fate, characters in read_probe(args.file)._asdict().items():
        print(f"{len(characters):4} {fate:8}", *code_point_ranges(characters))
    return 0
