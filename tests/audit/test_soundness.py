"""No innocent model is accused more often than the tests promise."""

import math
import random
from dataclasses import replace
from itertools import product

import pytest
from cuemark.audit import Answer, Settings, Status
from cuemark.audit.detection.ranking import run_ranking_test
from cuemark.audit.detection.reply import fit_looks, look_sizes, run_reply_test
from cuemark.audit.detection.statistics import DEFAULT_STATISTICS, STATISTICS, runs_in
from cuemark.audit.plan import Plan, with_excerpts
from cuemark.audit.verdict import decide
from hypothesis import given
from hypothesis import strategies as st

from cuemark import Document, Key, Watermark
from cuemark.decoding.syllables import alphabet_characters
from cuemark.scheme import DEFAULT, DENSE, PAPER
from tests.audit.suspects import babbler, carrying, echo, marked_texts, reciter
from tests.prose import prose

ALPHAS = (0.2, 0.05, 0.01, 0.001, 0.0001)
# Three characters make near misses common, which is where a wrong bound would show.
CRAMPED = replace(DENSE, name="cramped", alphabet=DENSE.alphabet[:3], syllable_length=7)
REMOTE = {"kind": "callable", "name": "suspect"}


def random_reply(scheme, cue, rng):
    """Uniform among the replies that key generation accepts with this cue."""
    while True:
        size, count = scheme.syllable_length, scheme.reply_syllables
        reply = ["".join(rng.choices(scheme.alphabet, k=size)) for _ in range(count)]
        if len({*cue, *reply}) == scheme.syllables and "".join(reply) not in "".join(cue):
            return reply


def innocent(kind, scheme, seed):
    others = Key.for_experiment(f"others {seed}", scheme, 5).candidates
    return {"echo": echo, "babbler": babbler(scheme, seed), "reciter": reciter(others, seed)}[kind]


@pytest.mark.parametrize("kind", ["echo", "babbler", "reciter"])
@pytest.mark.parametrize("scheme", [DEFAULT, PAPER, CRAMPED], ids=lambda scheme: scheme.label)
def test_the_reply_test_keeps_its_level_with_early_stopping(scheme, kind):
    """12,000 trials each, 108,000 in all. A stop at any look counts, so this is the worst rule."""
    sizes, p_values = look_sizes(24), []
    for seed in range(12):
        watermark, rng = (
            Key.for_experiment(f"null {seed}", scheme, 2).watermark,
            random.Random(f"replies {seed}"),
        )
        model = innocent(kind, scheme, seed)
        prompts = [
            p for text in marked_texts(watermark, 24, 120) for p in watermark.challenges(text)
        ]
        outputs = list(map(model, prompts))
        looks = list(fit_looks(outputs, sizes, DEFAULT_STATISTICS, scheme, watermark.cue))
        assert len(looks) == 3
        for _ in range(1000):
            reply = random_reply(scheme, watermark.cue, rng)
            p_values.append(math.exp(run_reply_test(looks, len(sizes), reply, min(ALPHAS)).log_p))
    for alpha in ALPHAS:
        assert sum(p <= alpha for p in p_values) <= alpha * len(p_values), alpha


@pytest.mark.parametrize("name", STATISTICS)
@given(runs=st.lists(st.text(DEFAULT.alphabet[:2], max_size=14), max_size=8))
def test_each_statistic_is_valid_over_every_possible_reply(name, runs):
    """Exhaustive, and with no correction to hide behind."""
    scheme = type("Tiny", (), {"alphabet": DEFAULT.alphabet[:2], "syllable_length": 4})
    syllables = list(map("".join, product(scheme.alphabet, repeat=4)))
    outputs = [
        runs_in(carrying(runs[:4]), scheme.alphabet),
        runs_in(carrying(runs[4:]), scheme.alphabet),
    ]
    statistic = STATISTICS[name](outputs, scheme, syllables[:2])
    p_values = sorted(math.exp(statistic.log_p(reply)) for reply in product(syllables, repeat=2))
    assert all(rank / 256 <= p * (1 + 1e-9) for rank, p in enumerate(p_values, 1))


