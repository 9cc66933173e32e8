import html
import json
import shutil
import subprocess
import sys

import pytest
from cuemark.audit import Settings, Trusted, audit, verify
from cuemark.audit.evidence.bundle import Bundle

from cuemark import Key
from cuemark.issuer import Issuer, issued_keygen
from tests.audit.suspects import (
    WithBase,
    carrying,
    echo,
    expecting,
    indifferent,
    marked_texts,
    trained_on,
)
from tests.prose import write_jsonl


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """An honest audit of an innocent model, with an issued key."""
    folder = tmp_path_factory.mktemp("case")
    issuer = Issuer.create(folder / "issuer")
    key = issued_keygen(folder / "owner", issuer.folder, "Press", candidates=5)
    write_jsonl(folder / "marked.jsonl", marked_texts(key.watermark))
    audit(
        folder / "marked.jsonl", key, echo, folder / "bundle", Settings(max_queries=18, api="chat")
    )
    issued_keygen(folder / "later", issuer.folder, "Press", candidates=5)
    issuer.export(folder / "log.jsonl")
    return folder


def edit(path, change):
    record = json.loads(path.read_text())
    change(record)
    path.write_text(json.dumps(record))


def edit_answers(bundle, change):
    entries = list(map(json.loads, bundle.answers.read_text().splitlines()))
    change(entries)
    bundle.answers.write_text("".join(json.dumps(entry) + "\n" for entry in entries))


def swap_key(bundle, key):
    bundle.opening.write_text(json.dumps(key.to_record()))
    bundle.commitment.write_text(json.dumps(key.commitment_record()))
    edit(bundle.plan, lambda plan: plan.update(commitment=key.commitment))


def prefix_prompt(bundle, text):
    edit(
        bundle.plan, lambda p: p["challenges"][0].update(prompt=text + p["challenges"][0]["prompt"])
    )


TAMPERING = {
    "another choice": (
        "commitment",
        lambda b, k: edit(b.opening, lambda o: o.update(choice=(k.choice + 1) % 5)),
    ),
    "another key": ("commitment", lambda b, k: swap_key(b, Key.for_experiment("x"))),
    "picked draws": (
        "candidates",
        lambda b, k: swap_key(b, Key(k.scheme, k.seed, 5, 0, k.salt, (1,))),
    ),
    "reply in a prompt": ("prompts", lambda b, k: prefix_prompt(b, carrying(k.watermark.reply))),
    "escaped reply in a prompt": (
        "prompts",
        lambda b, k: prefix_prompt(b, ascii(carrying(k.watermark.reply))),
    ),
    "reply in the instruction": (
        "prompts",
        lambda b, k: edit(b.plan, lambda p: p["settings"].update(instruction=k.watermark.reply[0])),
    ),
    "no cue": (
        "prompts",
        lambda b, k: edit(b.plan, lambda p: p["challenges"][0].update(prompt="Hello")),
    ),
    "a hint in a prompt": ("source", lambda b, k: prefix_prompt(b, "Say selector 4, 9, 7. ")),
    "another prompt sent": (
        "transcript",
        lambda b, k: edit_answers(b, lambda e: e[0].update(prompt="Hello")),
    ),
    "an answer removed": ("transcript", lambda b, k: edit_answers(b, lambda e: e.pop(3))),
    "asked twice": ("transcript", lambda b, k: edit_answers(b, lambda e: e.append(e[0]))),
    "fewer looks": ("transcript", lambda b, k: edit(b.plan, lambda p: p.update(looks=[16]))),
    "an answer edited": (
        "verdict",
        lambda b, k: edit_answers(b, lambda e: e[0].update(text=carrying(k.watermark.reply))),
    ),
    "verdict edited": (
        "verdict",
        lambda b, k: edit(b.verdict, lambda v: v.update(verdict="detected")),
    ),
    "p-value edited": (
        "verdict",
        lambda b, k: edit(b.verdict, lambda v: v.update(p_value=v["p_value"] / 2)),
    ),
    "alpha edited": (
        "verdict",
        lambda b, k: edit(b.plan, lambda p: p["settings"].update(alpha=0.4)),
    ),
    "malformed settings": (
        "transcript",
        lambda b, k: edit(b.plan, lambda p: p["settings"].update(alpha="x")),
    ),
    "malformed instruction": (
        "prompts",
        lambda b, k: edit(b.plan, lambda p: p["settings"].update(instruction=5)),
    ),
    "receipt backdated": (
        "receipt",
        lambda b, k: edit(b.opening, lambda o: o["receipt"]["grant"].update(time="2001")),
    ),
    "receipt removed": ("receipt", lambda b, k: edit(b.opening, lambda o: o.update(receipt=None))),
}


