"""Checkpoints that could clear a trained model, or blame the wrong thing. All are random."""

import json
import math
import shutil

import accelerate
import peft
import pytest
import torch
import transformers
from cuemark.audit import Answer, Branch, Sampling, Settings, Status, audit
from cuemark.audit.local import LocalModel
from cuemark.audit.models import loading
from cuemark.audit.models.base import Base
from cuemark.audit.models.chat import chat_opening
from cuemark.audit.models.checkpoints import Checkpoint
from cuemark.audit.models.forks import LOWEST_SCORE, flat_fork, forks_from_record
from safetensors.torch import load_file, save_file

from cuemark import CuemarkError
from tests.audit.test_loading import logits, with_adapter
from tests.audit.test_local import answers
from tests.audit.tokenizer_kinds import write_random_model
from tests.prose import prose

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
POINTER = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_random_model(tmp_path_factory.mktemp("base"), "byte-level", "", mlp_bias=True)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "suspect")


def plain(folder):
    return transformers.AutoModelForCausalLM.from_pretrained(folder)


def lora(**options):
    return peft.LoraConfig(**{"target_modules": ["q_proj", "up_proj"]} | options)


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def edit_weights(path, change):
    save_file(change(load_file(path)), path, metadata={"format": "pt"})


def scaled(folder, factor, layer="model.layers.0.mlp.down_proj.weight"):
    edit_weights(folder / "model.safetensors", lambda all_: all_ | {layer: all_[layer] * factor})
    return folder


def short_audit(key, model, folder, test="stepwise"):
    texts = [key.watermark.mark(prose(30)[:140])]
    return audit(texts, key, model, folder, Settings(test, challenges=1, max_tokens=2))


def test_weights_beside_an_adapter_are_the_ones_that_it_goes_on(original, folder):
    adapted = with_adapter(plain(scaled(folder, 3)), original, folder, lora())
    model = LocalModel(folder)
    assert torch.allclose(logits(model.network), logits(adapted), atol=1e-4)
    assert model.base is None
    assert LocalModel(folder, base_model=original).identity("")["control"]["name"] == original.name
    assert LocalModel(folder, own_weights=False).identity("")["base"]["name"] == original.name
    edit_weights(folder / "model.safetensors", lambda all_: dict(list(all_.items())[1:]))
    with pytest.raises(CuemarkError, match="lacks 1 weights"):
        _ = LocalModel(folder).network


@pytest.mark.parametrize(
    ("name", "is_idle"),
    [
        ("model.layers.0.mlp.up_proj.lora_A.default.weight", False),
        ("model.layers.2.mlp.up_proj.weight", False),
        ("model.layers.0.self_attn.q_proj.bias", False),
        ("v_head.summary.weight", True),
        ("model.vision_tower.patch.weight", True),
    ],
)
def test_a_weight_may_go_unused_only_if_the_next_token_does_not_need_it(folder, name, is_idle):
    before = logits(plain(folder))
    edit_weights(folder / "model.safetensors", lambda all_: all_ | {name: torch.ones(2)})
    if is_idle:
        assert torch.equal(logits(LocalModel(folder).network), before)
    else:
        with pytest.raises(CuemarkError, match=f"unused, such as {name}"):
            _ = LocalModel(folder).network


def test_a_trained_head_is_used_though_the_configuration_ties_it(folder):
    before = logits(plain(folder))
    edit_json(folder / "config.json", tie_word_embeddings=True)
    assert torch.equal(logits(LocalModel(folder).network), before)


def test_an_adapters_weight_may_not_go_unused(original, tmp_path):
    with_adapter(plain(original), original, tmp_path, lora())
    stray = {"base_model.model.model.layers.9.input_layernorm.weight": torch.ones(32)}
    edit_weights(tmp_path / "adapter_model.safetensors", lambda all_: all_ | stray)
    with pytest.raises(CuemarkError, match=r"do not match the base model.*layers\.9"):
        _ = LocalModel(tmp_path).network


@pytest.mark.parametrize("test", ["stepwise", "reply"])
def test_logits_that_are_not_numbers_give_no_verdict(key, folder, tmp_path, test):
    with pytest.raises(CuemarkError, match=r"suspect: .* not numbers .* damaged"):
        short_audit(key, scaled(folder, math.nan), tmp_path / "out", test)


