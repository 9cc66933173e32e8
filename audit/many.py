"""Auditing many suspects at once, and paying for their number."""

import json
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from cuemark import CuemarkError, Key, ReadOptions, stored
from cuemark._support.atomic import StrPath

from .auditing import Marked, audit, draft_plan
from .evidence.bundle import Bundle
from .models.interface import Model, ProbabilityModel
from .session import Notify
from .settings import Settings
from .suspects import Suspect, find_suspects, in_turn
from .verdict import INCONCLUSIVE, Verdict

SUMMARY, _KIND, FORMAT_VERSION = "suspects.json", "audit-suspects", 1
FAILED = "failed"


@dataclass(frozen=True)
class SuspectResult:
    """One row of the table that `audit_many` returns: one suspect under one key.

    Args:
        model: The suspect's name.
        key: The key's name.
        folder: Where the evidence is, within the output folder.
        verdict: That of its audit, or `failed` if it could not be audited.
        p_value: It has paid for all suspects and keys. It is None after a failure.
        log10_e: The highest stake of the stepwise test, as a power of ten, if that test ran.
        note: Why it failed or is inconclusive, or what limits a detection.

    Example:
        >>> SuspectResult("tuned", "owner", "tuned", "detected", 4e-9).verdict
        'detected'
    """

    model: str
    key: str
    folder: str
    verdict: str
    p_value: float | None = None
    log10_e: float | None = None
    note: str = ""


def audit_many(
    marked: Marked,
    keys: Key | StrPath | Iterable[Key | StrPath],
    models: StrPath | Iterable[StrPath | Model],
    output: StrPath,
    settings: Settings | None = None,
    options: ReadOptions | None = None,
    *,
    base_model: StrPath | None = None,
    device: str | None = None,
    dtype: str | None = None,
    batch_size: int = 16,
    notify: Notify = lambda message: None,
) -> list[SuspectResult]:
    """Audit several models, each into a folder of its own. Called again, it resumes.

    Every p-value is multiplied by the number of suspects, those that fail included, and of keys.
    Each base model is loaded once, and a suspect is freed before the next one loads.

    Args:
        marked: The text as it was published: a file, a folder or the texts themselves.
        keys: The owner's key or its file, or several.
        models: Hub ids, models' folders, GGUF files, folders of models, or `Model` objects.
        output: The folder for the evidence, and for the table as `suspects.json`.
        settings: The test and its choices. The default is the stepwise test alone.
        options: How to read the files of `marked`.
        base_model: The model that all the named suspects were tuned from.
        device: As for `LocalModel`.
        dtype: As for `LocalModel`.
        batch_size: As for `LocalModel`.
        notify: Gets what a user should know on the way, one line at a time.

    Returns:
        A row for each suspect and key, the strongest first, and those that failed last.

    Raises:
        CuemarkError: If the text lacks a key's mark, or the folder holds another audit.

    Example:
        >>> rows = audit_many("marked.jsonl", "owner.key", "./models", "all")  # doctest: +SKIP
    """
    texts = marked if isinstance(marked, str | os.PathLike) else list(marked)
    named = named_keys([keys] if isinstance(keys, Key | str | os.PathLike) else keys)
    suspects = find_suspects([models] if isinstance(models, str | os.PathLike) else models, notify)
    paid = paying(settings or Settings.usual("stepwise"), len(named), len(suspects))
    _check_text(texts, named.values(), paid, options)
    table = _Table(Path(output), suspects, named, paid)

    def examine(suspect: Suspect, opened: Callable[[], Model]) -> None:
        model = None
        for name, key in named.items():
            row = SuspectResult(suspect.name, name, table.folder_of(suspect, name), FAILED)
            try:
                model = model or opened()
                verdict = audit(
                    *(texts, key, model, Path(output, row.folder), paid, options),
                    notify=lambda message: notify(f"{suspect.name}: {message}"),
                )
            except CuemarkError as error:
                table.add(replace(row, note=str(error).removeprefix(f"{suspect.name}: ")))
            else:
                table.add(_concluded(row, verdict))

    turns = in_turn(suspects, base_model, device=device, dtype=dtype, batch_size=batch_size)
    for number, (suspect, opened) in enumerate(turns, 1):
        notify(f"suspect {number} of {len(suspects)}: {suspect.name}")
        table.save()
        examine(suspect, opened)
    table.save()
    return table.rows


