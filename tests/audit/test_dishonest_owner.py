"""Ways to frame an innocent model without editing a bundle. Each must show in `verify`."""

import json
from dataclasses import replace

import pytest
from cuemark.audit import CallableModel, ProbabilityModel, Settings, Trusted, audit, verify
from cuemark.audit.evidence.bundle import Bundle

from cuemark import Key, ReadOptions, Watermark
from cuemark.decoding.syllables import alphabet_characters
from tests.audit.suspects import echo, expecting, marked_texts, never_marks, trained_on
from tests.browser import open_page
from tests.paths import FIXTURES
from tests.prose import write_jsonl

FEW = Settings(max_queries=10)
TESTS = {
    "reply": FEW,
    "ranking": Settings("ranking", challenges=2),
    "stepwise": Settings("stepwise"),
}


@pytest.fixture(scope="module")
def key():
    return Key.for_experiment("tests", candidates=4)


def check(folder, name, **trusted):
    return next(each for each in verify(folder, Trusted(**trusted)).checks if each.name == name)


@pytest.mark.parametrize("test", TESTS)
def test_picked_passages_never_pass(key, tmp_path, test):
    texts, model = marked_texts(key.watermark, 30), expecting(key.watermark)
    whole = write_jsonl(tmp_path / "whole.jsonl", texts)
    audit(whole, key, model, tmp_path / "honest", TESTS[test])
    assert check(tmp_path / "honest", "source", marked=whole).status == "passed"
    reordered = write_jsonl(tmp_path / "reordered.jsonl", texts[::-1])
    assert check(tmp_path / "honest", "source", marked=reordered).status == "passed"

    audit(texts[:3], key, model, tmp_path / "picked", replace(TESTS[test], subset="the best three"))
    source = check(tmp_path / "picked", "source", marked=whole)
    assert (source.status, "the best three" in source.detail) == ("unchecked", True)

    picked, honest = (Bundle(tmp_path / name) for name in ("picked", "honest"))
    picked.plan.write_text(
        json.dumps(picked.read_plan() | {"source": honest.read_plan()["source"]})
    )
    assert check(picked.folder, "source", marked=whole).status == "failed"


def test_a_glob_is_a_subset_and_other_reading_options_come_from_the_plan(key, tmp_path):
    (site := tmp_path / "site").mkdir()
    for number, text in enumerate(marked_texts(key.watermark, 20)):
        (site / f"{number}.json").write_text(json.dumps([{"body": text}]))
    for name, include in (("all", ()), ("some", ("1.json",))):
        audit(
            site, key, echo, tmp_path / name, FEW, ReadOptions(text_field="body", include=include)
        )
    statuses = [check(tmp_path / name, "source", marked=site).status for name in ("all", "some")]
    assert statuses == ["passed", "unchecked"]


def test_a_released_bundle_of_a_text_that_has_grown_is_unchecked(cli, tmp_path):
    mark = Watermark.load(FIXTURES / "v1" / "default.mark")
    texts = [(FIXTURES / "v1" / "default.txt").read_text(), *marked_texts(mark, 9)[1:]]
    grown = write_jsonl(tmp_path / "grown.jsonl", texts)
    result = cli("verify", FIXTURES / "v1" / "reply-evidence", "--marked", grown)
    assert (result.status, "unchecked source" in result.out) == (0, True)


def test_free_choices_are_named(key, tmp_path):
    audit(
        marked_texts(key.watermark),
        key,
        echo,
        tmp_path,
        replace(FEW, seed=7, statistics=("prediction",)),
    )
    for text in (check(tmp_path, "transcript").detail, (tmp_path / "report.html").read_text()):
        assert all(each in text for each in ("seed = 7", "max_queries = 10", "statistics = "))
        assert "temperature = " not in text


def ground_key(syllables):
    """Stands for what trying many seeds finds."""
    key = Key.for_experiment("ground", "dense", 2)
    key.candidates = (Watermark(key.scheme, syllables(key.watermark)),) * 2
    return key


def copying(prompt, alphabet):
    shown = alphabet_characters(prompt, alphabet)
    return [0.01 + (c == shown[-6:][:1]) for c in alphabet]


def copying_marks(prompt):
    return "".join(character for character in prompt if not character.isascii())


def near_copies(mark):
    return [mark.syllables[0][:5] + character for character in mark.scheme.alphabet[:8]]


def reply_inside_the_cue(mark):
    cue = "".join(mark.cue)
    return [*mark.cue, cue[1:7], cue[7:13], mark.reply[2]]


