"""The command-line shell. A subcommand's module is imported only when it is called."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from textwrap import indent

from .errors import CuemarkError
from .version import VERSION

_COMMANDS = {
    "keygen": ("cuemark.commands.keygen", "make a key, its mark and its commitment"),
    "stamp": ("cuemark.commands.stamp", "have an authority date a commitment or a digest"),
    "digest": ("cuemark.commands.digest", "record which files were published with a mark"),
    "mark": ("cuemark.commands.mark", "insert a mark into documents"),
    "unmark": ("cuemark.commands.unmark", "take a mark out again"),
    "scan": ("cuemark.commands.scan", "count the documents and challenges that carry a mark"),
    "robustness": ("cuemark.robustness.command", "see whether a mark would reach a training set"),
    "probe": ("cuemark.robustness.probe_command", "test a site or a chat window by pasting"),
    "audit": ("cuemark.audit.command", "test whether a model has seen text that carries a mark"),
    "verify": ("cuemark.audit.evidence.verify_command", "recheck the evidence of an audit"),
    "check-device": ("cuemark.audit.device_check", "see whether a GPU scores as the CPU does"),
    "rehearse": (
        "cuemark.audit.rehearsal.command",
        "fine-tune a model to see if marks are learned",
    ),
    "issuer": ("cuemark.issuer.command", "grant and witness keys as a trusted party"),
    "demo": ("cuemark.commands.demo", "mark a text, train two tiny models and audit both"),
}


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="cuemark", description="Prove that a language model was fine-tuned on your text."
    )
    parser.add_argument("--version", action="version", version=f"cuemark {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module_name, summary) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if argv and argv[0] == name:
            module = import_module(module_name)
            if example := getattr(module, "EXAMPLE", ""):
                command.description = f"{summary}\n\nexample:\n{indent(example, '  ')}"
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 2 for bad input, 130 when interrupted."""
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
