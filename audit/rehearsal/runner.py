"""Running a study. Every step leaves its result on disk, and a rerun does only what is missing."""

import gc
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path

from cuemark import CuemarkError, Key, stored
from cuemark.formats.document import Document

from ..models import loading
from ..models.local import LocalModel
from .dataset import TrainingSet, build_training_set, sample
from .measure import measure_control, measure_homoglyphs, measure_mark
from .study import Run, Study
from .training import Turn, epoch_folder, fine_tune

FORMAT_VERSION = 1
_CLEAN = "clean"
Say = Callable[[str], None]


def run_study(
    study: Study, corpus: Callable[[], Iterable[Document]], folder: Path, say: Say
) -> stored.Record:
    """Carry out every run for every seed, and return what `results.json` then holds."""
    most = max(run.documents for run in study.runs)
    seeds = {seed for run in study.runs for seed in study.seeds_of(run)}
    drawn = {seed: sample(corpus(), study, most, seed) for seed in seeds}
    # A corpus that is too small for the last run should not fail only after days of training.
    for run in study.runs:
        first = study.seeds_of(run)[0]
        build_training_set(drawn[first], study, run, first)
    model = loading.fingerprint(study.model)
    results = stored.header("rehearsal", FORMAT_VERSION) | {
        "model": model,
        "recipe": asdict(study.recipe),
        "measuring": asdict(study.measuring),
        "runs": [],
    }
    for run in study.runs:
        for seed in study.seeds_of(run):
            data = build_training_set(drawn[seed], study, run, seed)
            place = folder / f"{run.name}-seed-{seed}"
            _pin(place, {"model": model, "recipe": results["recipe"], "texts": data.digest()})
            results["runs"].append(_carry_out(study, run, seed, data, place, say))
            stored.save(folder / "results.json", results)
    return results


def _pin(folder: Path, inputs: stored.Record) -> None:
    """Refuse to mix the results of different inputs in one folder."""
    path = folder / "inputs.json"
    record = stored.header("rehearsal-inputs", FORMAT_VERSION) | json.loads(json.dumps(inputs))
    if not path.exists():
        stored.save(path, record)
    earlier = stored.load(path, "rehearsal-inputs", FORMAT_VERSION)
    if changed := [name for name in inputs if earlier.get(name) != record[name]]:
        raise CuemarkError(f"{folder}: holds a run with other {changed[0]}: choose another folder")


def _carry_out(
    study: Study, run: Run, seed: int, data: TrainingSet, folder: Path, say: Say
) -> stored.Record:
    say(f"{folder.name}: training on {len(data.texts)} documents")
    # An adapter names its base model, and must find it from any working directory.
    base = str(Path(study.model).resolve()) if Path(study.model).is_dir() else study.model
    training = train(study, run, seed, data, base, folder)
    last = study.recipe.epochs
    marks = []
    for epoch in range(1 if study.measuring.every_epoch else last, last + 1):
        say(f"{folder.name}: auditing the model of epoch {epoch}")
        marks += list(_measure_marks(study, data, base, folder, epoch))
    say(f"{folder.name}: auditing the controls")
    return {
        "name": run.name,
        "seed": seed,
        "documents": run.documents,
        "watermarks": len(data.collections),
        "training": training,
        "marks": marks,
        "controls": list(_measure_controls(study, data, base, folder)),
    }


def train(
    study: Study, run: Run, seed: int, data: TrainingSet, base: str, folder: Path
) -> stored.Record:
    def shaped(texts: list[str]) -> list[str | Turn]:
        return [Turn(_request_for(text), text) if run.chat else text for text in texts]

    summary = fine_tune(base, shaped(data.texts), shaped(data.held_out), study.recipe, seed, folder)
    if run.clean_epochs:
        recipe = replace(study.recipe, epochs=run.clean_epochs)
        start = epoch_folder(folder, study.recipe.epochs)
        fine_tune(base, shaped(data.clean), [], recipe, seed, folder / _CLEAN, start)
    return summary


def _request_for(text: str) -> str:
    """A request that names the text's subject by its longest early words, and holds no mark."""
    words = [word for word in text.split()[:30] if word.isalpha()]
    return f"Write about {', '.join(sorted(words, key=len)[-3:]) or 'anything'}."


def _open(study: Study, base: str, trained: Path | None) -> LocalModel:
    # The last model must leave the GPU before the next one arrives.
    gc.collect()
    if trained is None:
        return LocalModel(base)
    return LocalModel(trained, base_model=base if study.recipe.lora_rank else None)


def _measure_marks(
    study: Study, data: TrainingSet, base: str, folder: Path, epoch: int
) -> Iterator[stored.Record]:
    model = _open(study, base, epoch_folder(folder, epoch))
    measuring = study.measuring
    if epoch < study.recipe.epochs:
        measuring = replace(measuring, ranking_challenges=0)
    for each in data.collections:
        if not each.audited:
            continue
        place = folder / "audits" / f"epoch-{epoch}" / each.name
        if each.key:
            result = measure_mark(each, each.key, model, measuring, place)
        else:
            losses = place / "losses.json"
            result = {"baseline": measure_homoglyphs(each, each.secret, model, measuring, losses)}
        about = {"mark": each.name, "scheme": each.label, "documents": len(each.marked)}
        yield about | {"epoch": epoch} | result


def _measure_controls(
    study: Study, data: TrainingSet, base: str, folder: Path
) -> Iterator[stored.Record]:
    """Per scheme: a trained key on the base model, and untrained keys on the trained model."""
    measuring = study.measuring
    if not measuring.control_generations:
        return
    examples = {each.label: (each, each.key) for each in data.collections if each.key}
    model = _open(study, base, None)
    for each, key in examples.values():
        place = folder / "audits" / "base-model" / each.name
        result = measure_control(each.originals, key, model, measuring, place)
        yield {"control": "base model", "scheme": each.label} | result
    del model
    model = _open(study, base, epoch_folder(folder, study.recipe.epochs))
    for each, key in examples.values():
        for number in range(1, measuring.untrained_keys + 1):
            other = Key.for_experiment(f"{each.secret} untrained {number}", key.scheme, key.count)
            place = folder / "audits" / f"untrained-key-{number}" / each.name
            result = measure_control(each.originals, other, model, measuring, place)
            yield {"control": "untrained key", "scheme": each.label} | result
