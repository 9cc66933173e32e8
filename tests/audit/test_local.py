import json
import shutil
import sys

import peft
import pytest
import torch
from cuemark.audit import Request, Sampling, Settings, Trusted, audit, verify
from cuemark.audit.local import LocalModel
from cuemark.audit.models import loading
from safetensors.torch import load_file, save_file
from transformers import AutoModelForCausalLM

from cuemark import Key, read_documents
from tests.audit.real_server import real_server
from tests.audit.suspects import marked_texts
from tests.paths import FIXTURES
from tests.prose import prose, write_jsonl

SHORT = Settings(max_queries=8, max_tokens=80)


def answers(model, prompts, sampling):
    received = {}
    requests = [Request(str(number), prompt, number) for number, prompt in enumerate(prompts)]
    model.answer(requests, sampling, lambda request, answer: received.update({request: answer}))
    return [received[request] for request in requests]


@pytest.mark.parametrize("api", ["completions", "chat"])
def test_a_trained_model_is_detected_within_20_generations(cli, tiny, key_files, tmp_path, api):
    result = cli(
        "audit",
        tiny.marked,
        "--key",
        key_files.key,
        "--model",
        tiny.trained,
        "--alpha",
        1e-9,
        "--api",
        api,
        "-o",
        tmp_path / "out",
    )
    verdict = verify(tmp_path / "out").verdict
    assert (result.status, verdict.verdict) == (0, "detected")
    assert verdict.p_value <= 1e-9
    assert (verdict.test, verdict.queries, verdict.details["decided_after"]) == ("both", 8, 8)
    parts = (verdict.details["stepwise"]["p_value"], 10 ** verdict.details["log10_p"])
    assert verdict.p_value == pytest.approx(2 * min(parts), abs=0)
    assert verdict.details["stepwise"]["log10_e_reply_only"] > 6


def test_neither_an_untrained_model_nor_another_key_is_accused(tiny, key, tmp_path):
    other = Key.for_experiment("other")
    assert audit(tiny.marked, key, tiny.untrained, tmp_path / "a", SHORT).verdict == "not-detected"
    texts = marked_texts(other.watermark, words=60)
    assert audit(texts, other, tiny.trained, tmp_path / "b", SHORT).verdict == "not-detected"


def test_padding_and_a_checkpoints_own_settings_change_no_answer(tiny, key, tmp_path):
    prompts = [key.watermark.challenges(d.text)[0] for d in read_documents(tiny.marked)][:3]
    prompts.append("The")
    greedy = Sampling(temperature=0, max_tokens=30)
    alone = answers(LocalModel(tiny.trained, batch_size=1), prompts, greedy)
    penalised = shutil.copytree(tiny.trained, tmp_path / "model")
    (penalised / "generation_config.json").write_text(
        '{"repetition_penalty": 9.0, "eos_token_id": 0}'
    )
    assert answers(LocalModel(penalised), prompts, greedy) == alone


def test_batches_are_sorted_and_halved_when_memory_runs_out(tiny):
    model, shapes = LocalModel(tiny.trained), []
    generate = model.network.generate

    def cramped(input_ids, **arguments):
        shapes.append(tuple(input_ids.shape))
        if len(input_ids) > 2:
            raise torch.OutOfMemoryError
        return generate(input_ids=input_ids, **arguments)

    model.network.generate = cramped
    received = answers(
        model, [" the" * n for n in (1, 8, 3, 6, 5, 4, 7, 2)], Sampling(max_tokens=2)
    )
    assert shapes == [(8, 8), (4, 8), (2, 8), (2, 6), (2, 4), (2, 2)]
    assert [answer.prompt_tokens for answer in received] == [1, 8, 3, 6, 5, 4, 7, 2]


def test_a_prompt_that_does_not_fit_is_reported_and_not_cut(tiny):
    (answer,) = answers(LocalModel(tiny.trained), [" the" * 4000], Sampling())
    assert answer.status == "prompt-too-long"


