"""The checks on the model that the suspect was made from."""

from collections.abc import Callable, Iterable

from cuemark import CuemarkError, Document

from ..detection.base import Answers, Kind
from ..detection.stepwise import CONTROL_LEVEL
from ..detection.terms import Memory
from ..models.interface import Access, View
from ..plan import Plan, with_excerpts
from ..settings import Settings
from ..verdict import DETECTED, Outcome
from .checks import SkippedError, UncheckedError, base_in_words, hash_of, recorded_control
from .copies import Copies
from .replay import Replay, differs

_INHERITED = "so this does not point to the fine-tuning, and the text may be fitted to the key"


def run_control(copies: Copies, documents: Callable[[], Iterable[Document]]) -> float:
    """The p-value of the verifier's base in a stepwise audit of its own, whatever the owner ran."""
    audited = copies.plan

    def p_value(api: str) -> float:
        given = audited.settings
        plan = Plan(
            audited.key,
            {"kind": "local", "drops": []},
            Settings("stepwise", api=api, instruction=given.instruction, seed=given.seed),
            Access(api, bets="probabilities", prefill=audited.access.prefill, views=[View.OWN]),
            audited.memory if audited.cue_is_known else Memory.WEIGHTS,
            audited.excerpts,
        )
        if "passages" not in plan.excerpts:
            plan = with_excerpts(plan, documents())
        if not plan.excerpts["passages"]:
            raise UncheckedError("the published text has no passage for the base to bet on")
        (finding,) = Replay(plan, copies.ask_base).outcome({Kind.TRACE}, {}).findings
        if cause := finding.unanswered or finding.doubt:
            raise UncheckedError(f"your base could not take the bets: {cause}")
        return finding.p_value

    try:
        return p_value(audited.settings.api)
    except CuemarkError:
        if audited.settings.api != "chat":
            raise
        return p_value("completions")  # A base often has no chat template.


def check_control(outcome: Outcome, copies: Copies, own_p: Callable[[], float]) -> str:
    """`own_p` runs the verifier's base."""
    if outcome.verdict.verdict != DETECTED:
        return "only a detection needs a control"
    recorded = recorded_control(outcome)
    is_recorded_clean = recorded is not None and recorded > CONTROL_LEVEL
    if copies.base is None:
        if recorded is None and copies.plan.base:
            raise UncheckedError(
                f"the model is made from {base_in_words(copies.plan)}, which the owner's record "
                "leaves out of the bets: give it with --base-model"
            )
        if recorded is None:
            raise SkippedError("no base model took the same bets: give one with --base-model")
        said = f"by the owner's record the base model scores p = {recorded:.2g}"
        if is_recorded_clean:
            raise SkippedError(f"{said}: give your own copy with --base-model")
        raise UncheckedError(f"{said}, {_INHERITED}")
    p_value = own_p()
    said = f"your copy of the base model scores p = {p_value:.2g}"
    if p_value > CONTROL_LEVEL:
        return f"{said}: it does not know the mark"
    # The square is a margin that no difference of hardware crosses.
    if is_recorded_clean and copies.has_the_owners_base and p_value < CONTROL_LEVEL**2:
        raise ValueError(f"{said}, but the owner's record of the same model has {recorded:.2g}")
    raise UncheckedError(f"{said}, {_INHERITED}")


def check_base(plan: Plan, answers: Answers, outcome: Outcome, copies: Copies) -> str:
    """Whoever supplies the base can subtract the mark from it, and so frame any model."""
    named = base_in_words(plan)
    if copies.base is None:
        raise UncheckedError(
            f"the verdict rests on the owner's copy of {named}: "
            "give one from its maker with --base-model"
        )
    if not copies.has_the_owners_base:
        own = copies.base_fingerprint
        said = f"the verdict rests on {named}, and yours has {hash_of(own)}"
        if ("sha256" in own) == ("sha256" in (plan.base or {})):
            raise ValueError(said)
        raise UncheckedError(f"{said}: a hub's revision and a folder's hash cannot be compared")
    if not (copies.model and plan.is_local):
        # No other check replays what the owner says that the base answered.
        again = Replay(plan, copies.ask_base).outcome({Kind.CONTROL, Kind.TRACE_BASE}, answers)
        if differs(outcome, again):
            raise ValueError(f"the base's own probabilities differ: {again.verdict}")
    return f"your copy is the one that the verdict rests on: {named}"
