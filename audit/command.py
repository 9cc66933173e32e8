"""`cuemark audit`"""

import argparse
import json
import sys
from collections import Counter
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from cuemark import CuemarkError, Key, ReadOptions
from cuemark._support.wording import counted
from cuemark.commands.options import add_reading_options, reading_options, warn
from cuemark.decoding.show import spell_invisible

from .auditing import audit, costs_by_way, draft_plan
from .detection import known_tests
from .detection.base import Cost
from .detection.stepwise_words import contributions
from .evidence.bundle import Bundle
from .evidence.journal import read_journal
from .evidence.report import strangers
from .many import FAILED, SUMMARY, SuspectResult, audit_many, named_keys, paying
from .models.interface import Model, Status
from .models.manual import AnswersAwaitedError, PastedModel
from .settings import APIS, AUTO, BETS, BOTH, Settings, test_names
from .suspects import find_suspects, in_turn, is_folder_of_models
from .verdict import INCONCLUSIVE, Verdict

EXAMPLE = """\
cuemark audit published --key owner.key --model ./suspect --base-model ./original -o evidence
cuemark audit published --key owner.key --model ./folder-of-models -o evidence
cuemark audit published --key owner.key --model NAME --endpoint URL --test stepwise -o evidence"""

_BASE = ("base_model", "device")
_LOCAL = (*_BASE, "dtype", "batch_size")
_HOSTED = ("api_key_env", "concurrency", "rate", "retries", "timeout", "extra_body")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("marked", metavar="MARKED", help="the marked text, as it was published")
    add(
        "--key",
        required=True,
        action="append",
        metavar="NAME.key",
        help="written by keygen; may be given again",
    )
    add(
        "--model",
        required=True,
        action="append",
        help="a hub id, folder, adapter or GGUF file, a folder of such models, or the endpoint's "
        "name for one; may be given again",
    )
    add(
        "--base-model",
        "--control-model",
        action=_Once,
        metavar="MODEL",
        help="the model that it was tuned from, which shows far fainter traces; an adapter names "
        "its own",
    )
    add("-o", "--output", metavar="DIR", help="the evidence goes here; the same DIR resumes")
    add(
        "--test",
        choices=test_names(),
        help="default: both for a local model, reply for a hosted one, stepwise for several",
    )
    add("--endpoint", metavar="URL", help="ask this OpenAI-compatible server, not local weights")
    add("--manual", action="store_true", help="for a chat window: paste prompts and answers")
    add("--dry-run", action="store_true", help="show the requests and tokens, and ask nothing")

    add = parser.add_argument_group("the test").add_argument
    add("--alpha", type=float, help="the bound on false accusations (default: 1e-6)")
    add(
        "--max-queries", type=int, metavar="N", help="the budget, probes and channel check included"
    )
    add("--challenges", type=int, metavar="N", help="use at most N (ranking: 40, stepwise: 3)")
    add("--repeats", type=int, metavar="LAMBDA", help="ranking test: per challenge (default: 1)")
    add("--threshold", type=int, metavar="k", help="ranking test: worst rank to count (default: 1)")
    add("--bets", choices=BETS, help="stepwise test: from what (default: the best there is)")
    add("--samples", type=int, metavar="N", help="stepwise test: per bet and form (default: 96)")

    add = parser.add_argument_group("declarations, which go into the evidence").add_argument
    add(
        "--earlier-tries",
        type=int,
        metavar="N",
        help="audits of this model before: p pays for them",
    )
    add(
        "--stateless",
        action="store_const",
        const=True,
        help="you run the server; it keeps no state",
    )
    add("--subset", metavar="WORDS", help="which part of the published text MARKED is")

    add = parser.add_argument_group("generation").add_argument
    add("--api", choices=APIS, help="default: completions, or what the server takes")
    add("--instruction", help="put before each chat prompt")
    add("--temperature", type=float, help="default: 0.7, or 1 for the stepwise test")
    add("--top-p", type=float, help="default: 0.9, or 1 for the stepwise test")
    add("--top-k", type=int, help="local models only (default: 50)")
    add("--max-tokens", type=int, metavar="N", help="default: 200, or what the text's script needs")
    add("--seed", type=int, help="default: 0")

    add = parser.add_argument_group("a local model").add_argument
    add("--device", help="default: every GPU, else MPS, else the CPU")
    add("--dtype", help="float32, bfloat16 or float16 (default: bfloat16 if a GPU has it)")
    add("--batch-size", type=int, metavar="N", help="halved when memory runs out (default: 16)")

    add = parser.add_argument_group("a hosted model").add_argument
    add("--api-key-env", metavar="NAME", help="default: OPENAI_API_KEY")
    add("--concurrency", type=int, metavar="N", help="default: 4")
    add("--rate", type=float, metavar="N", help="requests a minute (default: no limit)")
    add("--retries", type=int, metavar="N", help="default: 3")
    add("--timeout", type=float, metavar="SECONDS", help="default: 120")
    add("--extra-body", type=_json_object, metavar="JSON", help="more fields for each request")
    add_reading_options(parser)