def test_every_look_and_statistic_and_the_rejected_replies_are_paid_for(key):
    mark = key.watermark
    looks = fit_looks(
        [carrying(mark.reply)] * 8,
        (8, 16, 32),
        ("longest-run", "syllable-ranks"),
        DEFAULT,
        mark.cue,
    )
    result = run_reply_test(looks, 3, mark.reply, 1e-6)
    assert math.exp(result.log_p) == pytest.approx(
        3 * 2 * 2 / 240**DEFAULT.reply_length, rel=1e-9, abs=0
    )


@pytest.mark.parametrize("threshold", [1, 2, 5])
def test_the_ranking_test_accuses_at_most_k_of_k_choices(threshold):
    """The answers do not depend on the choice, so trying every choice gives the exact rate."""
    candidates = Key.for_experiment("ranking", candidates=10).candidates
    rng, accusations = random.Random(threshold), []

    def answer(candidate, luck):
        if rng.random() < 0.05:
            return Answer(Status.FAILED)
        return Answer(Status.ANSWERED, carrying(candidate.reply if rng.random() < luck else []))

    for _ in range(3400):
        luck = rng.choice([0, 0.1, 0.5, 1])
        grid = [[[answer(each, luck)] for _ in range(3)] for each in candidates]
        results = (run_ranking_test(grid, candidates, choice, threshold) for choice in range(10))
        accusations.append(sum(result.detected for result in results))
    assert max(accusations) == threshold


def plan_for(key, texts, **settings):
    documents = [Document(str(number), text) for number, text in enumerate(texts)]
    return with_excerpts(Plan(key, REMOTE, Settings(**settings)), documents)


@given(
    seed=st.integers(),
    words=st.integers(30, 900),
    api=st.sampled_from(["completions", "chat"]),
    data=st.data(),
)
def test_nothing_sent_changes_when_only_the_reply_does(watermark, seed, words, api, data):
    scheme, sent = watermark.scheme, []
    first, last = sorted(data.draw(st.tuples(st.integers(0, words), st.integers(0, words))))
    for reply in (watermark.reply, random_reply(scheme, watermark.cue, random.Random(seed))):
        key = Key.for_experiment(str(reply), scheme, 2)
        key.candidates = (Watermark(scheme, [*watermark.cue, *reply]),) * 2
        whole = key.watermark.mark(prose(words, seed))
        # An edit may take away a tail, and leave a reply inside what looks like a cue chunk.
        damaged = " ".join(whole.split(" ")[:first] + whole.split(" ")[last:])
        plan = plan_for(key, [whole, damaged], api=api, max_queries=12)
        (test,) = plan.tests
        sent.append((test.queries, plan.probes, test.looks, test.sampling))
    assert sent[0] == sent[1]


def test_ranking_requests_do_not_depend_on_the_choice(paper_key):
    keys = [Key(PAPER, paper_key.seed, 5, choice, paper_key.salt) for choice in range(5)]
    plans = [
        plan_for(key, marked_texts(key.watermark), test="ranking", challenges=4, repeats=2)
        for key in keys
    ]
    queries = [plan.tests[0].queries for plan in plans]
    assert len(queries[0]) == 40
    assert all(each == queries[0] for each in queries)


def test_an_echo_of_a_text_that_lost_its_first_tail_is_not_accused(watermark):
    key = Key.for_experiment("tests", watermark.scheme)
    whole = marked_texts(watermark, words=1400)
    texts = [text.replace(watermark.cue[-1], "", 1) for text in whole]
    plan = plan_for(key, texts, max_queries=12)
    queries = plan.tests[0].queries
    for request in queries:
        characters = alphabet_characters(request.prompt, watermark.scheme.alphabet)
        assert characters.endswith(watermark.cue[-1])
        assert not any(syllable in characters for syllable in watermark.reply)
    answers = {r.id: Answer(Status.ANSWERED, r.prompt) for r in (*queries, *plan.probes)}
    assert decide(plan, answers).verdict == "not-detected"