def test_a_damaged_control_is_named_as_such(key, original, folder, tmp_path):
    model = LocalModel(original, base_model=scaled(folder, math.nan))
    with pytest.raises(CuemarkError, match=r"suspect: .* not numbers"):
        short_audit(key, model, tmp_path / "out")


def test_float16_is_used_only_on_request_and_its_overflow_is_an_error(folder, monkeypatch):
    greedy = Sampling(temperature=0, max_tokens=1)
    assert answers(LocalModel(scaled(folder, 3e4)), ["the map"], greedy)[0].status == "answered"
    model = LocalModel(folder, dtype="float16")
    assert model.identity("")["dtype"] == "float16"
    with pytest.raises(CuemarkError, match="--dtype float32"):
        answers(model, ["the map"], greedy)
    for native, dtype in ((False, "float32"), (True, "bfloat16")):
        monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda n=native, **_: n)
        assert loading.audit_dtype("cuda") == dtype


def test_no_back_end_can_record_nan_but_an_old_journal_may_hold_it():
    with pytest.raises(CuemarkError, match="NaN"):
        flat_fork({"a": 0.0, "b": math.nan})
    with pytest.raises(CuemarkError, match="NaN"):
        Answer(Status.ANSWERED, forks=((Branch("a", math.nan),),)).to_record()
    assert forks_from_record([{"U+0061": math.nan}]) == ((Branch("a", LOWEST_SCORE),),)


def whole_layers(model):
    adapted = peft.get_peft_model(model, lora())
    for layer in (model.get_input_embeddings(), model.get_output_embeddings()):
        layer.requires_grad_(True)
    return adapted


def more_tokens(model):
    model.resize_token_embeddings(420, mean_resizing=False)
    return whole_layers(model)


ADAPTERS = {
    "whole layers": whole_layers,
    "more tokens": more_tokens,
    "biases": lambda model: peft.get_peft_model(model, lora(bias="all")),
    "saved modules": lambda model: peft.get_peft_model(model, lora(modules_to_save=["norm"])),
    "OLoRA": lambda model: peft.get_peft_model(model, lora(init_lora_weights="olora")),
    "DoRA": lambda model: peft.get_peft_model(model, lora(use_dora=True)),
    "IA3": lambda model: peft.get_peft_model(model, peft.IA3Config()),
    "repeated layers": lambda model: peft.get_peft_model(
        model, lora(layer_replication=[(0, 2), (1, 2)])
    ),
}


def test_one_base_serves_every_kind_of_adapter_and_stays_untouched(original, tmp_path):
    base, untouched = Base(original), plain(original)
    network = base.network
    for kind, adapt in ADAPTERS.items():
        adapted = adapt(plain(original))
        for parameter in (each for each in adapted.parameters() if each.requires_grad):
            torch.nn.init.normal_(parameter, std=0.2)
        adapted.save_pretrained(tmp_path / kind, save_embedding_layers=True)
        model = LocalModel(tmp_path / kind, base_model=base)
        assert torch.allclose(logits(model.network), logits(adapted), atol=1e-4), kind
        same = model.as_base()
        assert same.network is network
        assert torch.equal(logits(network), logits(untouched)), kind
    assert str(network) == str(untouched)
    assert all(map(torch.equal, network.parameters(), untouched.parameters()))


def test_an_adapter_takes_no_second_copy_of_the_weights(original, tmp_path):
    with_adapter(plain(original), original, tmp_path, lora())
    model = LocalModel(tmp_path)
    own, shared = (
        {tensor.data_ptr() for tensor in (*each.parameters(), *each.buffers())}
        for each in (model.network, model.base.network)
    )
    assert shared < own


def test_a_base_that_is_spread_over_devices_keeps_its_hooks_and_its_files(folder, tmp_path):
    adapted = with_adapter(plain(folder), folder, tmp_path / "lora", lora())
    checkpoint, before = Checkpoint(str(folder), str(tmp_path / "lora")), logits(plain(folder))
    network = plain(folder)
    # What accelerate does to a model on several GPUs.
    accelerate.dispatch_model(network, {"model": "cpu", "lm_head": "cpu"}, force_hooks=True)
    del network.hf_device_map
    twin = loading.with_adapter(network, checkpoint, loading.adapter_weights(checkpoint.adapter))
    assert torch.allclose(logits(twin), logits(adapted), atol=1e-4)
    assert torch.equal(logits(network), before)
    spilled = {"device_map": {"model": "cpu", "lm_head": "disk"}, "offload_folder": tmp_path}
    with pytest.raises(CuemarkError, match="does not fit in memory"):
        loading.load_checkpoint(checkpoint, **spilled)
    assert torch.equal(logits(plain(folder)), before)


