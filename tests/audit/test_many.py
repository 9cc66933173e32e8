"""Many suspects at once."""

import gc
import json
import shutil
import socket
import weakref

import peft
import pytest
import transformers
from cuemark.audit import ProbabilityModel, Settings, audit, audit_many, verify
from cuemark.audit.many import read_summary
from cuemark.audit.models import loading
from cuemark.audit.suspects import labels

from cuemark import CuemarkError, Key
from tests.audit.test_loading import with_adapter
from tests.audit.tokenizer_kinds import write_random_model
from tests.paths import FIXTURES
from tests.prose import prose, write_jsonl


def text_of(key):
    return key.watermark.mark(prose(30)[:140])


def knowing(key, name, share):
    """A model that gives each true character so much probability."""
    truth = "".join(key.watermark.syllables)

    def probabilities(prompt, alphabet):
        shown = max((at + 1 for at in range(len(truth)) if follows(prompt, at + 1)), default=0)
        rest = (1 - share) / (len(alphabet) - 1)
        return [share if each == truth[shown] else rest for each in alphabet]

    def follows(prompt, length):
        return truth[:length] in "".join(each for each in prompt if each in truth)

    return ProbabilityModel(probabilities, name)


def ignorant(name):
    return ProbabilityModel(lambda prompt, alphabet: [1.0] * len(alphabet), name)


@pytest.fixture
def owner():
    """A key without a file, so that no record of disclosures ties one audit to the next."""
    return Key.for_experiment("many")


def test_the_luckiest_of_many_suspects_is_not_accused(owner, tmp_path):
    texts, lucky = [text_of(owner)], knowing(owner, "lucky", 0.008)
    to_the_end = Settings("stepwise", stop_early=False)
    p_alone = audit(texts, owner, lucky, tmp_path / "measured", to_the_end).p_value
    settings = Settings("stepwise", stop_early=False, alpha=2 * p_alone)
    assert audit(texts, owner, lucky, tmp_path / "alone", settings).verdict == "detected"
    models = [ignorant("plain"), tmp_path / "missing", lucky]
    rows = audit_many(texts, owner, models, tmp_path / "all", settings)
    assert [each.verdict for each in rows] == ["not-detected", "not-detected", "failed"]
    assert (rows[0].model, rows[0].p_value) == ("lucky", pytest.approx(3 * p_alone))
    assert verify(tmp_path / "all" / "lucky").verdict.p_value == rows[0].p_value


def test_every_key_meets_every_suspect_and_both_are_paid_for(owner, tmp_path):
    other = Key.for_experiment("other")
    models = [ignorant("plain"), knowing(owner, "thief", 0.9)]
    rows = audit_many(iter([text_of(owner), text_of(other)]), [other, owner], models, tmp_path)
    assert [each.folder for each in rows if each.verdict == "detected"] == ["thief/key-2"]
    assert rows[0].verdict == "detected"
    assert [verify(tmp_path / each.folder).verdict.details["tries"] for each in rows] == [4] * 4


def test_a_run_resumes_but_takes_no_other_suspects(owner, tmp_path):
    texts, asked = [text_of(owner)], []

    def interrupted(prompt, alphabet):
        raise KeyboardInterrupt

    def counted(prompt, alphabet):
        asked.append(prompt)
        return [1.0] * len(alphabet)

    first = ProbabilityModel(counted, "first")
    with pytest.raises(KeyboardInterrupt):
        audit_many(texts, owner, [first, ProbabilityModel(interrupted, "second")], tmp_path)
    with pytest.raises(CuemarkError, match="other suspects"):
        audit_many(texts, owner, [first, ignorant("third")], tmp_path)
    with pytest.raises(CuemarkError, match="other settings"):
        audit_many(texts, owner, [first, ignorant("second")], tmp_path, Settings("reply"))
    asked.clear()
    rows = audit_many(texts, owner, [ignorant("second"), first], tmp_path)
    assert (asked, [each.verdict for each in rows]) == ([], ["not-detected"] * 2)
    assert read_summary(tmp_path / "suspects.json")[1] == rows


