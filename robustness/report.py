"""The robustness report as a page and as a terminal table."""

import json
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from cuemark import Watermark, stored
from cuemark._support.pages import render_page
from cuemark.characters import code_point, code_point_ranges
from cuemark.decoding.show import labelled_pieces

from .check import NOT_RUN, Check
from .sample import Pair

_EXCERPT = 900
_BY_CHARACTER = ("tokenizers", "pdf", "channels")

#: Of its 130 characters, by the paper and its authors' files. They tested no variation selector.
PAPER_OBSERVATIONS = (
    ("GitHub, Wikipedia, LinkedIn, Reddit", "all 130; escaped in the page source of the last two"),
    ("DeepSeek chat", "all 130"),
    ("Le Chat", "all 130; from a file, as escapes"),
    ("ChatGPT", "32 typed and 33 from a file; no tag character"),
    ("Copying from a PDF", "Evince and Gmail 20, Chrome 19, Acrobat 6, Firefox none"),
)


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def interval(record: stored.Record, name: str) -> str:
    bounds = record.get(f"{name}_interval")
    return f"{100 * bounds[0]:.0f}–{100 * bounds[1]:.0f}" if bounds else ""


def full_note(check: stored.Record) -> str:
    notes = [check["note"], "deletes the guard, which is harmless" * _loses_only_guard(check)]
    if "documents_lost" in check:
        lines = f" and {check['lines_lost']} lines" if "lines_lost" in check else ""
        notes[:0] = [
            f"{check['documents_kept_unmarked']}/{check['documents']} kept unmarked",
            f"the mark costs {check['documents_lost']} of them{lines}",
        ]
    return "; ".join(filter(None, notes))


def _loses_only_guard(check: stored.Record) -> bool:
    return bool(check["guard_removed"] and not check["removed"])


def terminal_table(report: stored.Record) -> str:
    rows = [("check", "status", "removed", "intact", "95%", "in order", "")]
    for check in report["checks"]:
        name = check["name"] + ("" if check["required"] else " *")
        removed = "-" if check["status"] == NOT_RUN else str(len(check["removed"]))
        intact, in_order = percent(check["challenges_intact"]), percent(check["documents_in_order"])
        bounds = interval(check, "challenges_intact").replace("–", "-")
        rows.append((name, check["status"], removed, intact, bounds, in_order, full_note(check)))
    width = max(len(row[0]) for row in rows)
    layout = f"{{:{width}}}  {{:12}} {{:>7}} {{:>7}} {{:>7}} {{:>8}}  {{}}"
    lines = [layout.format(*row).rstrip() for row in rows]
    if not all(check["required"] for check in report["checks"]):
        lines.append("* for information: it does not count toward the verdict")
    lines.append("")
    for each in report["answers"].values():
        lines.append(f"{each['question']} {each['answer']} {each['reason']}".rstrip())
    return "\n".join([*lines, *(f"- {each}" for each in report["advice"])])


def _heat_map(report: stored.Record, alphabet: str) -> stored.Record:
    """One column per stage or other check, and one row per run of characters with the same fate."""
    groups: dict[str, list[stored.Record]] = {}
    for check in report["checks"]:
        if "stages" in check:
            groups[check["name"]] = check["stages"]
        elif check["removed"] or (check["group"] in _BY_CHARACTER and check["name"] != "search"):
            groups.setdefault(check["group"], []).append(check)
    columns = [column for group in groups.values() for column in group]

    def fates(character: str) -> list[str]:
        name = code_point(character)
        return [
            "lost"
            if name in each.get("removed", ())
            else each["status"]
            if each["status"] in (NOT_RUN, "stand-in")
            else "kept"
            for each in columns
        ]

    by_row = groupby(alphabet, fates) if len(alphabet) > 16 else ((fates(c), c) for c in alphabet)
    rows = [(code_point_ranges("".join(characters)), cells) for cells, characters in by_row]
    return {"groups": groups, "columns": columns, "rows": rows}


def render_report(
    report: stored.Record, watermark: Watermark, example: Pair, checks: Sequence[Check]
) -> str:
    def excerpt(text: str) -> list[tuple[str, str]]:
        opening = text if len(text) <= _EXCERPT else text[:_EXCERPT].rsplit(" ", 1)[0] + " …"
        return list(labelled_pieces(opening, watermark))

    return render_page(
        Path(__file__).parent / "templates" / "report.html",
        report=report,
        percent=percent,
        interval=interval,
        full_note=full_note,
        scheme_name=watermark.scheme.label,
        groups={name: list(each) for name, each in groupby(report["checks"], itemgetter("group"))},
        curves=[check for check in report["checks"] if "curve" in check],
        pictures={c.name: c.exhibit for c in checks if c.group == "readers" and c.exhibit},
        heat=_heat_map(report, watermark.scheme.alphabet),
        pipelines=[check for check in report["checks"] if "stages" in check],
        tokenizers=[check for check in report["checks"] if "inflation" in check],
        example_id=example.id,
        before=excerpt(example.marked.text),
        afters={c.name: c.exhibit and excerpt(c.exhibit) for c in checks if c.group == "pipelines"},
        observations=PAPER_OBSERVATIONS,
        scheme_file=json.dumps(report["surviving_scheme"], indent=2),
    )
