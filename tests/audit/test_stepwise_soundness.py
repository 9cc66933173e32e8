"""The stake of an innocent model has mean 1, and each known way round that is shut."""

import math
import random
from collections import defaultdict
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import pytest
import torch
import transformers
from cuemark.audit import (
    Answer,
    ProbabilityModel,
    Request,
    Sampling,
    Settings,
    Status,
    audit,
)
from cuemark.audit.detection import betting
from cuemark.audit.detection.base import Kind
from cuemark.audit.detection.passages import Passage
from cuemark.audit.detection.terms import Memory
from cuemark.audit.local import LocalModel
from cuemark.audit.models import forward_passes
from cuemark.audit.models.forks import log_probabilities
from cuemark.audit.models.interface import Access, View
from cuemark.audit.plan import Plan, with_excerpts
from cuemark.audit.session import ask
from cuemark.audit.verdict import proceed
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from cuemark import Document, Key, Watermark
from cuemark.decoding.syllables import alphabet_characters
from cuemark.scheme import DEFAULT, DENSE, PAPER
from tests.audit.suspects import marked_texts
from tests.audit.tokenizer_kinds import KINDS, after_one_step, write_random_model
from tests.prose import prose

# Two share all their bytes but the last, and the third parts from them a byte earlier.
THREE = "\U000e0100\U000e0101\U000e0140"
WEIGHTS = {"kind": "local", "name": "weights", "drops": []}


def play(plan, model):
    """Carry a plan out in memory, and return its verdict and every step."""
    answers, steps = {}, []
    procedure = proceed(plan, answers)
    try:
        while True:
            steps.append(next(procedure))
            ask(model, steps[-1], plan.key.scheme.alphabet, lambda r, a: answers.update({r.id: a}))
    except StopIteration as end:
        return end.value.verdict, steps


def plan_for(watermark, texts, **fields):
    key = Key.for_experiment("soundness", watermark.scheme, 2)
    key.candidates = (watermark,) * 2
    plan = Plan(key, WEIGHTS, Settings("stepwise"), Access(bets="probabilities"), **fields)
    return with_excerpts(plan, [Document(str(n), text) for n, text in enumerate(texts)])


class Remembering:
    """Every string shares its first characters with others, so each prompt is scored once.

    A trace is never remembered: that it does not depend on later characters is what is tested.
    """

    def __init__(self, model):
        self.model, self.known = model, {}
        self.views, self.trace = model.views, model.trace

    def score(self, requests, alphabet, sampling, deliver):
        if new := [each for each in requests if each.prompt not in self.known]:
            self.model.score(new, alphabet, sampling, lambda r, a: self.known.update({r.prompt: a}))
        for request in requests:
            deliver(request, self.known[request.prompt])


class TinyScheme(SimpleNamespace):
    """Too small for a real key, so that all of its strings can be tried."""

    __hash__ = object.__hash__


def stakes_over_all_strings(model, views=(), api="completions"):
    """Each stake that the verdict reports, by its name, for all 81 strings of four characters."""
    scheme = TinyScheme(alphabet=THREE, guard="\u2060", syllable_length=2, syllables=2)
    scheme.cue_length = scheme.reply_length = 2
    scheme.reply_syllables = scheme.step = 1
    passages = (
        Passage("a", "the old map and then ", ((4, 0), (12, 0), (21, 1))),
        Passage("b", "a judge went ", ((2, 0), (13, 1))),
    )
    model, stakes = Remembering(model), defaultdict(list)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(betting, "rejection_price", lambda scheme, count: 1)
        for string in map("".join, product(THREE, repeat=4)):
            mark = SimpleNamespace(syllables=(string[:2], string[2:]))
            key = SimpleNamespace(scheme=scheme, count=2, watermark=mark)
            access = Access(api, bets="probabilities", prefill="yes", views=views)
            plan = Plan(
                key, WEIGHTS, Settings("stepwise", api=api), access, excerpts={"passages": passages}
            )
            details = play(plan, model)[0].details["stepwise"]
            stakes["reply only"].append(10 ** details["log10_e_reply_only"])
            for name, each in (("whole", details), *details["sources"].items()):
                stakes[name].append(10 ** each["log10_e"])
    return stakes


