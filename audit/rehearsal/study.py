"""A study: which training runs to make, read from a TOML file."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Any

from cuemark import CuemarkError, Scheme, stored
from cuemark._support.atomic import StrPath
from cuemark.scheme import BUILT_IN

from . import homoglyphs
from .recipes import RECIPES, Recipe

SHIPPED = Path(__file__).parent / "studies"
FORMAT_VERSION = 3


@dataclass(frozen=True)
class Marks:
    """`count` watermarks on `documents` documents each. The first `audited` of them are audited.

    A `scheme` of None stands for the baseline that `label` names.
    """

    scheme: Scheme | None
    documents: int
    count: int = 1
    audited: int = 5
    label: str = homoglyphs.WORD


@dataclass(frozen=True)
class Run:
    """One training set of `documents` documents, trained on once for each seed.

    `seeds` replace the study's. With `chat` each document is an assistant's answer, and
    `clean_epochs` more are trained on text without marks.
    """

    name: str
    documents: int
    marks: tuple[Marks, ...]
    seeds: tuple[int, ...] = ()
    chat: bool = False
    clean_epochs: int = 0


@dataclass(frozen=True)
class Measuring:
    """How much is asked of each trained model. The stepwise test is always run.

    Args:
        generations: Answers for each mark in the reply test. 0 leaves out that and the ranking.
        max_tokens: The length of each answer.
        candidates: The marks in each key.
        ranking_challenges: For each candidate, in the ranking test. 0 leaves that test out.
        untrained_keys: Keys that the model never saw, as controls.
        control_generations: Answers for each control. 0 leaves the controls out.
        every_epoch: Run all tests after each epoch, and not only after the last.
        stepwise_epochs: Run the stepwise test after each epoch.
        null_sequences: Untrained secrets that a baseline's loss is compared with.
        scored_documents: The documents that a baseline's loss is taken on. 0 is all.
        scored_tokens: How many of each one's last tokens count.
    """

    generations: int = 120
    max_tokens: int = 200
    candidates: int = 100
    ranking_challenges: int = 0
    untrained_keys: int = 1
    control_generations: int = 16
    every_epoch: bool = False
    stepwise_epochs: bool = False
    null_sequences: int = 100
    scored_documents: int = 0
    scored_tokens: int = 4096

    def __post_init__(self) -> None:
        least = {"generations": 0, "candidates": 2, "null_sequences": 2, "scored_tokens": 2}
        for name in ("generations", "max_tokens", *least):
            if getattr(self, name) < least.get(name, 1):
                raise CuemarkError(f"'{name}' must be at least {least.get(name, 1)}")


@dataclass(frozen=True)
class Study:
    """The training runs of a rehearsal, as `load_study` and `quick_study` return them.

    Args:
        runs: Each one's training set.
        recipe: How they are trained.
        measuring: How much is asked of each trained model.
        model: The hub id or folder of the model that is fine-tuned.
        seeds: Each run is trained once for each, with other documents and keys.
        min_words: Shorter documents are left out.
        max_words: Longer documents are cut. 0 keeps them whole.
        unmarked_words: Unmarked documents are cut further, to so many words.
        earlier_recipe: What version 0.2 took for `recipe` where none was named.

    Example:
        >>> from dataclasses import replace
        >>> replace(quick_study("./model"), seeds=(1, 2)).seeds
        (1, 2)
    """

    runs: tuple[Run, ...]
    recipe: Recipe
    measuring: Measuring
    model: str = ""
    seeds: tuple[int, ...] = (1,)
    min_words: int = 200
    max_words: int = 0
    unmarked_words: int = 0
    earlier_recipe: Recipe | None = None

    def seeds_of(self, run: Run) -> tuple[int, ...]:
        return run.seeds or self.seeds

    def is_chat(self, run: Run) -> bool:
        return run.chat or bool(self.recipe.answer_words)


def shipped_studies() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_study(source: StrPath) -> Study:
    """Read a study file, or the shipped study of that name.

    Args:
        source: A TOML file, or a name such as `one-epoch`.

    Returns:
        The study. It names no model unless the file does.

    Raises:
        CuemarkError: If there is no such study, or a setting is unknown or out of range.

    Example:
        >>> load_study("one-epoch").recipe.epochs
        1
    """
    path = SHIPPED / f"{source}.toml" if source in shipped_studies() else Path(source)
    if not path.exists():
        raise CuemarkError(f"{source}: is neither a file nor one of {', '.join(shipped_studies())}")
    data = stored.read_bytes(path)
    with stored.blaming(path):
        is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        table = tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
        return study_from_table(table, path.parent)


def quick_study(
    model: str = "",
    *,
    scheme: str = "default",
    marked: Sequence[int] = (40,),
    documents: int = 100,
    recipe: str | None = None,
    epochs: int | None = None,
    seed: int = 1,
    min_words: int = 50,
    max_words: int = 0,
) -> Study:
    """Make a study with one training run for each size in `marked`, and audits that are cheap.

    Args:
        model: The hub id or folder of the model that is fine-tuned.
        scheme: A scheme's name or file.
        marked: How many documents are marked, in each run.
        documents: How many are trained on in all.
        recipe: `notebook` unless it is given, or `raw-text`, `author`, `paper` or `small`.
        epochs: Instead of the recipe's.
        seed: Draws the documents and the keys.
        min_words: Shorter documents are left out.
        max_words: Longer documents are cut. 0 keeps them whole.

    Returns:
        A study for `rehearse`.

    Raises:
        CuemarkError: If a value is out of range.

    Example:
        >>> [run.name for run in quick_study("./model", marked=[5, 10]).runs]
        ['marked-5', 'marked-10']
    """
    marks = {size: [{"scheme": scheme, "documents": size}] for size in marked}
    table = {
        "version": FORMAT_VERSION,
        "model": model,
        "recipe": recipe or "notebook",
        "seeds": [seed],
        "min_words": min_words,
        "max_words": max_words,
        "training": {} if epochs is None else {"epochs": epochs},
        "measuring": {"generations": 32, "candidates": 20, "ranking_challenges": 3},
        "runs": [{"name": f"marked-{n}", "documents": documents, "marks": marks[n]} for n in marks],
    }
    with stored.blaming("the rehearsal"):
        study = study_from_table(table, Path())
    earlier = RECIPES["small"] if epochs is None else replace(RECIPES["small"], epochs=epochs)
    return study if recipe else replace(study, earlier_recipe=earlier)


def study_from_table(table: Mapping[str, Any], folder: Path) -> Study:
    """Build a study from parsed TOML. Scheme files are looked for in `folder`."""
    rest = dict(table)
    version = rest.pop("version", 1)
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"this cuemark reads studies of version 1 to {FORMAT_VERSION}")
    recipe_name = rest.pop("recipe", "notebook" if version > 2 else "small")
    if not isinstance(recipe_name, str) or recipe_name not in RECIPES:
        raise ValueError(f"'recipe' must be one of {', '.join(RECIPES)}")
    training = _checked(Recipe, rest.pop("training", {}), "[training]")
    measuring = Measuring(**_checked(Measuring, rest.pop("measuring", {}), "[measuring]"))
    runs = tuple(_run(each, folder, version) for each in stored.field(rest, "runs", list))
    if not runs or len({run.name for run in runs}) < len(runs):
        raise ValueError("a study needs [[runs]] with different names")
    del rest["runs"]
    recipe = replace(RECIPES[recipe_name], **training)
    return Study(runs, recipe, measuring, **_checked(Study, rest, "the study"))


def _run(table: Any, folder: Path, version: int) -> Run:
    given = _checked(Run, table, "[[runs]]")
    name, documents = stored.field(table, "name", str), stored.field(table, "documents", int)
    if not re.fullmatch(r"\w[\w.-]{0,60}", name):
        raise ValueError(f"the run name {name!a} names a folder: use letters, digits, - and _")
    marks = tuple(_marks(each, folder, version) for each in stored.field(table, "marks", list))
    marked = sum(each.documents * each.count for each in marks)
    if not 0 < marked <= documents:
        raise ValueError(f"the run '{name}' marks {marked} of its {documents} documents")
    given["marks"] = marks
    return Run(**given)


def _marks(table: Any, folder: Path, version: int) -> Marks:
    given = _checked(Marks, table, "'marks'")
    if stored.field(table, "documents", int) < 1:
        raise ValueError("each entry of 'marks' needs at least 1 document")
    named = table.get("scheme", "default")
    if named in homoglyphs.VARIANTS:
        given.update(scheme=None, label=named)
        return Marks(**given)
    # In version 1, `default` is the scheme that is now called `dense`.
    default = "default" if version > 1 else "dense"
    if isinstance(named, dict):
        scheme = Scheme.from_changes(named, default)
    else:
        named = default if named == "default" else str(named)
        scheme = Scheme.load(named if named in BUILT_IN else folder / named)
    given.update(scheme=scheme, label=scheme.label if version > 1 else scheme.name)
    return Marks(**given)


def _checked(kind: type, table: Any, place: str) -> dict[str, Any]:
    """Return the table's values, each of the type of its field's default, and none negative."""
    if not isinstance(table, dict):
        raise ValueError(f"{place} must be a table")
    defaults = {each.name: each.default for each in fields(kind) if each.default is not None}
    for name, value in table.items():
        if name not in defaults:
            raise ValueError(f"{place} has no setting {name!a}; it has {', '.join(defaults)}")
        if defaults[name] is not MISSING and not _is_like(value, defaults[name]):
            raise ValueError(f"'{name}' in {place} must be a value like {defaults[name]!r}")
    return {
        name: tuple(value) if isinstance(value, list) else value for name, value in table.items()
    }


def _is_like(value: Any, example: Any) -> bool:
    if isinstance(example, tuple):
        item = example[0] if example else 1
        return bool(value) and type(value) is list and all(_is_like(v, item) for v in value)
    if type(example) in (int, float):
        return type(value) in (int, type(example)) and value >= 0
    return type(value) is type(example)