def test_a_text_without_the_mark_is_no_suspects_fault(owner, tmp_path):
    with pytest.raises(CuemarkError, match="holds no challenge"):
        audit_many([prose(30)], owner, [ignorant("a"), ignorant("b")], tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["/a/one/last", "/a/two/last", "/a/x.gguf"], ["one-last", "two-last", "x_gguf"]),
        (["Name", "name", "..", "suspects.json"], ["Name-1", "name-2", "_", "suspects_json"]),
    ],
)
def test_each_suspect_gets_a_plain_folder_of_its_own(names, expected):
    assert labels(names) == expected


def test_the_frozen_summary_opens():
    terms, rows = read_summary(FIXTURES / "v3" / "suspects.json")
    assert terms["suspects"] == ["missing", "plain", "thief"]
    assert [each.verdict for each in rows] == ["detected", "not-detected", "failed"]


def test_a_folder_of_models_loads_each_base_once(cli, key, key_files, tmp_path, monkeypatch):
    models = tmp_path / "models"
    base = write_random_model(models / "base", "one token a character", key.scheme.characters)
    for name in ("a", "z"):
        network = transformers.AutoModelForCausalLM.from_pretrained(base)
        with_adapter(network, base, models / name, peft.LoraConfig(target_modules=["q_proj"]))
    shutil.copytree(base, models / "full")
    (shutil.copytree(models / "a", models / "broken") / "adapter_model.safetensors").unlink()
    (models / "notes").mkdir()
    loaded, alive, load = [], weakref.WeakSet(), loading.load_weights

    def counted(name, *arguments, **options):
        assert not alive, "the last suspect is still in memory"
        loaded.append(name)
        alive.add(network := load(name, *arguments, **options))
        return network

    monkeypatch.setattr(loading, "load_weights", counted)
    marked = write_jsonl(tmp_path / "marked.jsonl", [text_of(key)])
    command = ["audit", marked, "--key", key_files.key, "--model", models, "--model", models / "a"]
    result = cli(*command, "-o", tmp_path / "out")
    assert result.status == 0, result.err
    gc.collect()
    assert (loaded, len(alive)) == ([str(base), str(models / "full")], 0)
    *table, paid, _ = result.out.splitlines()
    assert (len(table), paid) == (6, "every p pays for 5 suspects")
    assert table[-1].split(maxsplit=4)[1:] == [
        *("failed", "-", "-"),
        "lacks the adapter's weights, adapter_model.safetensors",
    ]
    assert "notes holds no model" in result.err
    plan = json.loads((tmp_path / "out" / "z" / "plan.json").read_text())
    assert (plan["settings"]["test"], plan["model"]["base"]["name"]) == ("stepwise", "base")
    assert cli(*command, "-o", tmp_path / "out").out == result.out
    assert len(loaded) == 2
    assert cli(*command, "--dry-run").out.count("requests: ") == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model b --manual", "takes one --model"),
        ("--model b --endpoint URL", "declare --stateless"),
        ("--endpoint URL --base-model c", "use --test stepwise"),
        ("--endpoint URL --test stepwise --base-model ./c", "./c: is neither"),
        ("--endpoint URL --dtype float32", "--dtype does not apply"),
        ("--model ./b", "none of the suspects"),
    ],
)
def test_what_cannot_work_is_refused(cli, key, key_files, tmp_path, options, message):
    marked = write_jsonl(tmp_path / "marked.jsonl", [text_of(key)])
    command = ["audit", marked, "--key", key_files.key, "--model", "./a", "-o", tmp_path / "out"]
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}/v1"
        result = cli(*command, *options.replace("URL", url).split())
    assert result.status == 2
    assert message in result.err
