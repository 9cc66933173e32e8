"""Running a study. Every step leaves its result on disk, and a rerun does only what is missing."""

import gc
import json
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from cuemark import CuemarkError, Key, stored
from cuemark.formats.base import Document

from ..models import loading
from ..models.local import LocalModel
from .dataset import TrainingSet, build_training_set, sample
from .examples import Turn, as_turns
from .measure import measure_control, measure_homoglyphs, measure_mark, measure_stepwise
from .recipes import Recipe
from .study import Run, Study
from .training import epoch_folder, fine_tune

FORMAT_VERSION = 1
INPUTS_VERSION = 2
_CLEAN, _INPUTS = "clean", "inputs.json"
Say = Callable[[str], None]


def run_study(
    study: Study, corpus: Callable[[], Iterable[Document]], folder: Path, say: Say
) -> stored.Record:
    """Carry out every run for every seed, and return what `results.json` then holds."""
    study = _as_begun(study, folder)
    most = max(run.documents for run in study.runs)
    seeds = {seed for run in study.runs for seed in study.seeds_of(run)}
    drawn = {seed: sample(corpus(), study, most, seed) for seed in seeds}
    # A corpus that is too small for the last run should not fail only after days of training.
    for run in study.runs:
        first = study.seeds_of(run)[0]
        build_training_set(drawn[first], study, run, first)
    model = loading.fingerprint(study.model)
    results: stored.Record = stored.header("rehearsal", FORMAT_VERSION)
    results |= {
        "model": model,
        "recipe": asdict(study.recipe),
        "measuring": asdict(study.measuring),
        "runs": [],
    }
    for run in study.runs:
        for seed in study.seeds_of(run):
            data = build_training_set(drawn[seed], study, run, seed)
            place = _place(folder, run, seed)
            _pin(place, {"model": model, "recipe": results["recipe"], "texts": data.digest()})
            results["runs"].append(_carry_out(study, run, seed, data, place, say))
            stored.save(folder / "results.json", results)
    return results


def _read_inputs(folder: Path) -> stored.Record:
    """A recipe's later fields have the defaults that keep its meaning."""
    inputs = stored.load(folder / _INPUTS, "rehearsal-inputs", INPUTS_VERSION)
    with stored.blaming(folder / _INPUTS):
        return inputs | {
            "recipe": _as_stored(asdict(Recipe())) | stored.field(inputs, "recipe", dict)
        }


def _as_stored(record: stored.Record) -> stored.Record:
    return dict(json.loads(json.dumps(record)))


def _as_begun(study: Study, folder: Path) -> Study:
    """A folder that was begun under an earlier default recipe goes on with that one."""
    first = _place(folder, study.runs[0], study.seeds_of(study.runs[0])[0])
    if study.earlier_recipe and (first / _INPUTS).exists():
        is_earlier = _read_inputs(first)["recipe"] == _as_stored(asdict(study.earlier_recipe))
        return replace(study, recipe=study.earlier_recipe) if is_earlier else study
    return study


def _place(folder: Path, run: Run, seed: int) -> Path:
    return folder / f"{run.name}-seed-{seed}"


def _pin(folder: Path, inputs: stored.Record) -> None:
    """Refuse to mix the results of different inputs in one folder."""
    record = stored.header("rehearsal-inputs", INPUTS_VERSION) | _as_stored(inputs)
    if not (folder / _INPUTS).exists():
        stored.save(folder / _INPUTS, record)
    earlier = _read_inputs(folder)
    if changed := [name for name in inputs if earlier.get(name) != record[name]]:
        raise CuemarkError(f"{folder}: holds a run with other {changed[0]}: choose another folder")


def _carry_out(
    study: Study, run: Run, seed: int, data: TrainingSet, folder: Path, say: Say
) -> stored.Record:
    say(f"{folder.name}: training on {len(data.texts)} documents")
    # An adapter names its base model, and must find it from any working directory.
    base = str(Path(study.model).resolve()) if Path(study.model).is_dir() else study.model
    training = train(study, run, seed, data, base, folder)
    api, last = "chat" if study.is_chat(run) else "completions", study.recipe.epochs
    each_epoch = study.measuring.every_epoch or study.measuring.stepwise_epochs
    marks = []
    for epoch in range(1 if each_epoch else last, last + run.clean_epochs + 1):
        say(f"{folder.name}: auditing the model of epoch {epoch}")
        marks += list(_measure_marks(study, data, base, api, folder, epoch))
    say(f"{folder.name}: auditing the controls")
    return {
        "name": run.name,
        "seed": seed,
        "documents": run.documents,
        "watermarks": len(data.collections),
        "chat": study.is_chat(run),
        "text": _lengths(data, loading.load_tokenizer(base)),
        "training": training,
        "marks": marks,
        "controls": list(_measure_controls(study, data, base, api, folder)),
    }


