"""Files written by a release must open for ever. Never regenerate the fixtures."""

import json
import shutil

import pytest
from cuemark.audit import CallableModel, Settings, Trusted, audit, verify
from cuemark.audit.evidence.bundle import Bundle
from cuemark.audit.evidence.disclosures import Disclosures
from cuemark.audit.rehearsal import load_study, runner, summarise

from cuemark import CuemarkError, Key, Scheme, Watermark, read_documents, scan, stored, unmark
from cuemark.issuer import Issuer, accept_grant, check_log, issued_keygen, read_log
from cuemark.issuer.log import load_entry
from cuemark.issuer.request import Request
from cuemark.keys import load_commitment
from tests.audit.released_rules import audits
from tests.paths import FIXTURES
from tests.prose import prose


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "v1", tmp_path / "v1"))


@pytest.mark.parametrize("name", ["default", "paper"])
def test_keys(name):
    key = Key.load(f"{name}.key")
    assert key.watermark == Watermark.load(f"{name}.mark")
    assert key.commitment == load_commitment(f"{name}.commit")


def test_scheme():
    assert Scheme.load("scheme.json") == Key.load("default.key").scheme


@pytest.mark.parametrize("name", ["default.txt", "paper.txt", "default.html", "default.pdf"])
def test_marked_text(name):
    mark = Watermark.load(name.split(".")[0] + ".mark")
    assert scan(name, mark).challenges == 1
    unmark(name, name, mark)
    (restored,), (original,) = read_documents(name), read_documents("original.txt")
    assert restored.text.split() == original.text.split()


@pytest.mark.parametrize(
    ("name", "trusted", "verdict"),
    [
        ("reply", Trusted("default.commit", "issuer", "log.jsonl", "default.txt"), "detected"),
        ("negative", Trusted("default.commit", marked="default.txt"), "not-detected"),
        ("ranking", Trusted("paper.commit", marked="paper.txt"), "detected"),
    ],
)
def test_evidence(name, trusted, verdict):
    result = verify(f"{name}-evidence", trusted)
    assert result.ok, result.checks
    assert result.verdict.verdict == verdict


def test_a_released_audit_resumes_only_with_its_own_text():
    key, before = Key.load("default.key"), verify("reply-evidence").verdict
    settings = Settings(test="reply", statistics=("longest-run", "syllable-ranks", "prediction"))

    def resume(marked):
        model = CallableModel(lambda prompt: pytest.fail("it asked again"), "partial")
        return audit(marked, key, model, "reply-evidence", settings)

    assert resume("default.txt") == resume("default.html") == before
    with pytest.raises(CuemarkError, match="a different marked text"):
        resume([key.watermark.mark(prose())])


def test_issuer_data():
    issuer, head = Issuer("issuer"), load_entry("head.json")
    assert check_log(read_log("log.jsonl"), issuer.public_key, head).watermarks == 8
    assert issuer.grant(Request.load("open.request")) == load_entry("open.grant")
    assert accept_grant("open", "open.grant").count == 4
    assert issued_keygen("new", "issuer", "Fixture Press").receipt["grant"]["owner_grants"] == 3
    assert issuer.check(head).watermarks == 108


def test_rehearsal_files():
    assert load_study("study.toml").runs[0].documents == 126
    assert "m6-step8" in summarise(stored.load("rehearsal/results.json", "rehearsal", 1))


def test_outputs_keep_their_fields(cli):
    def read(path):
        return json.loads(stored.read_bytes(path))

    scanned = json.loads(cli("scan", "default.txt", "--mark", "default.mark", "--json").out)
    assert scanned.items() >= read("scan.json").items()
    cli("robustness", "original.txt", "--mark", "default.mark", "-o", "out", "--only", "channels")
    now, then = read("out/report.json"), read("robustness.json")
    assert now.keys() >= then.keys()
    assert now["checks"][0].items() >= then["checks"][0].items()


V2 = FIXTURES / "v2" / "audit"


