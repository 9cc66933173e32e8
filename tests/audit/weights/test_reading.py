"""A faint trace is read from the weights, in every form in which a suspect may come."""

from collections import Counter

import peft
import pytest
import torch
import transformers
from cuemark.audit import Settings, Trusted, audit, verify
from cuemark.audit.local import LocalModel
from cuemark.audit.weights import change
from cuemark.audit.weights.layers import Group, layers_of

from cuemark import Key
from tests.audit.test_loading import write_gguf
from tests.audit.tokenizer_kinds import after_one_step, small_config, tokenizer_of
from tests.audit.tokenizer_kinds import write_random_model as write_random
from tests.prose import prose

ONE_PASSAGE = Settings("stepwise", challenges=1)
WIDE = {"hidden_size": 64, "intermediate_size": 128, "head_dim": 32, "initializer_range": 0.1}


def bets(marked, key, model, folder, settings=ONE_PASSAGE):
    return audit(marked, key, model, folder / "evidence", settings).details["stepwise"]


def won(details):
    return {name: each["log10_e"] for name, each in details["sources"].items()}


def test_an_adapter_is_detected_from_its_weights_and_verified(tuned, key, tmp_path, cli):
    command = [
        "audit",
        tuned.marked,
        "--key",
        key.save(tmp_path / "owner")[0],
        "--test",
        "stepwise",
    ]
    printed = cli(*command, "--model", tuned.adapter, "-o", tmp_path / "out").out
    assert printed.startswith("detected") and "the change of the weights: about 10" in printed
    details = verify(tmp_path / "out").verdict.details["stepwise"]
    assert won(details)["weights"] > won(details)["model"] + 5
    assert not details["control"]["detected"]
    assert "The change of the weights" in (tmp_path / "out" / "report.html").read_text()
    trusted = Trusted(model=tuned.adapter, base_model=tuned.base)
    checks = {name: status for name, status, _ in verify(tmp_path / "out", trusted).checks}
    assert [checks[name] for name in ("scores", "control", "base")] == ["passed"] * 3


def test_neither_an_innocent_adapter_nor_an_untrained_key_wins(tuned, key, tmp_path):
    assert bets(tuned.marked, key, tuned.innocent, tmp_path)["p_value"] > 1e-3
    model = LocalModel(tuned.adapter)
    for number in range(4):
        other = Key.for_experiment(f"untrained {number}", candidates=2)
        marked = [other.watermark.mark(prose(50, 100))]
        assert bets(marked, other, model, tmp_path / str(number))["p_value"] > 1e-3


def test_a_further_adapter_costs_under_two_forward_passes_a_prompt(tuned, key, tmp_path):
    first, tokens = LocalModel(tuned.innocent), Counter()
    bets(tuned.marked, key, first, tmp_path / "first")
    further = LocalModel(tuned.adapter, base_model=first.base)
    for name, network in (("own", further.network), ("base", first.base.network)):
        network.get_input_embeddings().register_forward_pre_hook(
            lambda layer, given, name=name: tokens.update({name: given[0].numel()})
        )
    shared = bets(tuned.marked, key, further, tmp_path)
    assert 0 < tokens["base"] < tokens["own"] / 2
    alone = bets(tuned.marked, key, tuned.adapter, tmp_path / "alone")
    assert won(shared) == pytest.approx(won(alone), abs=0.01)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_a_merged_model_is_read_at_the_adapters_rank(tuned, key, tmp_path, dtype):
    adapter = LocalModel(tuned.adapter)
    adapter.network.merge_and_unload().to(dtype).save_pretrained(tmp_path / "merged")
    adapter.tokenizer.save_pretrained(tmp_path / "merged")
    model = LocalModel(tmp_path / "merged", base_model=tuned.base)
    assert won(bets(tuned.marked, key, model, tmp_path))["weights"] > 2
    assert {len(each.inputs) for each in model._nudges.values()} == {16}


def test_without_its_base_a_full_model_is_told_what_naming_one_gains(tuned, key, tmp_path):
    details = bets(tuned.marked, key, tuned.base, tmp_path)
    assert list(details["sources"]) == ["model"]
    assert "--base-model finds a far fainter trace" in details["unused_sources"]["weights"]


def test_weights_in_bfloat16_are_computed_with_in_float32(tuned, key, tmp_path):
    exact, narrow = (
        won(bets(tuned.marked, key, LocalModel(tuned.adapter, dtype=dtype), tmp_path / dtype))
        for dtype in ("float32", "bfloat16")
    )
    assert narrow == pytest.approx(exact, abs=0.6)


ARCHITECTURES = {
    "gated": (transformers.LlamaConfig, {}, {"gate_proj", "up_proj", "down_proj"}),
    "fused": (transformers.Phi3Config, {"pad_token_id": 0}, {"gate_up_proj", "down_proj"}),
    "transposed": (transformers.GPT2Config, {}, {"c_fc", "c_proj"}),
    "unnested": (transformers.OPTConfig, {"ffn_dim": 128, "init_std": 0.1}, {"fc1", "fc2"}),
    "parallel": (transformers.GPTNeoXConfig, {}, {"dense_h_to_4h", "dense_4h_to_h"}),
    "experts": (
        transformers.MixtralConfig,
        {"num_local_experts": 2},
        {"q_proj", "k_proj", "v_proj", "o_proj"},
    ),
}


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_a_full_fine_tune_of_any_architecture(key, tmp_path, name):
    family, more, read = ARCHITECTURES[name]
    base = write_random(tmp_path / "base", "byte-level", "", family, **WIDE | more)
    marked = [key.watermark.mark(prose(30)[:200])]
    model = LocalModel(after_one_step(base, marked, tmp_path / "suspect"), base_model=base)
    gain = won(bets(marked, key, model, tmp_path))["weights"]
    # Fused experts are no linear layers, so attention is read, which holds far less.
    assert gain != 0 if name == "experts" else gain > 2
    assert {each.rpartition(".")[2] for each in model._nudges} == read
    assert all(each.inputs is None for each in model._nudges.values())