class _Once(argparse.Action):
    """Left alone, argparse keeps the last value and drops the others without a word."""

    def __call__(self, parser: Any, args: Any, value: Any, option: str | None = None) -> None:
        if getattr(args, self.dest) not in (None, value):
            parser.error(f"{' and '.join(self.option_strings)} name one model: give it once")
        setattr(args, self.dest, value)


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


def _default_test(args: argparse.Namespace, folder: Path) -> str:
    if args.manual or args.endpoint is not None:
        return "reply"
    # A folder that the first release began goes on as it was planned.
    bundle = Bundle(folder)
    is_old = bundle.is_begun() and bundle.load_plan().version == 1
    return "reply" if is_old else BOTH


def _settings(args: argparse.Namespace, default_test: str) -> Settings:
    defaults = Settings.usual(args.test or default_test, args.manual)
    if args.endpoint is not None:
        defaults = replace(defaults, api="chat" if args.instruction is not None else AUTO)
    given = _given(args, tuple(each.name for each in fields(Settings)))
    settings = replace(defaults, keys=len(args.key), **given)
    tests = [known_tests()[name] for name in settings.shares]
    options = {name for test in known_tests().values() for name in test.options}
    unused = options.difference(*(test.options for test in tests))
    _refuse(args, tuple(sorted(unused)), f"--test {settings.test}")
    if args.manual and any(test.sends_reply for test in tests):
        raise CuemarkError("the stepwise test takes too many prompts to paste: use --test reply")
    if args.endpoint is not None and not any(test.sends_reply for test in tests):
        _refuse(args, _BASE, f"an endpoint under --test {settings.test}: use --test stepwise")
    for name in _given(args, ("temperature", "top_p", "max_tokens")) if args.manual else ():
        warn(f"--{name.replace('_', '-')} is only recorded: set it in the chat window yourself")
    if settings.api != "chat":
        _refuse(args, ("instruction",), "--api completions")
    return settings


def _refuse_for_the_kind_of_model(args: argparse.Namespace) -> None:
    if args.manual:
        _refuse(args, ("endpoint", "top_k", *_LOCAL, *_HOSTED), "--manual")
        if len(args.model) > 1:
            raise CuemarkError("--manual takes one --model: audit each chat window by itself")
    elif args.endpoint is not None:
        _refuse(args, ("top_k", "dtype", "batch_size"), "an endpoint")
    else:
        _refuse(args, ("stateless", *_HOSTED), "a local model: give an --endpoint")


def _model(args: argparse.Namespace, name: str, folder: Path) -> Model:
    if args.manual:
        return PastedModel(name, folder / "chat")
    if args.endpoint is not None:
        from .models.endpoint import EndpointModel

        return EndpointModel(args.endpoint, name, **_given(args, (*_HOSTED, *_BASE)))
    from .models.local import LocalModel

    return LocalModel(name, **_given(args, _LOCAL))


def run(args: argparse.Namespace) -> int:
    if not (args.output or args.dry_run):
        raise CuemarkError("give an output folder with -o")
    _refuse_for_the_kind_of_model(args)
    keys, output = named_keys(args.key), Path(args.output or ".")
    is_local = not args.manual and args.endpoint is None
    if len(args.model) > 1 or (is_local and is_folder_of_models(args.model[0])):
        return _run_many(args, list(keys.values()), output, reading_options(args))
    if (output / SUMMARY).exists() and not args.dry_run:
        raise CuemarkError(f"{output}: holds an audit of several suspects: choose another folder")
    folders = [output / name for name in keys] if len(keys) > 1 else [output]
    return _run_one(args, list(keys.values()), folders, reading_options(args))