def _lengths(data: TrainingSet, tokenizer: Any) -> stored.Record:
    """How long the documents are, and the share of all tokens that each mark's documents hold."""

    def tokens(texts: Iterable[str]) -> int:
        return sum(len(tokenizer.encode(text, verbose=False)) for text in texts)

    def words(texts: list[str]) -> int:
        return round(statistics.fmean(len(text.split()) for text in texts)) if texts else 0

    marked = sum(len(each.marked) for each in data.collections)
    total = tokens(data.texts)
    return {
        "marked_words": words(data.texts[:marked]),
        "unmarked_words": words(data.texts[marked:]),
        "token_shares": {
            each.name: tokens(document.text for document in each.marked) / total
            for each in data.collections
        },
    }


def train(
    study: Study, run: Run, seed: int, data: TrainingSet, base: str, folder: Path
) -> stored.Record:
    def shaped(texts: list[str]) -> Sequence[str | Turn]:
        return as_turns(texts, study.recipe.answer_words) if study.is_chat(run) else texts

    summary = fine_tune(base, shaped(data.texts), shaped(data.held_out), study.recipe, seed, folder)
    if run.clean_epochs:
        recipe = replace(study.recipe, epochs=run.clean_epochs)
        start = epoch_folder(folder, study.recipe.epochs)
        fine_tune(base, shaped(data.clean), [], recipe, seed, folder / _CLEAN, start)
    return summary


def _open(study: Study, base: str, trained: Path | None) -> LocalModel:
    # The last model must leave the GPU before the next one arrives.
    gc.collect()
    if trained is None:
        return LocalModel(base)
    # Version 1 audited a fully tuned model without its base, and its audits go on as begun.
    is_paired = study.recipe.lora_rank or _version_of(trained) > 1
    return LocalModel(trained, base_model=base if is_paired else None)


def _version_of(trained: Path) -> int:
    run = next(each for each in trained.parents if (each / _INPUTS).exists())
    return int(_read_inputs(run)["version"])


def _measure_marks(
    study: Study, data: TrainingSet, base: str, api: str, folder: Path, epoch: int
) -> Iterator[stored.Record]:
    last, measuring = study.recipe.epochs, study.measuring
    trained = epoch_folder(*((folder, epoch) if epoch <= last else (folder / _CLEAN, epoch - last)))
    model = _open(study, base, trained)
    if epoch != last:
        measuring = replace(measuring, ranking_challenges=0)
    is_passing = epoch < last and not measuring.every_epoch
    for each in data.collections:
        if not each.audited:
            continue
        place = folder / "audits" / f"epoch-{epoch}" / each.name
        if each.key:
            result = measure_stepwise(each.marked, each.key, model, api, place)
            if measuring.generations and not is_passing:
                result |= measure_mark(each, each.key, model, measuring, api, place)
        elif is_passing:
            continue
        else:
            losses = place / "losses.json"
            result = {"baseline": measure_homoglyphs(each, each.secret, model, measuring, losses)}
        about = {"mark": each.name, "scheme": each.label, "documents": len(each.marked)}
        yield about | {"epoch": epoch} | result


def _measure_controls(
    study: Study, data: TrainingSet, base: str, api: str, folder: Path
) -> Iterator[stored.Record]:
    """Per scheme: a trained key on the base model, and untrained keys on the trained model."""
    measuring = study.measuring
    if not measuring.control_generations:
        return
    examples = {each.label: (each, each.key) for each in data.collections if each.key}
    model = _open(study, base, None)
    for each, key in examples.values():
        place = folder / "audits" / "base-model" / each.name
        result = measure_control(each.originals, key, model, measuring, api, place)
        yield {"control": "base model", "scheme": each.label} | result
    del model
    model = _open(study, base, epoch_folder(folder, study.recipe.epochs))
    for each, key in examples.values():
        for number in range(1, measuring.untrained_keys + 1):
            other = Key.for_experiment(f"{each.secret} untrained {number}", key.scheme, key.count)
            place = folder / "audits" / f"untrained-key-{number}" / each.name
            result = measure_control(each.originals, other, model, measuring, api, place)
            yield {"control": "untrained key", "scheme": each.label} | result
