"""The command-line shell. A subcommand's module is imported only when it is called."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from .commands.help import Parser, with_example
from .errors import CuemarkError
from .version import VERSION

__all__ = ["main"]

#: In the order of `--help`: the commands that most people need come first.
_COMMANDS = {
    "keygen": ("cuemark.commands.keygen", "make a key, its mark and its commitment"),
    "mark": ("cuemark.commands.mark", "insert a mark into documents, or mend it"),
    "audit": ("cuemark.audit.command", "test whether a model has seen a mark"),
    "verify": ("cuemark.audit.evidence.verify_command", "recheck the evidence of an audit"),
    "demo": ("cuemark.commands.demo", "try it all on tiny models"),
    "scan": ("cuemark.commands.scan", "count marked documents, and find those to mend"),
    "unmark": ("cuemark.commands.unmark", "take a mark out again"),
    "digest": ("cuemark.commands.digest", "record which files were published with a mark"),
    "stamp": ("cuemark.commands.stamp", "have an authority date a commitment or a digest"),
    "robustness": ("cuemark.robustness.command", "see whether a mark would reach a training set"),
    "rehearse": ("cuemark.audit.rehearsal.command", "see whether a model would learn a mark"),
    "probe": ("cuemark.robustness.probe_command", "see whether a site or a chat keeps marks"),
    "check-device": ("cuemark.audit.device_check", "see whether a GPU scores as the CPU does"),
    "issuer": ("cuemark.issuer.command", "grant and witness keys as a trusted party"),
}
_SUMMARY = "Prove that a language model was fine-tuned on your text."
EXAMPLE = """\
cuemark keygen owner
cuemark mark blog -o published --mark owner.mark
cuemark audit published --key owner.key --model ./suspect -o evidence"""


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = Parser(
        prog="cuemark",
        description=with_example(_SUMMARY, EXAMPLE),
        epilog="'cuemark COMMAND --help' gives a command's example and options.",
    )
    parser.add_argument("--version", action="version", version=f"cuemark {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module_name, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if argv and argv[0] == name:
            module = import_module(module_name)
            command.description = with_example(summary, module.EXAMPLE)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, as the program `cuemark` does.

    Args:
        argv: The words after `cuemark`. By default they are those of this process.

    Returns:
        The exit status: 1 for a failed check, 2 for bad input, 130 when interrupted, and else 0.

    Raises:
        SystemExit: After `--help` or `--version`, and if the arguments cannot be parsed.

    Example:
        >>> from cuemark.cli import main
        >>> main(["digest", "marked.jsonl", "--commit", "owner.commit"])
        owner.1.digest: records 1 file...
        0
    """
    if argv is None:
        argv = sys.argv[1:]
        _prepare_process()
    try:
        args = _parse(argv)
        return int(args.run(args))
    except CuemarkError as error:
        message = str(error)
    except BrokenPipeError:
        # The reader has left, as `head` does. Keep Python from failing again on its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except KeyboardInterrupt:
        print("cuemark: interrupted", file=sys.stderr)
        return 130
    print(f"cuemark: error: {message}", file=sys.stderr)
    return 2


def _prepare_process() -> None:
    # A polite kill unwinds like Ctrl-C, so that drafts of output files are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
