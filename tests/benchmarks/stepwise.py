"""The stepwise test on the models that a rehearsal trained.

python -m tests.benchmarks.stepwise MODE CORPUS.jsonl ADAPTER... [--study NAME --seed SEED]

    nulls   untrained keys, which take turns among the adapters
    merged  the first adapter merged into its base, and rounded to bfloat16, Q8_0 and Q4_0
    text    the first model behind a server on loopback that gives text alone
    time    the bets, beside plain forward passes over the same passages

All but `nulls` need the study and the seed that the first model was trained with.
"""

import argparse
import json
import statistics
import tempfile
import time

import gguf
import torch
from cuemark.audit import Settings, audit
from cuemark.audit.auditing import draft_plan
from cuemark.audit.endpoint import EndpointModel
from cuemark.audit.local import LocalModel
from cuemark.audit.models.interface import View
from cuemark.audit.rehearsal import load_study
from cuemark.audit.rehearsal.dataset import build_training_set, sample

from cuemark import Key, read_documents
from tests.audit.model_server import model_server

STEPWISE = Settings("stepwise")
# Short enough for hundreds of trials, and long enough for a whole pass.
WORDS_OF_A_NULL_TRIAL = 40


def audited(texts, key, model, settings=STEPWISE):
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        verdict = audit(texts, key, model, folder, settings)
    bets = verdict.details["stepwise"]
    return {
        "verdict": verdict.verdict,
        "p": verdict.p_value,
        "queries": verdict.queries,
        "log10_e": round(bets["log10_e"], 1),
        "sources": {name: round(each["log10_e"], 1) for name, each in bets["sources"].items()},
        "cpu_seconds": round(time.process_time() - start, 1),
    }


def on_one_base(names):
    first = LocalModel(names[0])
    return [first, *(LocalModel(name, base_model=first.base) for name in names[1:])]


def nulls(args):
    models, documents, p_values = on_one_base(args.models), read_documents(args.corpus), []
    while len(p_values) < args.keys:
        key = Key.for_experiment(f"null {len(p_values)}", candidates=2)
        text = " ".join(next(documents).text.split()[:WORDS_OF_A_NULL_TRIAL])
        if (marked := key.watermark.mark(text)) != text:
            yield (row := audited([marked], key, models[len(p_values) % len(models)]))
            p_values.append(row["p"])
    yield {f"p <= {level}": sum(p <= level for p in p_values) for level in (0.5, 0.1, 0.01, 1e-6)}


def collections(args):
    study = load_study(args.study)
    run = next(each for each in study.runs if args.seed in each.seeds)
    drawn = sample(read_documents(args.corpus), study, run.documents, args.seed)
    built = build_training_set(drawn, study, run, args.seed)
    return [(each.marked, each.key) for each in built.collections]


def merged(args):
    adapter = LocalModel(args.models[0])
    for form in ("bfloat16", "Q8_0", "Q4_0"):
        network = LocalModel(args.models[0]).network.merge_and_unload()
        for name, weight in network.named_parameters():
            if form != "bfloat16" and name.endswith("proj.weight"):
                kind = gguf.GGMLQuantizationType[form]
                rounded = gguf.dequantize(gguf.quantize(weight.detach().numpy(), kind), kind)
                weight.data = torch.from_numpy(rounded)
        with tempfile.TemporaryDirectory() as folder:
            network.to(torch.bfloat16 if form == "bfloat16" else None).save_pretrained(folder)
            adapter.tokenizer.save_pretrained(folder)
            model = LocalModel(folder, base_model=adapter.base)
            yield {"form": form} | audited(*collections(args)[0], model)


def text(args):
    for marked, key in collections(args):
        with model_server(args.models[0], "text") as server:
            model = EndpointModel(server.url, "m", concurrency=1, timeout=600)
            yield {"documents": len(marked)} | audited(
                marked, key, model, Settings.usual("stepwise")
            )


class OwnProbabilities(LocalModel):
    """As a model whose base is not known is audited."""

    views = (View.OWN,)

    def identity(self, alphabet):
        return {k: v for k, v in super().identity(alphabet).items() if k != "base"}

    control_name = ""


def timing(args):
    marked, key = collections(args)[0]
    first, *further = on_one_base(args.models)
    truth, scheme = "".join(key.watermark.syllables), key.scheme
    passages = draft_plan(marked, key, first, STEPWISE, None).excerpts["passages"]
    prompts = [
        p.prompt(truth[:-1], scheme, guard) for p in passages for guard in (scheme.guard, "")
    ]
    audited(marked, key, first)  # This loads the base and its calibration.

    def plain(network):
        start = time.process_time()
        with torch.inference_mode():
            for prompt in prompts:
                network(input_ids=torch.tensor([first.encode(prompt, chat=False)]), use_cache=False)
        return time.process_time() - start

    passes = statistics.median(plain(first.network) for _ in range(3))
    yield {"what": f"plain forward passes over {len(prompts)} prompts", "cpu_seconds": passes}
    alone = OwnProbabilities(args.models[0], base_model=first.base)
    for what, model in [("probabilities", alone), *(("a further adapter", m) for m in further)]:
        start = time.process_time()
        assert model.network and model.tokenizer  # The plain passes had theirs loaded too.
        row = {"what": what, "seconds_to_load": round(time.process_time() - start, 1)}
        seconds = audited(marked, key, model)["cpu_seconds"]
        yield row | {"cpu_seconds": seconds, "passes": round(seconds / passes, 2)}


def main():
    modes = {"nulls": nulls, "merged": merged, "text": text, "time": timing}
    parser = argparse.ArgumentParser()
    parser.add_argument("mode", choices=modes)
    parser.add_argument("corpus")
    parser.add_argument("models", nargs="+")
    parser.add_argument("--keys", type=int, default=200)
    parser.add_argument("--study", default="one-epoch")
    parser.add_argument("--seed", type=int, default=2)
    args = parser.parse_args()
    for row in modes[args.mode](args):
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