def named_keys(given: Iterable[Key | StrPath]) -> dict[str, Key]:
    """Each key by the name of its folder of evidence."""
    keys = [each if isinstance(each, Key) else Key.load(each) for each in given]
    if not keys:
        raise CuemarkError("give at least one key")
    if len({key.commitment for key in keys}) < len(keys):
        raise CuemarkError("the same key is given twice")
    stems = [Path(key.path or "key").stem for key in keys]
    if len(set(stems)) < len(stems):
        stems = [f"{stem}-{number}" for number, stem in enumerate(stems, 1)]
    return dict(zip(stems, keys, strict=True))


def paying(settings: Settings, keys: int, suspects: int) -> Settings:
    """A caller may declare more tries than these, but never fewer."""
    return replace(
        settings, keys=max(keys, settings.keys), suspects=max(suspects, settings.suspects)
    )


class _Weights(ProbabilityModel):
    def identity(self, alphabet: str) -> stored.Record:
        return {"kind": "local", "name": self.name}


def _check_text(
    texts: Marked, keys: Iterable[Key], settings: Settings, options: ReadOptions | None
) -> None:
    """A fault of the text is no suspect's, and must show before any model is asked."""
    for key in keys:
        draft_plan(texts, key, _Weights(lambda prompt, alphabet: []), settings, options)


def _concluded(row: SuspectResult, verdict: Verdict) -> SuspectResult:
    bets = verdict.details.get("stepwise", {})
    reservation = "".join(verdict.reason.partition(", but ")[1:]).removeprefix(", ")
    return replace(
        row,
        verdict=verdict.verdict,
        p_value=verdict.p_value,
        log10_e=bets.get("log10_e_highest"),
        note=verdict.reason if verdict.verdict == INCONCLUSIVE else reservation,
    )


class _Table:
    """The summary file. It fixes the suspects before the first query, so none comes unpaid."""

    def __init__(
        self, output: Path, suspects: Sequence[Suspect], keys: dict[str, Key], settings: Settings
    ) -> None:
        self._output = output
        self._has_several_keys = len(keys) > 1
        self._terms: stored.Record = {
            "suspects": sorted(each.label for each in suspects),
            "keys": {name: key.commitment for name, key in keys.items()},
            "settings": json.loads(json.dumps(asdict(settings))),
        }
        self.rows: list[SuspectResult] = []
        self._refuse_another_audit()

    def _refuse_another_audit(self) -> None:
        output = self._output
        if output.exists() and not output.is_dir():
            raise CuemarkError(f"{output}: is a file, but an audit writes a folder")
        journals = (*output.glob("*/answers.jsonl"), *output.glob("*/*/answers.jsonl"))
        if not any(Bundle(each).is_begun() for each in (output, *(j.parent for j in journals))):
            return
        if not (output / SUMMARY).exists():
            raise CuemarkError(f"{output}: holds another audit: choose another folder")
        earlier, _ = read_summary(output / SUMMARY)
        # A later release may have more settings than were recorded.
        earlier["settings"] = self._terms["settings"] | earlier["settings"]
        if changed := [name for name, now in self._terms.items() if now != earlier[name]]:
            raise CuemarkError(
                f"{output}: holds an audit with other {changed[0]}: choose another folder, "
                "and give every suspect again, so that p pays for all that were tried"
            )

    def folder_of(self, suspect: Suspect, key: str) -> str:
        return f"{suspect.label}/{key}" if self._has_several_keys else suspect.label

    def add(self, row: SuspectResult) -> None:
        self.rows.append(row)
        self.rows.sort(key=lambda each: (each.p_value is None, each.p_value, -(each.log10_e or 0)))

    def save(self) -> None:
        self._output.mkdir(parents=True, exist_ok=True)
        record = self._terms | {"rows": list(map(asdict, self.rows))}
        stored.save(self._output / SUMMARY, stored.header(_KIND, FORMAT_VERSION) | record)


def read_summary(path: StrPath) -> tuple[stored.Record, list[SuspectResult]]:
    """Return what was fixed before the first query, and the rows so far."""
    record = stored.load(path, _KIND, FORMAT_VERSION)
    with stored.blaming(path):
        kinds: dict[str, type[object]] = {"suspects": list, "keys": dict, "settings": dict}
        terms = {name: stored.field(record, name, kind) for name, kind in kinds.items()}
        try:
            return terms, [SuspectResult(**row) for row in stored.field(record, "rows", list)]
        except TypeError:
            raise ValueError("its 'rows' are malformed") from None
