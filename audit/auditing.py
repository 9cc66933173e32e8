"""An audit from start to finish, and what one would cost."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace

from cuemark import CuemarkError, Document, Key, ReadOptions, read_documents
from cuemark._support.atomic import StrPath
from cuemark._support.wording import counted
from cuemark.files.read import READER_VERSION, needs_extraction

from .detection import known_tests
from .detection.base import Cost, rough_tokens
from .detection.terms import FORMAT_VERSION, Memory
from .evidence.bundle import Bundle, difference
from .evidence.disclosures import Disclosures
from .models.interface import (
    Access,
    AdaptingModel,
    CallableModel,
    Model,
    Needs,
    ScoringModel,
    TracingModel,
)
from .plan import Plan, with_access, with_excerpts
from .session import Notify, carry_out
from .settings import AUTO, BOTH, Settings
from .verdict import Verdict

Marked = StrPath | Iterable[str | Document]
AnyModel = Model | Callable[[str], str | None] | StrPath

_SAMPLING = ("temperature", "top_p", "top_k", "max_tokens")


def audit(
    marked: Marked,
    key: Key | StrPath,
    model: AnyModel,
    output: StrPath,
    settings: Settings | None = None,
    options: ReadOptions | None = None,
    *,
    notify: Notify = lambda message: None,
) -> Verdict:
    """Audit a model and leave the evidence in a folder. Called again, it resumes.

    Args:
        marked: The text as it was published: a file, a folder or the texts themselves.
        key: The owner's key, or its file.
        model: A hub id or folder, a function from a prompt to a text, or any `Model`.
        output: The folder for the evidence.
        settings: The test and its choices. The default is the reply test.
        options: How to read the files of `marked`.
        notify: Gets what a user should know on the way, one line at a time.

    Returns:
        The verdict, which is also in the folder as `verdict.json` and `report.html`.

    Raises:
        CuemarkError: If the text lacks the mark, the folder holds another audit, the model cannot
            be reached, or the service was once sent what this test must keep secret.

    Example:
        >>> audit("marked.jsonl", "owner.key", lambda prompt: " and so on.", "checked").verdict
        'not-detected'
    """
    model, bundle = _as_model(model), Bundle(output)
    earlier = bundle.stored_plan()
    begun = earlier if bundle.is_begun() else None
    version = begun.version if begun else FORMAT_VERSION
    plan = draft_plan(marked, key, model, settings, options, version)
    if begun and _was_read_differently(begun, marked, options):
        plan = replace(plan, excerpts=begun.excerpts)
    if begun and not begun.is_local and begun.excerpts_with_other_marks():
        notify(
            "this audit was begun by an earlier release, and its prompts hold characters of "
            "another mark: no audit of this service with that mark's key will prove anything"
        )
    if not begun and (earlier is None or difference(earlier, plan)):
        plan = _settled(plan, model, notify)
    return carry_out(plan, model, bundle, notify)


def _was_read_differently(earlier: Plan, marked: Marked, options: ReadOptions | None) -> bool:
    """Another release may have extracted other text from the same files, and its plan stands."""
    is_other_reader = earlier.source.get("reader") != READER_VERSION
    return (
        is_other_reader
        and isinstance(marked, str | os.PathLike)
        and needs_extraction(marked, options)
    )


def estimate_cost(
    marked: Marked,
    key: Key | StrPath,
    model: AnyModel,
    settings: Settings | None = None,
    options: ReadOptions | None = None,
) -> Cost:
    """Say what an audit would cost, without asking or writing anything.

    A token is put at 4 bytes of text, or 1 byte of a mark. What a server can do is not known
    without asking it, so the estimate is for the dearest way.

    Args:
        marked: The text as it was published: a file, a folder or the texts themselves.
        key: The owner's key, or its file.
        model: The model, in any form that `audit` takes.
        settings: The test and its choices. The default is the reply test.
        options: How to read the files of `marked`.

    Returns:
        The numbers of requests and of tokens.

    Raises:
        CuemarkError: If the text lacks the mark, or the budget is too small for the test.

    Example:
        >>> estimate_cost("marked.jsonl", "owner.key", lambda prompt: "").most_requests
        130
    """
    model = _as_model(model)
    costs = costs_by_way(draft_plan(marked, key, model, settings, options), model)
    return max(costs.values(), key=lambda cost: cost.most_requests)


def costs_by_way(plan: Plan, model: Model) -> dict[str, Cost]:
    """The cost for each way in which the model may turn out to take bets."""
    _refuse_if_void(plan)
    ways = {"": _access_without_probe(plan, model)}
    if isinstance(model, AdaptingModel) and _takes_bets(plan):
        ways = {
            name: replace(access, api=ways[""].api, dialect={})
            for name, access in model.ways(len(plan.key.scheme.alphabet)).items()
            if plan.settings.bets in (AUTO, access.bets)
        }
    costs = {}
    for name, access in ways.items():
        try:
            costs[name] = _cost(with_access(plan, access))
        except CuemarkError:
            if not costs and name == [*ways][-1]:
                raise
    return costs


def _cost(plan: Plan) -> Cost:
    fewest, most, prompts, output = plan.tests[-1].cost()
    prompts += sum(rough_tokens(each.prompt, plan.key.scheme.characters) for each in plan.probes)
    output += len(plan.probes) * plan.sampling.max_tokens
    return Cost(fewest, most + len(plan.probes), prompts, output)


def _as_model(model: AnyModel) -> Model:
    if isinstance(model, str | os.PathLike):
        from .models.local import LocalModel

        return LocalModel(model)
    return model if isinstance(model, Model) else CallableModel(model)


def draft_plan(
    marked: Marked,
    key: Key | StrPath,
    model: Model,
    settings: Settings | None,
    options: ReadOptions | None,
    version: int = FORMAT_VERSION,
) -> Plan:
    """All of the plan that needs no request."""
    key, settings = key if isinstance(key, Key) else Key.load(key), settings or Settings()
    documents: Iterable[Document]
    if isinstance(marked, str | os.PathLike):
        documents, source = read_documents(marked, options), f"{marked}"
    else:
        numbered = enumerate(marked, 1)
        documents = (Document(f"text {n}", d) if isinstance(d, str) else d for n, d in numbered)
        source = "the marked text"
    reading = {"reader": READER_VERSION, "options": asdict(options or ReadOptions())}
    plan = Plan(key, model.identity(key.scheme.alphabet), settings, version=version, source=reading)
    holds_syllables = False

    def watched() -> Iterator[Document]:
        nonlocal holds_syllables
        for document in documents:
            holds_syllables = holds_syllables or bool(key.watermark.find(document.text))
            yield document

    plan = with_excerpts(replace(plan, memory=_memory(plan), name=secrets.token_hex(8)), watched())
    usable = [test for test in plan.tests if plan.excerpts[test.part]]
    if not usable:
        advice = "was it marked with another?"
        if holds_syllables and not _takes_bets(plan):
            advice = "it has pieces of the mark but no whole pass, so try --test stepwise"
        raise CuemarkError(f"{source}: holds no challenge of this key: {advice}")
    if len(usable) < len(plan.tests):
        # A text that was cut before its replies, or edited all over, still serves one of the two.
        (test,) = usable
        excerpts = {test.part: plan.excerpts[test.part]}
        plan = replace(plan, settings=replace(settings, test=test.name), excerpts=excerpts)
    return plan


def _memory(plan: Plan) -> Memory:
    if plan.is_local:
        return Memory.WEIGHTS
    if plan.settings.stateless:
        return Memory.DECLARED_STATELESS
    if plan.settings.test == BOTH:
        raise CuemarkError(
            "the stepwise test would tell a service what the reply test must keep secret: "
            "choose one, or declare --stateless if you run the server"
        )
    record = Disclosures(plan.key, plan.model)
    if record.path is None:
        return Memory.UNRECORDED
    return Memory.CUE_SENT if record.most_sent() else Memory.NEVER_SENT


def _takes_bets(plan: Plan) -> bool:
    return any("bets" in test.options for test in plan.tests)


def _refuse_if_void(plan: Plan) -> None:
    if plan.memory == Memory.CUE_SENT:
        Disclosures(plan.key, plan.model).refuse_beyond(plan.key.scheme.cue_length)


def _settled(plan: Plan, model: Model, notify: Notify) -> Plan:
    _refuse_if_void(plan)
    if isinstance(model, AdaptingModel):
        given = plan.settings
        access = model.probe(
            Needs(
                given.api,
                plan.sampling,
                given.bets if _takes_bets(plan) else None,
                len(plan.key.scheme.alphabet),
                given.max_queries,
                limit_is_fixed=given.max_tokens is not None,
                scheme=plan.key.scheme,
            )
        )
    else:
        access = _access_without_probe(plan, model)
    if isinstance(model, TracingModel) and _takes_bets(plan):
        access = replace(access, views=[view.value for view in model.views])
    plan = with_access(plan, access)
    plan.rules()
    for note in (*access.notes, *_warnings(plan)):
        notify(note)
    return plan


def _warnings(plan: Plan) -> list[str]:
    warnings = [f"'{name}' has no effect on this audit" for name in _unread_settings(plan)]
    if plan.base and not _takes_bets(plan):
        warnings.append(
            f"the base model, {plan.base.get('name')}, is not asked: only the stepwise test has a "
            "control, so a detection will not show that the fine-tuning brought the mark"
        )
    if plan.memory == Memory.NEVER_SENT and not _takes_bets(plan):
        warnings.append(
            f"the {plan.settings.test} test gives this service the cue, which holds much of the "
            "evidence of a later stepwise test: to keep that, run --test stepwise instead"
        )
    audits = {each.audit for each in Disclosures(plan.key, plan.model).read()}
    if len(audits) > plan.settings.earlier_tries:
        warnings.append(
            f"this key's record has {counted(len(audits), 'earlier audit')} of this service: "
            "if any was of this model, p holds only with --earlier-tries"
        )
    return warnings


def _unread_settings(plan: Plan) -> list[str]:
    """Which way of asking a server takes, and so which settings count, shows only by now."""
    unread = {name for test in known_tests().values() for name in test.options}
    unread.difference_update(*(test.options for test in plan.tests))
    given = plan.settings
    for is_read, names in (
        (plan.access.bets == "samples", ("samples",)),
        (given.test != "stepwise" or plan.access.bets == "samples", _SAMPLING),
        (given.api == "chat", ("instruction",)),
        ("reply" in given.shares, ("statistics",)),
        (given.test == BOTH, ("reply_share",)),
        (not plan.is_local, ("stateless",)),
    ):
        unread.update(() if is_read else names)
    return [name for name in given.unusual() if name in unread]


def _access_without_probe(plan: Plan, model: Model) -> Access:
    given = plan.settings
    scores = isinstance(model, ScoringModel) and given.bets != "samples"
    if given.bets not in (AUTO, "probabilities" if scores else "samples") and not isinstance(
        model, AdaptingModel
    ):
        raise CuemarkError(f"this model cannot take bets by {given.bets}")
    return Access(
        api="completions" if given.api == AUTO else given.api,
        bets="probabilities" if scores else "samples",
        prefill="yes" if plan.is_local else "no",
        control=getattr(model, "control_name", "") if _takes_bets(plan) else "",
    )
