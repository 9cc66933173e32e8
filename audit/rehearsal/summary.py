"""A rehearsal's results as Markdown tables, which also read well in a terminal."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from cuemark import stored

from ..detection.sources import OWN, SEQUEL, SHIFT, WEIGHTS

_SOURCES = (OWN, SHIFT, WEIGHTS, SEQUEL)
_BASELINE = ("z_score_per_document", "empirical_p")
_TESTS = ("stepwise_test", "reply_test", "ranking_test")


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    if not rows:
        return ""
    cells = [list(map(str, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    padded = (map(str.ljust, row, widths) for row in cells)
    return "".join(f"| {' | '.join(row)} |\n" for row in padded)


def rows_of(results: stored.Record, part: str) -> Iterator[stored.Record]:
    """Yield each of the runs' `marks` or `controls`, with the facts of its run."""
    for run in results["runs"]:
        facts = {"run": f"{run['name']}/{run['seed']}", "training_documents": run["documents"]}
        facts["text"] = run.get("text")
        yield from (facts | {"watermarks": run["watermarks"]} | row for row in run[part])


def _outcome(test: stored.Record | None) -> str:
    return f"{test['verdict']}, p={test['p_value']:.1g}" if test else "not run"


def _mark_row(row: stored.Record) -> list[object]:
    low, high = row["hit_rate_95"]
    return [
        *(row[name] for name in ("run", "scheme", "documents", "epoch")),
        f"{row['hits']}/{row['generations']}",
        f"{row['hit_rate']:.2f} ({low:.2f}-{high:.2f})",
        f"{row['miss_probability']:.1g}",
        _outcome(row["reply_test"]),
        row["reply_test"]["queries_needed"] or "-",
        _outcome(row.get("ranking_test")),
    ]


def _bet_row(row: stored.Record, epochs: int) -> list[object]:
    test = row["stepwise_test"]
    text, won = row["text"], test.get("sources", {})
    return [
        *(row[name] for name in ("run", "scheme", "documents")),
        f"{text['marked_words']}/{text['unmarked_words']}",
        f"{text['token_shares'][row['mark']]:.1%}",
        f"{row['epoch']}{' (clean)' * (row['epoch'] > epochs)}",
        f"{test['log10_e']:.1f}",
        *(f"{won[name]:.1f}" if name in won else "-" for name in _SOURCES),
        f"{test['log10_e_reply_only']:.1f}",
        _outcome(test),
        _outcome(row.get("reply_test")),
    ]


def _reach(rows: list[stored.Record], test: str) -> str:
    """From how many documents on a test found every mark."""
    found = {row["documents"]: True for row in rows if test in row}
    for row in rows:
        if test in row and row[test]["verdict"] != "detected":
            found[row["documents"]] = False
    name = f"the {test.replace('_', ' ')}"
    missed = max((size for size, always in found.items() if not always), default=0)
    if sure := [size for size in found if size > missed]:
        return f"{name} detected the mark from {min(sure)} documents"
    hits = sum(test in row and row[test]["verdict"] == "detected" for row in rows)
    how = "did not always detect it" if hits else "did not detect it"
    return f"{name} {how}, even with {missed} documents"


def _sentences(last: list[stored.Record]) -> list[str]:
    groups = defaultdict(list)
    for row in last:
        groups[row["scheme"], row["training_documents"]].append(row)
    sentences = []
    for (scheme, total), rows in groups.items():
        if tests := [test for test in _TESTS if any(test in row for row in rows)]:
            reaches = "; ".join(_reach(rows, test) for test in tests)
            sentences.append(f"With '{scheme}' among {total:,} documents, {reaches}.")
    return sentences


def _rates(results: stored.Record) -> str:
    last = [row for row in rows_of(results, "marks") if row["epoch"] == results["recipe"]["epochs"]]
    lines = []
    for test in _TESTS:
        if verdicts := [row[test]["verdict"] for row in last if test in row]:
            found = verdicts.count("detected")
            lines.append(f"True positives, {test.replace('_', ' ')}: {found} of {len(verdicts)}.")
    if controls := [row["verdict"] for row in rows_of(results, "controls")]:
        lines.append(
            f"False positives, reply test: {controls.count('detected')} of {len(controls)}."
        )
    bets = (row.get("stepwise_test") for row in rows_of(results, "controls"))
    if controls := [each["verdict"] for each in bets if each]:
        found = controls.count("detected")
        lines.append(f"False positives, stepwise test: {found} of {len(controls)}.")
    if ranked := [row["ranking_test"] for row in last if "ranking_test" in row]:
        others = len(ranked) * (results["measuring"]["candidates"] - 1)
        hit = sum(each["counterfactuals_hit"] for each in ranked)
        lines.append(f"Counterfactuals with a hit: {hit} of {others}.")
    return "".join(f"{line}\n" for line in (*lines, *_sentences(last)))


def summarise(results: stored.Record) -> str:
    """Write a rehearsal's results as Markdown tables, and say from how many documents on it found.

    Args:
        results: What `rehearse` returned, or `results.json` holds.

    Returns:
        The text of `summary.md`.

    Example:
        >>> print(summarise(rehearse("corpus.jsonl", study, "out")))  # doctest: +SKIP
    """
    rows = list(rows_of(results, "marks"))
    about = ["run/seed", "scheme", "documents", "epoch"]
    measures = ["hits", "hit rate (95%)", "miss prob.", "reply test", "queries", "ranking test"]
    baselines = [
        [
            *(row[name] for name in ("run", "scheme", "documents", "epoch")),
            f"{row['baseline']['z_score']:.1f}",
            *(
                format(row["baseline"][name], ".2g") if name in row["baseline"] else "-"
                for name in _BASELINE
            ),
            "detected" if row["baseline"]["detected"] else "not-detected",
        ]
        for row in rows
        if "baseline" in row
    ]
    controls = [
        [
            row["run"],
            row["scheme"],
            row["control"],
            f"{row['hits']}/{row['queries']}",
            _outcome(row),
        ]
        for row in rows_of(results, "controls")
    ]
    lengths = [*about[:3], "words, marked/not", "share of tokens", "epoch"]
    epochs = results["recipe"]["epochs"]
    parts = (
        _table(
            [*lengths, "log10 E", *_SOURCES, "reply only", "stepwise test", "reply test"],
            [_bet_row(row, epochs) for row in rows if "stepwise_test" in row],
        ),
        _table(about + measures, [_mark_row(row) for row in rows if "hits" in row]),
        _table([*about, "loss z-score", "per document", "empirical p", "z < -2"], baselines),
        _table(["run/seed", "scheme", "control", "hits", "reply test"], controls),
        _rates(results),
    )
    return "\n".join(filter(None, parts))
