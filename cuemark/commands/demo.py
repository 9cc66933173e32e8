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
from ..errors import CuemarkError
from ..files.read import FEWEST_DOCUMENTS, read_documents
from ..formats.base import ReadOptions
from ..keys import Key
from ..watermark import Outcome
from .options import add_reading_options, reading_options

_PASSAGES = 300
_PASSAGE = re.compile(r"\S{1,40}+(?:\s++\S{1,40}+){99}")

_DATATROVE_SCRIPT = """\
from datatrove.executor import LocalPipelineExecutor
from datatrove.pipeline.readers import JsonlReader
from datatrove.pipeline.writers import JsonlWriter

from cuemark.plugins.datatrove import MarkText

if __name__ == "__main__":
    pipeline = [
        JsonlReader("unmarked", add_file_path=False),
        MarkText("owner.mark"),
        JsonlWriter("marked"),
    ]
    LocalPipelineExecutor(pipeline, logging_dir="logs").run()
"""
_BEAM_SCRIPT = """\
import json

import apache_beam as beam

from cuemark.plugins.beam import MarkText

if __name__ == "__main__":
    with beam.Pipeline("FnApiRunner") as pipeline:
        (
            pipeline
            | beam.io.ReadFromText("unmarked/passages.jsonl")
            | beam.Map(json.loads)
            | MarkText("owner.mark")
            | beam.Map(json.dumps)
            | beam.io.WriteToText("marked-by-beam/passages", ".jsonl")
        )
"""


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


def _run(folder: Path, command: str, quiet: bool = False) -> None:
    print(f"\n$ {command}", flush=True)
    program, *arguments = shlex.split(command)
    module = ["-m", "cuemark"] if program == "cuemark" else []
    errors = subprocess.PIPE if quiet else None
    result = subprocess.run([sys.executable, *module, *arguments], cwd=folder, stderr=errors)
    if result.returncode:
        sys.stderr.write((result.stderr or b"").decode(errors="replace"))
        raise CuemarkError(f"the demo stopped at: {command}")


def demo(
    output: StrPath | None = None, corpus: StrPath | None = None, options: ReadOptions | None = None
) -> dict[str, str]:
    """Run the demo in a new folder. Returns the verdicts on the marked and the control model."""
    for package in ("datatrove", "torch", "transformers", "peft"):
        if not find_spec(package):
            raise CuemarkError(
                f"the demo needs the package '{package}': install cuemark with its 'all' extra "
                "(in a checkout: pip install '.[all]')"
            )
    folder = _new_folder(output)
    texts = (
        _python_manual() if corpus is None else (d.text for d in read_documents(corpus, options))
    )
    passages = _passages(texts)
    if len(passages) < FEWEST_DOCUMENTS:
        raise CuemarkError(
            f"{corpus}: gives {len(passages)} different passages of 100 words that take a mark, "
            f"and the demo needs {FEWEST_DOCUMENTS}"
        )
    records = (
        json.dumps({"id": str(n), "text": text}) + "\n" for n, text in enumerate(passages, 1)
    )
    write_text(folder / "unmarked" / "passages.jsonl", "".join(records))
    print(f"Working in {folder}, on {len(passages)} passages of {corpus or 'the Python manual'}.")
    _mark(folder)
    verdicts = {}
    for text, model in (("marked", "marked-model"), ("unmarked", "control-model")):
        _run(folder, f"python -m cuemark.audit.rehearsal.tiny {text} {model}")
        _run(folder, f"cuemark audit marked --key owner.key --model {model} -o {model}-audit")
        verdict = json.loads((folder / f"{model}-audit/verdict.json").read_bytes())
        verdicts[model] = verdict["verdict"]
        curve = " ".join(f"{power:.0f}" for power in verdict["details"]["stepwise"]["curve"])
        print(f"The stake after each bet, in powers of ten (7 detects): {curve}")
    brought = "--commit owner.commit --marked marked --model marked-model"
    _run(folder, f"cuemark verify marked-model-audit {brought}")
    print(f"\nTrained on the marked text:   {verdicts['marked-model']}")
    print(f"Trained on the unmarked text: {verdicts['control-model']}")
    print(f"Open {folder / 'marked-model-audit' / 'report.html'} to see the evidence grow.")
    return verdicts


def _mark(folder: Path) -> None:
    _run(folder, "cuemark keygen owner")
    if find_spec("trafilatura") and find_spec("pycld2"):
        options = "--only pipelines --sample 8"
        _run(folder, f"cuemark robustness unmarked --mark owner.mark -o robustness {options}")
    else:
        print("\nThe robustness report is left out: it needs the 'robustness' extra.")
    write_text(folder / "mark_with_datatrove.py", _DATATROVE_SCRIPT)
    _run(folder, "python mark_with_datatrove.py", quiet=True)
    _run(folder, "cuemark scan marked --mark owner.mark")
    if find_spec("apache_beam"):
        write_text(folder / "mark_with_beam.py", _BEAM_SCRIPT)
        _run(folder, "python mark_with_beam.py", quiet=True)
        _run(folder, "cuemark scan marked-by-beam --mark owner.mark")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="a new folder (default: cuemark-demo)"
    )
    parser.add_argument("--corpus", metavar="FILE", help="your text (default: the Python manual)")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    verdicts = demo(args.output, args.corpus, reading_options(args))
    return 0 if list(verdicts.values()) == ["detected", "not-detected"] else 1