def _run_one(
    args: argparse.Namespace, keys: list[Key], folders: list[Path], options: ReadOptions
) -> int:
    (name,) = args.model
    settings = _settings(args, _default_test(args, folders[0]))
    shared = _model(args, name, folders[0])
    _note_idle_batch_size(args, settings)
    if args.dry_run or len(keys) > 1:
        # A key that the text does not carry must show before any other is disclosed.
        plans = [draft_plan(args.marked, key, shared, settings, options) for key in keys]
    for index, (key, folder) in enumerate(zip(keys, folders, strict=True)):
        if len(keys) > 1:
            print(f"{args.key[index]}:")
        if args.dry_run:
            _print_costs(costs_by_way(plans[index], shared), args.endpoint is not None)
            continue
        model = _model(args, name, folder) if args.manual else shared
        try:
            verdict = audit(args.marked, key, model, folder, settings, options, notify=_note)
        except AnswersAwaitedError as awaited:
            print(awaited)
            continue
        _print_verdict(verdict, name, folder)
    return 0


def _run_many(args: argparse.Namespace, keys: list[Key], output: Path, options: ReadOptions) -> int:
    settings = _settings(args, "stepwise")
    _note_idle_batch_size(args, settings)
    models, local = args.model, _given(args, _LOCAL)
    if args.endpoint is not None:
        if "stepwise" in settings.shares and not settings.stateless:
            raise CuemarkError(
                "the stepwise test of one model tells the service the whole mark, so it cannot "
                "test another: declare --stateless if you run the server, or use --test reply"
            )
        models, local = [_model(args, name, output) for name in dict.fromkeys(models)], {}
    if args.dry_run:
        suspects = find_suspects(models, _note)
        settings = paying(settings, len(keys), len(suspects))
        for suspect, opened in in_turn(suspects, **local):
            print(f"{spell_invisible(suspect.name)}:")
            try:
                model = opened()
                for key in keys:
                    plan = draft_plan(args.marked, key, model, settings, options)
                    _print_costs(costs_by_way(plan, model), args.endpoint is not None)
            except CuemarkError as error:
                print(f"would fail: {spell_invisible(str(error))}")
        return 0
    rows = audit_many(args.marked, keys, models, output, settings, options, notify=_note, **local)
    _print_table(rows, len(keys))
    if all(row.verdict == FAILED for row in rows):
        raise CuemarkError("none of the suspects could be audited")
    print(f"each one's evidence and report.html are in its folder in {output}")
    return 0


def _print_table(rows: list[SuspectResult], keys: int) -> None:
    lines = [("model", "verdict", "p", "folder", "")]
    for row in rows:
        p, folder = ("-", "-") if row.p_value is None else (f"{row.p_value:.2g}", row.folder)
        name = row.model if keys == 1 else f"{row.model} ({row.key})"
        lines.append((spell_invisible(name), row.verdict, p, folder, spell_invisible(row.note)))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    tried = counted(len(rows) // keys, "suspect") + (f" and {keys} keys" if keys > 1 else "")
    print(f"every p pays for {tried}")


def _note_idle_batch_size(args: argparse.Namespace, settings: Settings) -> None:
    if args.batch_size and settings.test == "stepwise" and settings.bets != "samples":
        _note("--batch-size has no effect on this audit: each passage is scored by itself")


def _note(message: str) -> None:
    print(f"cuemark: note: {spell_invisible(message)}", file=sys.stderr, flush=True)


def _print_costs(costs: dict[str, Cost], is_probed: bool) -> None:
    for way, cost in costs.items():
        indent = "  " if way else ""
        if way:
            print(f"if the server gives {way}:")
        requests = f"{cost.fewest_requests:,} to {cost.most_requests:,}"
        print(f"{indent}requests: {requests}, not counting retries")
        print(f"{indent}prompt tokens: up to about {cost.prompt_tokens:,}")
        print(f"{indent}output tokens: up to {cost.output_tokens:,}")
    if is_probed:
        print("a few short probes of the server come first, within any --max-queries")


def _print_verdict(verdict: Verdict, name: str, folder: Path) -> None:
    print(verdict)
    for line in contributions(verdict.details.get("stepwise", {})):
        print(f"  {spell_invisible(line)}")
    warn(strangers(name, list(verdict.details.get("answered_by", ()))))
    if verdict.verdict == INCONCLUSIVE:
        answers = (entry.answer for entry in read_journal(Bundle(folder).answers)[0])
        causes = Counter(each.detail for each in answers if each.status != Status.ANSWERED)
        for cause, count in causes.most_common(3):
            print(f"{count:6} unanswered: {spell_invisible(cause) or 'no cause given'}")
    print(f"evidence and report.html are in {folder}")
