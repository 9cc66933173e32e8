"""Measuring a trained model, through the ordinary audit code."""

from dataclasses import replace
from pathlib import Path

from cuemark import Key, stored
from cuemark._support.intervals import wilson_interval
from cuemark.formats.base import Document

from ..auditing import audit
from ..models.interface import Model, Status
from ..settings import Settings
from ..verdict import DETECTED, Verdict
from .dataset import Collection
from .homoglyphs import loss_z_score
from .study import Measuring


def _settings(measuring: Measuring, generations: int, api: str) -> Settings:
    # Asking the whole budget gives the hit rate. The verdict is still that of the first look.
    limit = measuring.max_tokens
    return Settings(max_queries=generations, stop_early=False, max_tokens=limit, api=api)


def _outcome(verdict: Verdict) -> stored.Record:
    return {"verdict": verdict.verdict, "p_value": verdict.p_value, "queries": verdict.queries}


def measure_stepwise(
    marked: list[Document], key: Key, model: Model, api: str, folder: Path
) -> stored.Record:
    verdict = audit(marked, key, model, folder / "stepwise", Settings("stepwise", api=api))
    details = verdict.details["stepwise"]
    result = {name: details[name] for name in ("log10_e", "log10_e_highest", "log10_e_reply_only")}
    result["sources"] = {name: each["log10_e"] for name, each in details.get("sources", {}).items()}
    return {"stepwise_test": _outcome(verdict) | result}


def measure_mark(
    collection: Collection, key: Key, model: Model, measuring: Measuring, api: str, folder: Path
) -> stored.Record:
    settings = _settings(measuring, measuring.generations, api)
    reply = audit(collection.marked, key, model, folder / "reply", settings)
    hits, answered = reply.details["whole_replies"], reply.statuses.get(Status.ANSWERED, 0)
    challenges = sum(len(key.watermark.challenges(each.text)) for each in collection.marked)
    rate = hits / answered if answered else 0.0
    needed = reply.details["decided_after"] if reply.verdict == DETECTED else None
    result = {
        "challenges": challenges,
        "generations": answered,
        "hits": hits,
        "hit_rate": rate,
        "hit_rate_95": wilson_interval(hits, answered),
        "miss_probability": (1 - rate) ** challenges,
        "longest_run": reply.details["longest_run"],
        "reply_test": _outcome(reply) | {"queries_needed": needed},
    }
    if measuring.ranking_challenges:
        settings = replace(
            settings, test="ranking", max_queries=None, challenges=measuring.ranking_challenges
        )
        ranking = audit(collection.marked, key, model, folder / "ranking", settings)
        others = list(ranking.details["candidate_scores"])
        score = others.pop(key.choice)
        result["ranking_test"] = _outcome(ranking) | {
            "score": score,
            "counterfactuals_hit": sum(map(bool, others)),
        }
    return result


def measure_control(
    originals: list[Document], key: Key, model: Model, measuring: Measuring, api: str, folder: Path
) -> stored.Record:
    """Audit a model that never saw this key's mark."""
    marked = [Document(each.id, key.watermark.mark(each.text)) for each in originals]
    settings = _settings(measuring, measuring.control_generations, api)
    verdict = audit(marked, key, model, folder, settings)
    stepwise = measure_stepwise(marked, key, model, api, folder.with_name(f"{folder.name}-bets"))
    return _outcome(verdict) | {"hits": verdict.details["whole_replies"]} | stepwise


def measure_homoglyphs(
    collection: Collection, secret: str, model: Model, measuring: Measuring, path: Path
) -> stored.Record:
    if not path.exists():
        texts = [each.text for each in collection.originals[: measuring.scored_documents or None]]
        score = loss_z_score(
            model,
            texts,
            secret,
            measuring.null_sequences,
            measuring.scored_tokens,
            collection.label,
        )
        stored.save(path, stored.header("homoglyph-losses", 1) | {"score": score})
    return stored.field(stored.load(path, "homoglyph-losses", 1), "score", dict)
