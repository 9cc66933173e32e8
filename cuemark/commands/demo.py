"""`cuemark demo`: the whole job in a few minutes, by the same commands that a user would type."""

import argparse
import json
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from itertools import count, islice
from pathlib import Path

from .._support.atomic import StrPath, write_text
from ..errors import CuemarkError, needs_extra
from ..files.read import read_documents
from ..formats.base import ReadOptions
from ..keys import Key
from ..watermark import Outcome
from .options import add_reading_options, reading_options

EXAMPLE = "cuemark demo\ncuemark demo --corpus my-blog -o my-demo"

_FEWEST_PASSAGES, _PASSAGES, _OWN_PASSAGES = 30, 300, 30
_PASSAGE = re.compile(r"\S{1,40}+(?:\s++\S{1,40}+){99}")
_TRAIN = "python -m cuemark.audit.rehearsal.tiny"


def _python_manual() -> Iterator[str]:
    from pydoc_data.topics import topics

    # Without its code examples and tables, and no longer wrapped.
    for topic in topics.values():
        blocks = (block for block in topic.split("\n\n") if block[:1].isalpha() and ". " in block)
        yield "\n\n".join(" ".join(block.split()) for block in blocks)


def _passages(texts: Iterable[str]) -> list[str]:
    """Cut texts to 100 words, which a tiny model can learn from in a minute."""
    cut = (match[0] for text in texts for match in _PASSAGE.finditer(text))
    seen: set[str] = set()
    any_mark = Key.for_experiment("demo", candidates=2).watermark

    def is_usable(passage: str) -> bool:
        is_new = passage not in seen
        seen.add(passage)
        return is_new and any_mark.apply(passage).outcome == Outcome.MARKED

    return list(islice(filter(is_usable, cut), _PASSAGES))


def _new_folder(output: StrPath | None) -> Path:
    if output is None:
        names = (Path("cuemark-demo" + f"-{number}" * (number > 1)) for number in count(1))
        return next(name for name in names if not name.exists())
    folder = Path(output)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise CuemarkError(f"{folder}: exists already and is not an empty folder")
    return folder


def _run(folder: Path, command: str) -> None:
    print(f"$ {command}", flush=True)
    program, *arguments = shlex.split(command)
    module = ["-m", "cuemark"] if program == "cuemark" else []
    if subprocess.run([sys.executable, *module, *arguments], cwd=folder).returncode:
        raise CuemarkError(f"the demo stopped at: {command}")


def _write(path: Path, texts: list[str]) -> None:
    write_text(path, "".join(json.dumps({"text": text}) + "\n" for text in texts))


def demo(
    output: StrPath | None = None, corpus: StrPath | None = None, options: ReadOptions | None = None
) -> dict[str, str]:
    """Run the demo in a new folder. Returns the verdicts on the marked and the control model."""
    with needs_extra("audit", "the demo"):
        for package in ("torch", "transformers", "peft"):
            if not find_spec(package):
                raise ModuleNotFoundError(name=package)
    folder = _new_folder(output)
    texts = (
        _python_manual() if corpus is None else (d.text for d in read_documents(corpus, options))
    )
    passages = _passages(texts)
    if len(passages) < _FEWEST_PASSAGES:
        raise CuemarkError(
            f"{corpus}: gives {len(passages)} different passages of 100 words that take a mark, "
            f"and the demo needs {_FEWEST_PASSAGES}"
        )
    for_base, for_tuning = passages[::2], passages[1::2]
    own, others = for_tuning[:_OWN_PASSAGES], for_tuning[_OWN_PASSAGES:]
    _write(folder / "yours.jsonl", own)
    _write(folder / "other-text.jsonl", for_base)
    _write(folder / "without-marks" / "yours.jsonl", own)
    for name in ("with-marks", "without-marks") if others else ():
        _write(folder / name / "others.jsonl", others)
    print(f"Working in {folder}, on {len(passages)} passages of {corpus or 'the Python manual'}.")
    return _tell_the_story(folder, len(own), len(for_tuning))


def _tell_the_story(folder: Path, own: int, total: int) -> dict[str, str]:
    published = "with-marks/yours.jsonl"

    def audit(model: str) -> str:
        options = f"--key owner.key --model {model} --test stepwise -o {model}-audit"
        _run(folder, f"cuemark audit {published} {options}")
        return str(json.loads((folder / f"{model}-audit/verdict.json").read_bytes())["verdict"])

    print(f"\n1. Mark. You own {own} of the passages, and mark them before you publish them.")
    _run(folder, "cuemark keygen owner")
    _run(folder, f"cuemark mark yours.jsonl -o {published} --mark owner.mark")
    print(
        f"\n2. Train. Two people fine-tune a tiny base model for one epoch on {total} passages.\n"
        "   One has copied your marked text. The other has the same words without the mark."
    )
    _run(folder, f"{_TRAIN} other-text.jsonl base-model --as-base")
    _run(folder, f"{_TRAIN} with-marks marked-model --base base-model")
    _run(folder, f"{_TRAIN} without-marks control-model --base base-model")
    print("\n3. Detect. The first model's answers hardly show the mark, but its weights do.")
    verdicts = {"marked-model": audit("marked-model")}
    print("\n4. Clear the innocent model. The same audit finds nothing in the second.")
    verdicts["control-model"] = audit("control-model")
    print("\n5. Verify. Somebody else checks the evidence against their own copies.")
    copies = f"--marked {published} --model marked-model --base-model base-model"
    _run(folder, f"cuemark verify marked-model-audit --commit owner.commit {copies}")
    print(f"\nTrained on the marked text:   {verdicts['marked-model']}")
    print(f"Trained on the unmarked text: {verdicts['control-model']}")
    print(f"Open {folder / 'marked-model-audit' / 'report.html'} to see the evidence.")
    return verdicts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="a new folder (default: cuemark-demo)"
    )
    parser.add_argument("--corpus", metavar="FILE", help="your text (default: the Python manual)")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    verdicts = demo(args.output, args.corpus, reading_options(args))
    return 0 if list(verdicts.values()) == ["detected", "not-detected"] else 1