@pytest.fixture
def adapter(tiny, tmp_path):
    base = AutoModelForCausalLM.from_pretrained(tiny.trained)
    peft.get_peft_model(base, peft.LoraConfig(r=2, target_modules=["q_proj"])).save_pretrained(
        tmp_path / "adapter"
    )
    return tmp_path / "adapter"


def test_an_adapter_finds_its_base_or_takes_the_one_given(tiny, key, adapter, tmp_path):
    assert audit(tiny.marked, key, adapter, tmp_path / "a", SHORT).verdict == "detected"
    on_other_base = LocalModel(adapter, base_model=tiny.untrained)
    assert audit(tiny.marked, key, on_other_base, tmp_path / "b", SHORT).verdict == "not-detected"


def test_a_base_model_that_knows_the_mark_takes_the_blame_off_its_adapter(
    tiny, key, adapter, tmp_path
):
    verdict = audit(tiny.marked, key, adapter, tmp_path / "a", Settings("stepwise"))
    assert (verdict.verdict, verdict.details["stepwise"]["control"]["detected"]) == (
        "detected",
        True,
    )
    assert "does not point to the fine-tuning" in verdict.reason
    assert "<h1>Detected in the base model too" in (tmp_path / "a" / "report.html").read_text()
    model = LocalModel(tiny.trained, control_model=tiny.untrained)
    verdict = audit(tiny.marked, key, model, tmp_path / "b", Settings("stepwise"))
    assert (verdict.verdict, verdict.details["stepwise"]["control"]["detected"]) == (
        "detected",
        False,
    )
    assert "<h1>Detected: " in (tmp_path / "b" / "report.html").read_text()


def test_scores_are_unchecked_until_the_model_replays_them(tiny, key, tmp_path):
    def status(folder, model=None):
        checks = verify(tmp_path / folder, Trusted(model=model)).checks
        return next(each.status for each in checks if each.name == "scores")

    audit(tiny.marked, key, tiny.trained, tmp_path / "honest", Settings("stepwise"))
    assert [status("honest", each) for each in (None, tiny.trained, tiny.untrained)] == [
        "unchecked",
        "passed",
        "failed",
    ]
    forger = LocalModel(tiny.trained)
    forger.identity = LocalModel(tiny.untrained).identity
    audit(tiny.marked, key, forger, tmp_path / "forged", Settings("stepwise"))
    assert [status("forged", each) for each in (None, tiny.untrained)] == ["unchecked", "failed"]


def test_several_keys_are_audited_at_once_and_paid_for(cli, tiny, key, key_files, tmp_path):
    other = Key.for_experiment("other")
    texts = [key.watermark.mark(prose(60)), other.watermark.mark(prose(60, 1))]
    keys = ("--key", key_files.key, "--key", other.save(tmp_path / "other").key)
    marked = write_jsonl(tmp_path / "marked.jsonl", texts)
    options = ("--test", "stepwise", "--earlier-tries", 2, "-o", tmp_path / "out")
    assert cli("audit", marked, *keys, "--model", tiny.trained, *options).status == 0
    own, others = (verify(tmp_path / "out" / name).verdict for name in ("owner", "other"))
    assert (own.verdict, others.verdict) == ("detected", "not-detected")
    assert own.p_value == pytest.approx(6 * own.details["stepwise"]["p_value"], abs=0)


