"""The stepwise test's part of the report."""

from cuemark import stored

from .base import Curve, Section, power_of_ten
from .sources import OWN, SEQUEL, SHIFT, WEIGHTS
from .terms import Terms

_SOURCES = {
    OWN: "the model's own answers",
    SHIFT: "their shift from the base model",
    WEIGHTS: "the change of the weights",
    SEQUEL: "that change, with what follows each character",
}


def contributions(details: stored.Record) -> list[str]:
    """A line for each source of bets: what it won, or why it could not be used."""
    unused, lines = details.get("unused_sources", {}), []
    for name, words in _SOURCES.items() if "sources" in details else ():
        if name in unused:
            lines.append(f"{words}: not used, because {unused[name]}")
        elif name in details["sources"]:
            lines.append(f"{words}: {_times(details['sources'][name]['log10_e'])} the stake")
    return lines


def describe(details: stored.Record, plan: Terms, threshold: float) -> Section:
    scheme = plan.key.scheme
    start = scheme.cue_length if details["null"] == "reply" else 0
    lines = {"this model": details["curve"]}
    paragraphs = [
        f"The audit went through the hidden {'reply' if start else 'mark'} one character "
        "at a time. Each time it showed the model the text up to that point, placed a bet on "
        f"which of the {len(scheme.alphabet)} possible characters the model expected, and "
        "only then revealed the true one.",
        "The bets are fair: a model that never saw the mark cannot expect to gain, and its "
        "line below stays flat or falls. The dashed line is how far the stake must grow to "
        f"rule out luck. It ended at {_times(details['log10_e'])} what it began with, and at "
        f"{_times(details['log10_e_reply_only'])} on the reply alone.",
        "The service had been sent the cue before, so only the reply counts: the verdict "
        "assumes only that it never saw the reply."
        if start
        else "Every character counts: the verdict assumes only that an innocent model saw "
        "neither the cue nor the reply.",
    ]
    if won := contributions(details):
        paragraphs.append(
            "The stake is shared equally among the sources that the bets are made from, and the "
            "line is their mean. Each one's share ended as follows."
        )
        paragraphs += [f"{line[0].upper()}{line[1:]}." for line in won]
    if control := details.get("control"):
        lines["its base"] = control["curve"]
        name = (plan.base or {}).get("name") or plan.access.control
        paragraphs.append(
            f"As a control, the base model {name} took the same bets. "
            f"Its stake ended at {_times(control['log10_e'])} what it began with."
        )
    return Section(
        "The stepwise test",
        "predicted the hidden characters one after another, each before it was shown",
        paragraphs,
        curve=Curve(lines, threshold, start, scheme.cue_length),
    )


def _times(power: float) -> str:
    return f"{10**power:.3g} times" if abs(power) < 2.9 else f"about {power_of_ten(power)} times"
