"""`cuemark audit`"""

import argparse
import json
from collections import Counter
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from cuemark import CuemarkError, Key
from cuemark.commands.options import add_reading_options, reading_options
from cuemark.showing import spell_invisible

from .auditing import audit, estimate_cost
from .evidence.bundle import Bundle
from .evidence.journal import read_journal
from .models.interface import Model, Status
from .models.manual import AnswersAwaitedError, PastedModel
from .settings import APIS, TESTS, Settings
from .verdict import INCONCLUSIVE

_LOCAL = ("base_model", "device", "batch_size")
_HOSTED = ("api_key_env", "concurrency", "rate", "retries", "timeout", "extra_body")
_PASTED_QUERIES = 18


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("marked", metavar="MARKED", help="the marked text, as it was published")
    add("--key", required=True, metavar="NAME.key")
    add("--model", required=True, help="a hub id, folder or adapter; or the name at the endpoint")
    add("-o", "--output", metavar="DIR", help="the evidence goes here; the same DIR resumes")
    add("--dry-run", action="store_true", help="show the requests and tokens, and ask nothing")

    add = parser.add_argument_group("the test").add_argument
    add("--test", choices=TESTS, help="default: reply")
    add("--alpha", type=float, help="reply test: the bound on false accusations (default: 1e-6)")
    add("--max-queries", type=int, metavar="N", help="the budget, channel check included")
    add("--challenges", type=int, metavar="N", help="use at most N (ranking default: 40)")
    add("--repeats", type=int, metavar="LAMBDA", help="ranking test: per challenge (default: 1)")
    add("--threshold", type=int, metavar="k", help="ranking test: worst rank to count (default: 1)")

    add = parser.add_argument_group("generation").add_argument
    add("--api", choices=APIS, help="default: completions, or chat with --manual")
    add("--instruction", help="put before each chat prompt")
    add("--temperature", type=float, help="default: 0.7")
    add("--top-p", type=float, help="default: 0.9")
    add("--top-k", type=int, help="local models only (default: 50)")
    add("--max-tokens", type=int, metavar="N", help="default: 200")
    add("--seed", type=int, help="default: 0")

    add = parser.add_argument_group("a local model").add_argument
    add("--base-model", help="for an adapter, instead of the one it names")
    add("--device", help="default: every GPU, else MPS, else the CPU")
    add("--batch-size", type=int, metavar="N", help="halved when memory runs out (default: 16)")

    add = parser.add_argument_group("a hosted model").add_argument
    add("--endpoint", metavar="URL", help="an OpenAI-compatible base URL; there is no default")
    add("--manual", action="store_true", help="export the prompts, and import pasted answers")
    add("--api-key-env", metavar="NAME", help="default: OPENAI_API_KEY")
    add("--concurrency", type=int, metavar="N", help="default: 4")
    add("--rate", type=float, metavar="N", help="requests a minute (default: no limit)")
    add("--retries", type=int, metavar="N", help="default: 3")
    add("--timeout", type=float, metavar="SECONDS", help="default: 120")
    add("--extra-body", type=_json_object, metavar="JSON", help="more fields for each request")
    add_reading_options(parser)


def _json_object(text: str) -> dict[str, Any]:
    try:
        return dict(json.loads(text).items())
    except (ValueError, AttributeError):
        raise argparse.ArgumentTypeError('must be a JSON object, such as {"top_k": 50}') from None


def _given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def _refuse(args: argparse.Namespace, names: tuple[str, ...], context: str) -> None:
    """An option that would be ignored is an error: the user expects it to do something."""
    for name in _given(args, names):
        raise CuemarkError(f"--{name.replace('_', '-')} does not apply to {context}")


def _settings(args: argparse.Namespace) -> Settings:
    defaults = Settings(api="chat", max_queries=_PASTED_QUERIES) if args.manual else Settings()
    settings = replace(defaults, **_given(args, tuple(each.name for each in fields(Settings))))
    unused = ("alpha",) if settings.test == "ranking" else ("repeats", "threshold")
    _refuse(args, unused, f"the {settings.test} test")
    if settings.api != "chat":
        _refuse(args, ("instruction",), "--api completions")
    return settings


def _model(args: argparse.Namespace) -> Model:
    if args.manual:
        _refuse(args, ("endpoint", "top_k", *_LOCAL, *_HOSTED), "--manual")
        return PastedModel(args.model, Path(args.output or ".", "chat"))
    if args.endpoint is not None:
        _refuse(args, ("top_k", *_LOCAL), "an endpoint")
        from .models.endpoint import EndpointModel

        return EndpointModel(args.endpoint, args.model, **_given(args, _HOSTED))
    _refuse(args, _HOSTED, "a local model: give an --endpoint")
    from .models.local import LocalModel

    return LocalModel(args.model, **_given(args, _LOCAL))


def run(args: argparse.Namespace) -> int:
    if not (args.output or args.dry_run):
        raise CuemarkError("give an output folder with -o")
    settings, key, options = _settings(args), Key.load(args.key), reading_options(args)
    model = _model(args)
    if args.dry_run:
        cost = estimate_cost(args.marked, key, model, settings, options)
        print(f"requests: {cost.fewest_requests:,} to {cost.most_requests:,}, not counting retries")
        print(f"prompt tokens: up to about {cost.prompt_tokens:,}")
        print(f"output tokens: up to {cost.output_tokens:,}")
        return 0
    try:
        verdict = audit(args.marked, key, model, args.output, settings, options)
    except AnswersAwaitedError as awaited:
        print(awaited)
        return 0
    print(verdict)
    if verdict.verdict == INCONCLUSIVE:
        answers = (entry.answer for entry in read_journal(Bundle(args.output).answers)[0])
        causes = Counter(each.detail for each in answers if each.status != Status.ANSWERED)
        for cause, count in causes.most_common(3):
            print(f"{count:6} unanswered: {spell_invisible(cause) or 'no cause given'}")
    print(f"evidence and report.html are in {args.output}")
    return 0