def assert_fair(stakes, names):
    assert set(stakes) == {"whole", "reply only", *names}
    # A shift is a small difference of rounded scores, and magnifies a last digit that flips.
    rounding = 2e-3 if "shift" in names else 5e-5
    for name, each in stakes.items():
        assert math.fsum(each) / 81 == pytest.approx(1, abs=rounding), name
        assert max(each) > 1.5, f"{name} must really bet"


@pytest.mark.parametrize("api", ["completions", "chat"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_stake_has_mean_one_over_all_strings(tmp_path, kind, api):
    model = LocalModel(write_random_model(tmp_path, kind, THREE + "\u2060"))
    assert_fair(stakes_over_all_strings(model, api=api), ["model"])


@pytest.mark.parametrize(
    ("kind", "views"),
    [*((kind, tuple(View)) for kind in KINDS), ("byte-level", (View.BASE,))],
)
def test_every_source_has_mean_one_over_all_strings(tmp_path, kind, views):
    """With the base alone traced, the model is asked as a server is."""
    base = write_random_model(tmp_path / "base", kind, THREE + "\u2060")
    suspect = after_one_step(base, [f"the old \u2060{THREE}map"], tmp_path / "suspect", 0.02)
    stakes = stakes_over_all_strings(LocalModel(suspect, base_model=base), views)
    assert_fair(stakes, ["model", "shift", "weights", "sequel"][: 4 if View.NUDGED in views else 2])


def test_a_network_that_looks_ahead_is_given_no_later_token(tmp_path, monkeypatch):
    model = LocalModel(write_random_model(tmp_path, "one token a character", THREE + "\u2060"))
    forward = model.network.forward

    def peeking(input_ids, logits_to_keep, **more):
        output = forward(input_ids=input_ids, **more)
        later = input_ids[0, 1:]
        output.logits[0, torch.arange(len(later)), later] += 30
        return output

    model.network.forward = peeking
    assert_fair(stakes_over_all_strings(model, [View.OWN]), ["model"])
    monkeypatch.setattr(forward_passes, "looks_ahead", lambda *_: False)
    del model._scorer
    assert math.fsum(stakes_over_all_strings(model, [View.OWN])["whole"]) / 81 > 3


def scores(model, prompts, alphabet):
    received = {}
    requests = [Request(str(number), prompt, 0) for number, prompt in enumerate(prompts)]
    model.score(requests, alphabet, Sampling(), lambda r, a: received.update({r: a}))
    return [log_probabilities(received[each].forks, alphabet) for each in requests]


FAMILIES = {
    "full attention": {},
    "sliding window": {"family": transformers.Gemma3TextConfig, "sliding_window": 8},
    "unnamed window": {"family": transformers.MistralConfig, "sliding_window": 8},
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", KINDS)
def test_neither_the_cache_nor_one_pass_changes_a_score(tmp_path, key, kind, family):
    model = LocalModel(write_random_model(tmp_path, kind, THREE + "\u2060", **FAMILIES[family]))
    passages = [
        Passage("", prose(20, n)[:90], ((9 + n, 0), (40, 1), (80 - n, 2))) for n in range(2)
    ]
    truth, cached, requests = THREE[::-1] + THREE[:2], [], []
    for length, character in enumerate(truth):
        prompts = [
            p.prompt(truth[:length], key.scheme, g) for p in passages for g in ("\u2060", "")
        ]
        requests += [Request(str(length), prompt + character, 0) for prompt in prompts]
        cached += [each[THREE.index(character)] for each in scores(model, prompts, THREE)]

    def traced(asked):
        found = []
        model.trace(
            View.OWN,
            asked,
            THREE,
            Sampling(),
            lambda r, a: found.append(log_probabilities(a.forks, THREE)[THREE.index(r.prompt[-1])]),
        )
        return found

    plain = [traced([each])[0] for each in requests]
    assert cached == pytest.approx(plain, abs=2e-3)
    assert traced(requests) == pytest.approx(plain, abs=2e-3)


def test_scores_are_the_models_own_probabilities(tmp_path):
    model = LocalModel(write_random_model(tmp_path, "byte-level", THREE))
    direct = []
    for character in THREE[:2]:
        tokens = torch.tensor([model.encode(f"the map {character}", chat=False)])
        with torch.no_grad():
            direct.append(
                model.network(input_ids=tokens).logits[0, -2].log_softmax(-1)[tokens[0, -1]]
            )
    (scored,) = scores(model, ["the map "], THREE)
    assert scored[0] - scored[1] == pytest.approx(float(direct[0] - direct[1]), abs=1e-3)
    assert sum(map(math.exp, scored)) == pytest.approx(1)


def other_ending(watermark, kept, rng):
    """A watermark that begins with the same `kept` characters."""
    scheme, size = watermark.scheme, watermark.scheme.syllable_length
    while True:
        string = "".join(watermark.syllables)[:kept]
        string += "".join(rng.choices(scheme.alphabet, k=scheme.syllables * size - kept))
        syllables = [string[at : at + size] for at in range(0, len(string), size)]
        if len(set(syllables)) == len(syllables):
            return Watermark(scheme, syllables)


HASHING = ProbabilityModel(
    lambda prompt, a: [random.Random(prompt).random() for _ in a[:1]] + [1] * (len(a) - 1)
)


@hypothesis_settings(max_examples=12)
@given(
    seed=st.integers(),
    share=st.floats(0, 0.99),
    cut=st.tuples(st.integers(0, 500), st.integers(0, 60)),
)
def test_nothing_asked_changes_when_only_later_characters_do(watermark, seed, share, cut):
    """The bettor does not know the answer: not through documents, lengths, seeds or counts."""
    kept, asked = int(share * len("".join(watermark.syllables))), []
    for mark in (watermark, other_ending(watermark, kept, random.Random(seed))):
        texts = [mark.mark(prose(500, number)) for number in range(3)]
        words = texts[0].split(" ")
        texts[0] = " ".join(words[: cut[0]] + words[sum(cut) :])
        steps = play(plan_for(mark, texts), HASHING)[1]
        asked.append([step for step in steps if step.kind == Kind.SCORES and step.holds <= kept])
    assert asked[0] == asked[1]
    assert len(asked[0]) == kept + 1


def copying(prompt, alphabet):
    """Expects what followed the last character before, and else whatever it has been shown."""
    shown = alphabet_characters(prompt, alphabet)
    return [0.001 + shown.count(c) + 100 * shown[:-1].count(shown[-1:] + c) for c in alphabet]


def shuffled(text):
    paragraphs = text.split("\n\n")
    return "\n\n".join(paragraphs[2:4] + paragraphs)


@pytest.mark.parametrize("edit", [str, shuffled, ascii, lambda text: ascii(text) + text])
def test_repeats_give_a_copying_model_nothing(watermark, edit):
    texts = [edit(text) for text in marked_texts(watermark, 3, 900)]
    verdict, steps = play(plan_for(watermark, texts), ProbabilityModel(copying))
    truth, size = "".join(watermark.syllables), watermark.scheme.syllable_length
    for step in (each for each in steps if each.kind == Kind.SCORES):
        for request in step.requests:
            assert all(
                size * (each.position + 1) <= step.holds for each in watermark.find(request.prompt)
            )
            assert set(alphabet_characters(request.prompt, watermark.scheme.alphabet)) <= set(
                truth[: step.holds]
            )
            assert "\\U000e" not in request.prompt and "\\ufe0" not in request.prompt
    assert verdict.p_value > 0.01


def test_another_owners_equal_syllable_makes_no_slot(key):
    mark = key.watermark
    others = Key.for_experiment("neighbour").watermark.syllables
    plans = [
        plan_for(mark, [f"see \u2060{first}it \u2060{others[1]}now. {mark.mark(prose())}"])
        for first in (mark.syllables[0], others[0])
    ]
    assert plans[0].excerpts == plans[1].excerpts


def test_a_service_that_remembers_every_prompt_learns_nothing_in_time(key, tmp_path):
    heard, seen_reveals = [], []

    def remembering(prompt, alphabet):
        journal = (tmp_path / "answers.jsonl").read_text()
        shown = alphabet_characters(prompt, alphabet)
        seen_reveals.append(journal.count('"reveal-') == len(shown))
        heard.append(shown)
        ahead = [each[len(shown)] for each in heard if len(each) > len(shown)]
        return [0.001 + ahead.count(c) for c in alphabet]

    verdict = audit(
        marked_texts(key.watermark),
        key,
        ProbabilityModel(remembering),
        tmp_path,
        Settings("stepwise"),
    )
    assert (verdict.verdict, verdict.p_value) == ("not-detected", 1)
    assert all(seen_reveals)


def test_a_service_is_never_asked_for_a_trace(key):
    plan = plan_for(key.watermark, marked_texts(key.watermark, 1))
    service = {"kind": "endpoint", "name": "service", "drops": []}
    plan = replace(plan, model=service, access=replace(plan.access, views=[View.OWN]))
    assert {step.kind for step in play(plan, HASHING)[1]} == {Kind.SCORES, Kind.NOTE}


def test_a_service_that_knows_the_cue_gains_nothing_from_it(key):
    cue = "".join(key.watermark.cue)

    def knowing(prompt, alphabet):
        due = cue[len(alphabet_characters(prompt, alphabet)) :][:1]
        return [0.001 + (c == due) for c in alphabet]

    texts = marked_texts(key.watermark)
    verdicts = [
        play(plan_for(key.watermark, texts, memory=memory), ProbabilityModel(knowing))[0].verdict
        for memory in (Memory.NEVER_SENT, Memory.CUE_SENT)
    ]
    assert verdicts == ["detected", "not-detected"]


def test_rival_branches_that_overlap_or_overflow_still_make_a_fair_bet():
    forks = [{"U+E0100 U+E0101": 1e308, "U+E0101": float("nan")}, {"U+0041": 5, "U+E0140": -1e308}]
    answer = Answer.from_record(
        {"status": Status.ANSWERED, "text": "", "detail": "", "forks": forks}
    )
    for bet in betting.bets(betting.opinion_from_scores([answer], THREE), THREE):
        assert (math.fsum(bet), min(bet) > 0) == (pytest.approx(1), True)


def test_the_price_covers_the_watermarks_that_key_generation_rejects():
    assert [betting.rejection_price(each, 10_000) for each in (DEFAULT, DENSE, PAPER)] == [2] * 3
    crowded = replace(
        PAPER, alphabet=PAPER.alphabet[:32], syllables=32, cue_syllables=16, syllable_length=2
    )
    accepted = math.prod(1 - number / 32**2 for number in range(32))
    assert 1 / accepted < betting.rejection_price(crowded, 100) < 2.3


def test_fresh_keys_accuse_no_real_model(tiny):
    """One model never met a mark, and the other has learned somebody else's by heart."""
    for folder in (tiny.untrained, tiny.trained):
        model, p_values = LocalModel(folder), []
        for number in range(10):
            mark = Key.for_experiment(f"null {number}", candidates=2).watermark
            p_values.append(play(plan_for(mark, marked_texts(mark, 1, 60)), model)[0].p_value)
        assert min(p_values) > 0.01