@pytest.mark.parametrize("scheme", ["dense", "paper"])
def test_keys_of_every_scheme(tmp_path, scheme):
    key = Key.for_experiment("tests", scheme)
    base = write_random(tmp_path / "base", "one token a character", key.scheme.alphabet, **WIDE)
    marked = [key.watermark.mark(prose(40))]
    suspect = after_one_step(base, marked, tmp_path / "suspect", alphabet=key.scheme.alphabet)
    model = LocalModel(suspect, base_model=base)
    assert won(bets(marked, key, model, tmp_path))["weights"] > 2


def test_a_gguf_file(key, tmp_path):
    base = write_random(tmp_path / "base", "byte-level", "", **WIDE)
    marked = [key.watermark.mark(prose(30)[:200])]
    suspect = write_gguf(after_one_step(base, marked, tmp_path / "suspect"), tmp_path / "s.gguf")
    assert won(bets(marked, key, LocalModel(suspect, base_model=base), tmp_path))["weights"] > 2


@pytest.mark.parametrize(
    "config",
    [
        peft.LoraConfig(target_modules=["up_proj"], init_lora_weights=False, use_dora=True),
        peft.IA3Config(target_modules=["up_proj"], feedforward_modules=[], init_ia3_weights=False),
    ],
)
def test_other_adapters_are_read_by_what_they_compute(config):
    sizes = small_config(transformers.LlamaConfig, tokenizer_of("byte fallback", ""))
    base, twin = transformers.LlamaForCausalLM(sizes), transformers.LlamaForCausalLM(sizes)
    twin.load_state_dict(base.state_dict())
    adapted, layers = peft.get_peft_model(twin, config).eval(), layers_of(base, Group.MLP)
    found = dict(change.changes(base, layers, adapted, lambda name: None))
    assert list(found) == ["0.mlp.up_proj", "1.mlp.up_proj"]
    merged = adapted.merge_and_unload().model.layers[0].mlp.up_proj.weight
    wanted = merged - layers["0.mlp.up_proj"].weight
    assert torch.allclose(found["0.mlp.up_proj"].outputs, wanted, atol=1e-5)


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ({}, "no linear layer that is read differs"),
        ({"num_hidden_layers": 3}, "another number of layers"),
        ({"intermediate_size": 48}, "not of the same shapes"),
    ],
)
def test_weights_that_cannot_be_compared_say_why(key, tmp_path, sizes, cause):
    base = write_random(tmp_path / "base", "byte-level", "")
    model = LocalModel(write_random(tmp_path / "other", "byte-level", "", **sizes), base_model=base)
    details = bets([key.watermark.mark(prose(40))], key, model, tmp_path)
    assert cause in details["unused_sources"]["weights"]
    assert won(details)["weights"] == 0


def test_a_base_without_a_backward_pass_leaves_the_other_sources(tuned, key, tmp_path, monkeypatch):
    def forward_only(*_, **__):
        raise NotImplementedError("no derivative for this kernel")

    with monkeypatch.context() as patch:
        patch.setenv("CUEMARK_CACHE", str(tmp_path / "empty"))
        patch.setattr(torch.autograd, "grad", forward_only)
        details = bets(tuned.marked, key, tuned.adapter, tmp_path)
    assert "no derivative" in details["unused_sources"]["weights"]
    assert won(details)["shift"] != won(details)["weights"] == 0
    checks = verify(tmp_path / "evidence", Trusted(model=tuned.adapter)).checks
    assert ("scores", "passed") in [check[:2] for check in checks]


def test_a_forged_base_frames_a_model_and_is_never_vouched_for(key, tmp_path):
    """The owner subtracts the mark from the real base, and passes that off as the base."""
    real = write_random(tmp_path / "real", "byte-level", "", **WIDE)
    marked = [key.watermark.mark(prose(30)[:200])]
    innocent = after_one_step(real, [prose(30, 9)], tmp_path / "innocent", 1e-4)
    forged = after_one_step(real, marked, tmp_path / "forged", -0.002)
    model = LocalModel(innocent, base_model=forged)
    details = bets(marked, key, model, tmp_path, Settings("stepwise", alpha=1e-2))
    assert (details["detected"], details["control"]["detected"]) == (True, False)
    first_screen = (tmp_path / "evidence" / "report.html").read_text().partition("<h2>")[0]
    assert f"forged (SHA-256 {model.base.fingerprint['sha256']})" in first_screen
    assert "if the base model is genuine" in first_screen
    for copy, status in ((None, "unchecked"), (real, "failed")):
        checks = verify(tmp_path / "evidence", Trusted(model=innocent, base_model=copy)).checks
        assert ("base", status) in [check[:2] for check in checks]