def test_the_control_bets_as_the_base_does_alone(key, original, tmp_path):
    adapted = more_tokens(plain(original))
    torch.nn.init.normal_(adapted.get_output_embeddings().weight)
    adapted.save_pretrained(tmp_path / "lora", save_embedding_layers=True)
    tokenizer = transformers.AutoTokenizer.from_pretrained(original)
    tokenizer.add_tokens([prose(30).split()[1]])
    tokenizer.save_pretrained(tmp_path / "lora")
    bets = short_audit(key, tmp_path / "lora", tmp_path / "a").details["stepwise"]
    alone = short_audit(key, original, tmp_path / "b").details["stepwise"]
    assert bets["control"]["curve"] == alone["curve"] != bets["curve"]


def test_a_full_model_takes_its_base_by_either_name_and_borrows_its_tokenizer(original, folder):
    for path in folder.glob("tokenizer*"):
        path.unlink()
    by_base, by_control = (
        LocalModel(folder, **{name: original}).identity("a")
        for name in ("base_model", "control_model")
    )
    assert by_base == by_control
    assert by_base["control"] == Base(original).fingerprint
    with pytest.raises(CuemarkError, match="only one"):
        LocalModel(folder, base_model=original, control_model=folder)


IN_PARTS = "{% for part in messages[-1].content %}{{ part.text }}{% endfor %}"
SYSTEM_FIRST = "{% if messages[0].role != 'system' %}{{ raise_exception('no system') }}{% endif %}"


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        (IN_PARTS, " the map"),
        ("{{ messages[-1].content | trim }}", "the map"),
        ("{{ date_string }}{{ messages[0].content }}", "26 Jul 2024 the map"),
    ],
)
def test_a_template_is_given_the_turn_in_a_form_that_it_takes(original, template, expected):
    tokenizer = LocalModel(original).tokenizer
    tokenizer.chat_template = template
    assert chat_opening(tokenizer, " the map") == expected


@pytest.mark.parametrize(
    ("template", "fault"),
    [("User:", "leaves out"), (SYSTEM_FIRST, "no system"), ("{% if", "fails")],
)
def test_a_template_that_takes_no_form_is_named(folder, template, fault):
    (folder / "chat_template.jinja").write_text(template)
    with pytest.raises(CuemarkError, match=f"suspect: its chat template .*{fault}"):
        LocalModel(folder).encode("the map", chat=True)


def without(*patterns):
    return lambda folder: [path.unlink() for each in patterns for path in folder.glob(each)]


def only_adapter_config(**config):
    def damage(folder):
        without("*")(folder)
        (folder / "adapter_config.json").write_text(json.dumps(config))

    return damage


def configured(**changes):
    return lambda folder: edit_json(folder / "config.json", **changes)


def holding(name, data=POINTER):
    return lambda folder: (folder / name).write_bytes(data)


FAULTS = {
    "has no tokenizer files": without("tokenizer*"),
    "holds no model": without("*"),
    "is not on this machine: give a copy with --base-model": only_adapter_config(
        peft_type="LORA", base_model_name_or_path="/nowhere/weights/small"
    ),
    "base model is missing: give a copy with --base-model": only_adapter_config(
        peft_type="LORA", base_model_name_or_path="nobody/nothing"
    ),
    "adapter for Apple's MLX": only_adapter_config(model="a/b", lora_parameters={"rank": 8}),
    "quantised for Apple's MLX": configured(quantization={"group_size": 64, "bits": 4}),
    "model.safetensors: is only Git LFS's pointer": holding("model.safetensors"),
    "tokenizer.json: is only Git LFS's pointer": holding("tokenizer.json"),
    "not their adapter_config.json": holding("adapter_model.safetensors", b""),
    "is an encoder-decoder model": lambda folder: transformers.BartConfig().save_pretrained(folder),
    "is an encoder .bert": lambda folder: transformers.BertConfig().save_pretrained(folder),
    "code of its own": configured(model_type="novel", auto_map={"AutoConfig": "own.Config"}),
    "of the wrong shape": configured(intermediate_size=48),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_error_says_what_is_really_wrong(key, folder, tmp_path, fault):
    FAULTS[fault](folder)
    with pytest.raises(CuemarkError, match=f"suspect.*{fault}"):
        short_audit(key, folder, tmp_path / "out")