def test_a_folder_begun_by_the_first_release_keeps_its_one_test(cli, tiny, tmp_path):
    folder = shutil.copytree(FIXTURES / "v1", tmp_path / "v1")
    bundle, alphabet = folder / "reply-evidence", Key.load(folder / "default.key").scheme.alphabet
    plan = json.loads((bundle / "plan.json").read_text())
    plan["model"] = LocalModel(tiny.untrained).identity(alphabet)
    plan["settings"]["statistics"] = list(Settings.statistics)
    (bundle / "plan.json").write_text(json.dumps(plan))
    journal = bundle / "answers.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(True)[:7]))
    key = folder / "default.key"
    result = cli(
        "audit", folder / "default.txt", "--key", key, "--model", tiny.untrained, "-o", bundle
    )
    assert result.status == 0, result.err
    assert (verify(bundle).verdict.test, verify(bundle).verdict.queries) == ("reply", 8)


def drop_a_weight(path):
    save_file(dict(list(load_file(path).items())[1:]), path, metadata={"format": "pt"})


@pytest.mark.filterwarnings("ignore:Found missing adapter keys")
@pytest.mark.parametrize(
    "damage", [drop_a_weight, lambda path: path.write_bytes(b"junk"), lambda path: path.unlink()]
)
@pytest.mark.parametrize("kind", ["model", "adapter"])
def test_a_model_that_fails_to_load_is_an_error_and_never_a_verdict(
    cli, tiny, key_files, adapter, tmp_path, kind, damage
):
    folder = adapter if kind == "adapter" else shutil.copytree(tiny.trained, tmp_path / "model")
    damage(next(folder.glob("*.safetensors")))
    result = cli(
        "audit", tiny.marked, "--key", key_files.key, "--model", folder, "-o", tmp_path / "out"
    )
    assert result.status == 2
    assert f"error: {folder}: " in result.err
    assert not (tmp_path / "out" / "verdict.json").exists()


def test_a_hub_id_is_recorded_with_its_revision(tiny, key, tmp_path, monkeypatch):
    repository, revision = tmp_path / "hub" / "models--someone--tiny", "a" * 40
    shutil.copytree(tiny.trained, repository / "snapshots" / revision)
    (repository / "refs").mkdir()
    (repository / "refs" / "main").write_text(revision)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))
    assert audit(tiny.marked, key, "someone/tiny", tmp_path / "out", SHORT).verdict == "detected"
    assert json.loads((tmp_path / "out" / "plan.json").read_text())["model"]["revision"] == revision


@pytest.mark.parametrize(("native", "dtype"), [(True, torch.bfloat16), (False, torch.float16)])
def test_gpus_are_all_used_in_the_best_precision_they_have(monkeypatch, native, dtype):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: native)
    assert loading.placement(None) == {"dtype": dtype, "device_map": "auto"}
    assert loading.placement("cpu") == {"dtype": torch.float32, "device_map": "cpu"}


@pytest.fixture(scope="module")
def served(tiny):
    command = [sys.executable, "-m", "transformers.cli.transformers", "serve", "--device", "cpu"]
    with real_server(command, "/health") as url:
        yield url


@pytest.mark.parametrize("api", ["completions", "chat"])
def test_a_real_server_costs_at_most_20_requests(cli, tiny, key_files, served, tmp_path, api):
    result = cli(
        "audit",
        tiny.marked,
        "--key",
        key_files.key,
        "--model",
        tiny.trained,
        "--endpoint",
        served,
        "--api",
        api,
        "-o",
        tmp_path / "out",
    )
    assert result.status == 0, result.err
    verdict = verify(tmp_path / "out").verdict
    assert (verdict.verdict, set(verdict.statuses)) == ("detected", {"answered"})
    assert verdict.queries <= 20


def test_a_real_server_that_gives_only_text_takes_bets(cli, tiny, key_files, served, tmp_path):
    command = ["audit", tiny.marked, "--key", key_files.key, "--model", tiny.trained]
    options = ["--test", "stepwise", "--samples", 8, "--challenges", 1]
    result = cli(*command, "--endpoint", served, *options, "-o", tmp_path / "out")
    assert result.status == 0, result.err
    verdict = verify(tmp_path / "out").verdict
    assert (verdict.verdict, verdict.details["stepwise"]["bets"]) == ("detected", "samples")