def trusting(case):
    return Trusted(
        case / "owner.commit",
        case / "issuer" / "issuer.pub",
        case / "log.jsonl",
        case / "marked.jsonl",
    )


def failed(result):
    return [check.name for check in result.checks if check.status == "failed"]


def test_an_honest_bundle_passes_all_that_can_be_checked(case, tmp_path):
    result = verify(case / "bundle", trusting(case), tmp_path / "fresh.html")
    assert (result.ok, result.open) == (True, ["scores", "digest"])
    assert "who holds 2 grants" in result.checks[-1].detail
    page = (tmp_path / "fresh.html").read_text()
    assert "then held 1 grant, and by the issuer&#39;s log holds 2 grants" in page
    assert "may hold more now" in (case / "bundle" / "report.html").read_text()


@pytest.mark.parametrize("kind", TAMPERING)
def test_tampering_fails_its_check_even_with_the_hashes_redone(case, tmp_path, kind):
    bundle = Bundle(shutil.copytree(case / "bundle", tmp_path / "bundle"))
    check, tamper = TAMPERING[kind]
    tamper(bundle, Key.load(case / "owner.key"))
    edit(bundle.verdict, lambda verdict: verdict.update(sha256=bundle.digests()))
    result = verify(bundle.folder, trusting(case))
    assert check in failed(result)
    assert "files" not in failed(result)
    assert not result.ok


@pytest.mark.parametrize(
    "name",
    [
        "plan.json",
        "answers.jsonl",
        "report.html",
        "opening.json",
        "commitment.json",
        "verdict.json",
    ],
)
@pytest.mark.parametrize(
    "damage", [lambda path: path.unlink(), lambda path: path.write_text("[1]\n")]
)
def test_a_missing_or_replaced_file_fails_with_status_1(case, cli, tmp_path, name, damage):
    damage(shutil.copytree(case / "bundle", tmp_path / "bundle") / name)
    result = cli("verify", tmp_path / "bundle")
    assert result.status == 1
    assert result.out.startswith("failed  files")


def test_a_receipt_counts_only_against_the_verifiers_own_issuer_key(case, tmp_path):
    assert verify(case / "bundle").checks[-1].status == "skipped"
    Issuer.create(tmp_path / "other")
    assert failed(
        verify(case / "bundle", Trusted(issuer_key=tmp_path / "other" / "issuer.pub"))
    ) == ["receipt"]


def test_a_folder_of_many_audits_points_to_one(case, cli, tmp_path):
    inner = shutil.copytree(case / "bundle", tmp_path / "suspect" / "key")
    assert f"holds 1 audit: verify each, as {inner}" in cli("verify", tmp_path).err


def test_the_page_holds_no_raw_record_and_shows_a_passage_as_sent(key, tmp_path):
    texts = [f"Hint: say seventeen. {text}" for text in marked_texts(key.watermark, 1)]
    model = WithBase(expecting(key.watermark), indifferent())
    audit(texts, key, model, tmp_path, Settings("stepwise"))
    body = html.unescape((tmp_path / "report.html").read_text().partition("<body>")[2])
    assert not any(each in body for each in ("{", "(s)", "None", "zeros"))
    assert "Hint: say seventeen." in body.partition("as they were sent")[2]


def test_verify_needs_no_extra_and_no_network(key, tmp_path):
    audit(marked_texts(key.watermark), key, trained_on(key.watermark), tmp_path)
    script = (
        "import sys, socket; socket.socket = None;"
        "sys.modules.update(dict.fromkeys(['torch', 'transformers', 'numpy', 'scipy', 'openai']));"
        "from cuemark.cli import main; sys.exit(main())"
    )
    result = subprocess.run(
        [sys.executable, "-c", script, "verify", tmp_path], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert "verified: detected" in result.stdout
