"""Which models a user's names stand for, and opening them so that each base loads once."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cuemark import CuemarkError
from cuemark._support.atomic import StrPath

from .models.interface import Model

_LONGEST_LABEL = 100


class Suspect(NamedTuple):
    """`label` names its folder of evidence. `model` is None for one that is yet to be loaded."""

    name: str
    label: str
    model: Model | None


def is_folder_of_models(name: StrPath) -> bool:
    return bool(_members(Path(name)))


def _members(folder: Path) -> list[Path]:
    if not folder.is_dir():
        return []
    from .models.checkpoints import models_in

    found = models_in(folder)
    is_one_gguf = len(found) == 1 and found[0].is_file() and found[0].parent == folder
    return [] if is_one_gguf or found == [folder] else found


def find_suspects(
    models: Iterable[StrPath | Model], notify: Callable[[str], None]
) -> list[Suspect]:
    """A folder of models stands for each of them. A model that is named twice counts once."""
    found: dict[object, tuple[str, Model | None]] = {}
    for given in models:
        if not isinstance(given, str | os.PathLike):
            found[id(given)] = (str(given.identity("")["name"]), given)
            continue
        members = _members(Path(given))
        for name in [str(each) for each in members] or [os.fspath(given)]:
            found.setdefault(_place(name), (name, None))
        for inner in sorted(Path(given).glob("[!.]*")) if members else ():
            if inner.is_dir() and not any(each.is_relative_to(inner) for each in members):
                notify(f"{inner} holds no model, so it is no suspect")
    if not found:
        raise CuemarkError("give at least one model")
    places = [name if model else os.path.abspath(name) for name, model in found.values()]
    pairs = zip(found.values(), labels(places), strict=True)
    return [Suspect(name, label, model) for (name, model), label in pairs]


def _place(name: str) -> str:
    """The same for every spelling of a path."""
    return os.path.realpath(name) if os.path.exists(name) else name


def labels(names: Sequence[str]) -> list[str]:
    """A folder's name for each path: as many of its last parts as tell it from the others."""
    parts = [re.split(r"[/\\]+", name.strip("/\\")) for name in names]
    chosen = [""] * len(names)
    for length in range(1, max(map(len, parts)) + 1):
        for index in _ambiguous(chosen):
            # No dot: a label must be neither hidden nor the name of a file beside it.
            plain = re.sub(r"[^\w-]+", "_", "-".join(parts[index][-length:]))
            chosen[index] = plain[-_LONGEST_LABEL:]
    while ambiguous := _ambiguous(chosen):
        for index in ambiguous:
            chosen[index] += f"-{index + 1}"
    return chosen


def _ambiguous(chosen: Sequence[str]) -> list[int]:
    # Many file systems ignore case.
    counts = Counter(each.casefold() for each in chosen)
    return [index for index, each in enumerate(chosen) if not each or counts[each.casefold()] > 1]


def _same(model: Model) -> Model:
    return model


def in_turn(
    suspects: Sequence[Suspect], base_model: StrPath | None = None, **local: Any
) -> Iterator[tuple[Suspect, Callable[[], Model]]]:
    """Yield each suspect with a function that opens it. Keep no model past its turn."""
    for suspect in suspects:
        if suspect.model is not None:
            yield suspect, partial(_same, suspect.model)
    if not (waiting := [each for each in suspects if each.model is None]):
        return
    from .models.checkpoints import locate
    from .models.family import Family
    from .models.loading import free_memory

    by_base: dict[str, list[Suspect]] = defaultdict(list)
    for suspect in waiting:
        base = str(base_model or suspect.name)
        # What is wrong with a suspect shows again when it is opened.
        with suppress(CuemarkError):
            base = str(base_model or locate(suspect.name).weights)
        by_base[_place(base)].append(suspect)
    for place, members in by_base.items():
        with Family(base_model, **local) as family:
            # A base that is itself a suspect goes last, since generating changes its settings.
            for suspect in sorted(members, key=lambda each: _place(each.name) == place):
                is_base = _place(suspect.name) == place
                yield suspect, partial(family.open_base if is_base else family.open, suspect.name)
                free_memory()