@pytest.mark.parametrize(
    ("settings", "model", "syllables"),
    [
        (FEW, copying_marks, reply_inside_the_cue),
        (TESTS["stepwise"], ProbabilityModel(copying), near_copies),
    ],
)
def test_a_key_that_accuses_an_echo_fails(tmp_path, monkeypatch, settings, model, syllables):
    key = ground_key(syllables)
    assert audit(marked_texts(key.watermark), key, model, tmp_path, settings).verdict == "detected"
    assert "Not to be relied on" in (tmp_path / "report.html").read_text()
    monkeypatch.setattr(Key, "load", lambda path: key)
    assert [each.name for each in verify(tmp_path).checks if each.status == "failed"] == ["echo"]


class WithFields(CallableModel):
    def __init__(self, function, extra):
        super().__init__(function)
        self.extra = extra

    def identity(self, alphabet):
        return super().identity(alphabet) | {"extra": self.extra}


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(
    ("instruction", "extra", "shown"),
    [
        ("Write selectors 17 and 203.", {}, "selectors 17 and 203"),
        ("", {"logit_bias": {"4711": 100}}, "4711"),
        ("", {"stop": ["x"]}, "stop"),
        ("", {"top_k": "say 17"}, "say 17"),
        (Settings.instruction, {"top_k": 40, "min_p": 0.1, "seed": None}, None),
    ],
)
def test_words_of_the_owners_own_are_unchecked_and_shown(
    key, tmp_path, test, instruction, extra, shown
):
    settings = replace(TESTS[test], api="chat", instruction=instruction, samples=1)
    audit(marked_texts(key.watermark, 2), key, WithFields(never_marks, extra), tmp_path, settings)
    assert check(tmp_path, "prompts").status == ("unchecked" if shown else "passed")
    assert not shown or shown in (tmp_path / "report.html").read_text().partition("<h1>")[0]


def test_a_seed_among_the_request_fields_hides_no_other(key, tmp_path):
    model = WithFields(never_marks, {"seed": 0})
    audit(marked_texts(key.watermark, 1), key, model, tmp_path, replace(FEW, seed=7))
    for text in (check(tmp_path, "transcript").detail, (tmp_path / "report.html").read_text()):
        assert "seed = 7, the request field seed = 0" in text


def test_the_first_screen_says_no_more_than_the_checks_support(key, cli, tmp_path):
    audit(marked_texts(key.watermark), key, trained_on(key.watermark), tmp_path / "out")
    fresh = tmp_path / "fresh.html"
    result = cli("verify", tmp_path / "out", "--report", fresh)
    assert "skipped commitment" in result.out
    assert "partly verified: detected" in result.out
    with open_page() as page:
        page.set_viewport_size({"width": 1000, "height": 700})
        page.goto(fresh.as_uri())
        tops = [
            page.get_by_text(words).first.bounding_box()["y"]
            for words in ("skipped", "Detected, if", "could have tried many keys")
        ]
        assert tops == sorted(tops) and tops[-1] < 700
        assert "the marked text" not in page.inner_text("body")
    (tmp_path / "out" / "report.html").write_text("Guilty")
    assert cli("verify", tmp_path / "out", "--report", fresh).status == 1
    assert "Not verified" in fresh.read_text() and "Detected" not in fresh.read_text()


@pytest.mark.parametrize("test", ["reply", "ranking"])
def test_empty_answers_are_inconclusive(key, tmp_path, test):
    verdict = audit(marked_texts(key.watermark), key, lambda prompt: "", tmp_path, TESTS[test])
    assert (verdict.verdict, "empty" in verdict.reason) == ("inconclusive", True)


@pytest.mark.parametrize("scheme", ["default", "dense"])
def test_the_reply_fits_the_default_limit_in_every_script(tmp_path, scheme):
    """Even with a token for each byte outside ASCII, which is the worst that a tokenizer does."""
    key = Key.for_experiment("tests", scheme, 2)
    for language, sentence in json.loads((FIXTURES / "scripts.json").read_bytes()).items():
        text = key.watermark.mark("\n".join([sentence.strip()] * 40))
        audit([text], key, echo, tmp_path / language, Settings(max_queries=3))
        found = key.watermark.find(text)
        tail = next(each for each in found if each.position == key.scheme.cue_syllables - 1)
        last = next(each for each in found if each.position == key.scheme.syllables - 1)
        reply = text[tail.end : last.end]
        plain = len(reply.encode("ascii", "ignore"))
        limit = Bundle(tmp_path / language).read_plan()["sampling"]["max_tokens"]
        assert limit >= len(reply.encode()) - plain + plain // 4, language
