"""The stepwise test on one run of a rehearsal: null trials, text alone, and time.

python -m tests.benchmarks.stepwise nulls CORPUS.jsonl MODEL [--keys N]
python -m tests.benchmarks.stepwise text|time CORPUS.jsonl MODEL --seed SEED

`text` and `time` need the model that `small-diluted` trained with that seed.
"""

import argparse
import json
import tempfile
import time

from cuemark.audit import Settings, audit
from cuemark.audit.endpoint import EndpointModel
from cuemark.audit.local import LocalModel
from cuemark.audit.rehearsal import load_study
from cuemark.audit.rehearsal.dataset import build_training_set, sample
from cuemark.audit.rehearsal.runner import ModelWithoutControl

from cuemark import Key, read_documents
from tests.audit.model_server import model_server


def audited(texts, key, model, settings):
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        verdict = audit(texts, key, model, folder, settings)
    bets = verdict.details.get("stepwise", {})
    figures = {name: bets[name] for name in ("log10_e", "log10_e_highest", "bets_made") if bets}
    seconds = round(time.process_time() - start, 1)
    return {
        "verdict": verdict.verdict,
        "p": verdict.p_value,
        "queries": verdict.queries,
        "cpu_seconds": seconds,
    } | figures


def nulls(args):
    model = ModelWithoutControl(args.model)
    documents = sample(read_documents(args.corpus), load_study("small-diluted"), args.keys, 0)
    for document in documents:
        key = Key.generate(candidates=2)
        yield audited(
            [key.watermark.mark(document.text)], key, model, Settings("stepwise", challenges=1)
        )


def collection(args):
    study = load_study("small-diluted")
    run = next(each for each in study.runs if args.seed in each.seeds)
    drawn = sample(read_documents(args.corpus), study, run.documents, args.seed)
    first = build_training_set(drawn, study, run, args.seed).collections[0]
    return first.marked, first.key


def text(args):
    marked, key = collection(args)
    with model_server(args.model, "text") as server:
        for temperature, top_p in ((1.0, 1.0), (0.7, 0.9)):
            settings = Settings("stepwise", temperature=temperature, top_p=top_p)
            model = EndpointModel(server.url, "m", concurrency=1, timeout=600)
            yield {"temperature": temperature, "top_p": top_p} | audited(
                marked, key, model, settings
            )


def timing(args):
    marked, key = collection(args)
    model = LocalModel(args.model)
    model.network  # noqa: B018  Loading is the same for both, and is left out.
    # One full batch of the reply test: its 128 queries are eight of those.
    for settings in (Settings("stepwise"), Settings(max_queries=16, stop_early=False)):
        yield {"test": settings.test} | audited(marked, key, model, settings)


def main():
    modes = {"nulls": nulls, "text": text, "time": timing}
    parser = argparse.ArgumentParser()
    parser.add_argument("mode", choices=modes)
    parser.add_argument("corpus")
    parser.add_argument("model")
    parser.add_argument("--keys", type=int, default=12)
    parser.add_argument("--seed", type=int, default=2)
    args = parser.parse_args()
    for row in modes[args.mode](args):
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