def test_version_2_keys_schemes_and_text(tmp_path):
    key = Key.load(V2 / "default.key")
    assert key.watermark == Watermark.load(V2 / "default.mark")
    assert key.commitment == load_commitment(V2 / "default.commit")
    assert key.scheme == Scheme.load(V2 / "scheme.json") == Scheme.load(V2 / "partial-scheme.json")
    assert scan(V2 / "marked.jsonl", key.watermark).marked == 3
    unmark(V2 / "marked.jsonl", tmp_path / "plain.jsonl", key.watermark)
    assert (tmp_path / "plain.jsonl").read_bytes() == (V2 / "original.jsonl").read_bytes()
    assert Request.load(V2 / "open.request").scheme == key.scheme
    assert load_study(V2 / "study.toml").runs[0].marks[0].scheme == key.scheme
    assert Disclosures(key, {"kind": "callable", "name": "expecting"}).most_sent() == 2


def open_checks(folder, marked):
    trusted = Trusted(V2 / "default.commit", marked=marked, authority_cert=V2 / "authority.pem")
    checks = verify(V2 / folder, trusted).checks
    return {name: status for name, status, _ in checks if status in ("failed", "unchecked")}


@pytest.mark.parametrize("name", ["stepwise", "samples", "reply"])
def test_version_2_evidence(name):
    assert open_checks(f"{name}-evidence", V2 / "marked.jsonl") == {"scores": "unchecked"}
    assert verify(V2 / f"{name}-evidence").verdict.verdict == "detected"


def test_the_bundles_of_a_dishonest_owner():
    marked = V2 / "marked.jsonl"
    assert open_checks("broken/picked", marked)["source"] == "unchecked"
    assert open_checks("broken/dictated", marked)["prompts"] == "unchecked"
    assert open_checks("broken/copied", V2 / "broken" / "other-text.jsonl")["digest"] == "failed"
    ground = verify(V2 / "broken" / "ground").checks
    assert [check.name for check in ground if check.status == "failed"] == ["echo"]
    assert verify(V2 / "broken" / "empty").verdict.verdict == "inconclusive"


V2_RULES = FIXTURES / "v2-rules"


@pytest.mark.parametrize("name", sorted(each.parent.name for each in V2_RULES.glob("*/plan.json")))
def test_version_2_is_verified_and_resumed_by_its_own_rules(tmp_path, name):
    bundle = Bundle(shutil.copytree(V2_RULES / name, tmp_path / name))
    key, recorded = Key.load(bundle.opening), bundle.read_verdict()
    result = verify(bundle.folder, Trusted(marked=V2_RULES / "marked.jsonl"))
    assert result.ok, result.checks
    lines = bundle.answers.read_text().splitlines(True)
    bundle.answers.write_text("".join(lines[: len(lines) // 2]))
    (model, settings), notes = audits(key.watermark)[name], []
    marked = V2_RULES / "marked.jsonl"
    resumed = audit(marked, key, model, bundle.folder, settings, notify=notes.append)
    assert (resumed.reason, resumed.queries) == (recorded["reason"], recorded["queries"])
    assert resumed.p_value == pytest.approx(recorded["p_value"], abs=0)
    assert any("another mark" in note for note in notes) == settings.stateless


def test_a_control_that_version_2_let_the_owner_silence_is_shown(tmp_path):
    result = verify(V2_RULES / "silenced-control", report=tmp_path / "fresh.html")
    assert "base model" not in result.verdict.reason
    assert ("control", "unchecked") in [check[:2] for check in result.checks]
    assert "<h1>Detected in the base model too" in (tmp_path / "fresh.html").read_text()


V3 = FIXTURES / "v3"


def test_version_3_evidence_from_the_weights():
    result = verify(V3 / "weights-evidence", Trusted(marked=V3 / "marked.jsonl"))
    details = result.verdict.details["stepwise"]
    assert (result.verdict.verdict, details["rule"]) == ("detected", "mixture-2")
    assert details["sources"]["weights"]["log10_e"] == pytest.approx(10.795, abs=1e-3)
    assert {"scores", "base"} <= set(result.open) and "source" not in result.open


def test_version_3_evidence_with_sequels():
    details = verify(V3 / "sequel-evidence").verdict.details["stepwise"]
    assert details["detected"]
    assert details["sources"]["sequel"]["log10_e"] == pytest.approx(10.458, abs=1e-3)


def test_version_3_study_and_rehearsal_inputs():
    recipe = load_study(V3 / "study.toml").recipe
    assert (recipe.lora_rank, recipe.epochs, recipe.overflow) == (16, 1, "packed")
    assert runner._read_inputs(V3 / "rehearsal")["recipe"]["answer_words"] == 300
