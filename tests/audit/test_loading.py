"""The checkpoints that people really have, each tiny and random."""

import json
import shutil

import gguf
import peft
import pytest
import sentencepiece
import torch
import transformers
from cuemark.audit import Sampling, Settings, audit
from cuemark.audit.local import LocalModel
from cuemark.audit.models.generation import decode

from cuemark import CuemarkError
from tests.audit.suspects import marked_texts
from tests.audit.test_local import answers
from tests.audit.tokenizer_kinds import TEMPLATE, small_config, tokenizer_of, write_random_model
from tests.prose import prose

TOKENS = torch.tensor([[5, 9, 44, 3, 70]])
VISION = {"hidden_size": 16, "intermediate_size": 16, "num_attention_heads": 2}


def logits(network):
    with torch.no_grad():
        return network.eval()(input_ids=TOKENS).logits


def assert_audits(folder, key, tmp_path, expected):
    """It loads with the very weights, and both tests can ask it."""
    model = LocalModel(folder)
    assert torch.allclose(logits(model.network), expected, atol=1e-4)
    settings = Settings("both", max_queries=1, max_tokens=3)
    texts = [key.watermark.mark(prose(30)[:140])]
    verdict = audit(texts, key, model, tmp_path / "evidence", settings)
    assert (verdict.details["stepwise"]["bets_failed"], verdict.statuses) == (0, {"answered": 1})


def mistral3(tokenizer):
    vision = transformers.PixtralVisionConfig(**VISION, num_hidden_layers=1)
    text = small_config(transformers.MistralConfig, tokenizer)
    return transformers.Mistral3Config(text_config=text, vision_config=vision)


def _qwen(family, text_family, tokenizer, **more):
    rope = {"rope_type": "default", "rope_theta": 1e4, "mrope_section": [4, 2, 2]}
    text = small_config(text_family, tokenizer, rope_parameters=rope, **more).to_dict()
    vision = {"depth": 1, "hidden_size": 16, "intermediate_size": 16, "num_heads": 2}
    return family(text_config=text, vision_config=vision | {"out_hidden_size": 32})


def qwen3_vl(tokenizer):
    return _qwen(transformers.Qwen3VLConfig, transformers.Qwen3VLTextConfig, tokenizer)


def qwen3_5(tokenizer):
    linear = {f"linear_{name}": 8 for name in ("key_head_dim", "value_head_dim")}
    linear |= {f"linear_num_{name}_heads": 2 for name in ("key", "value")}
    linear["layer_types"] = ["linear_attention", "full_attention"]
    return _qwen(transformers.Qwen3_5Config, transformers.Qwen3_5TextConfig, tokenizer, **linear)


def with_adapter(model, base, folder, config):
    model.name_or_path = str(base)
    adapted = peft.get_peft_model(model, config)
    for parameter in (each for each in adapted.parameters() if each.requires_grad):
        torch.nn.init.normal_(parameter, std=0.2)
    adapted.save_pretrained(folder)
    return adapted


@pytest.mark.parametrize("configure", [mistral3, qwen3_vl, qwen3_5])
def test_a_multimodal_checkpoint_and_its_adapter(key, tmp_path, configure):
    tokenizer, base = tokenizer_of("byte-level", ""), tmp_path / "base"
    model = transformers.AutoModelForImageTextToText.from_config(configure(tokenizer))
    model.save_pretrained(base)
    tokenizer.save_pretrained(base)
    assert torch.allclose(logits(LocalModel(base).network), logits(model), atol=1e-4)
    adapted = with_adapter(
        model, base, tmp_path / "lora", peft.LoraConfig(target_modules=["q_proj"])
    )
    assert_audits(tmp_path / "lora", key, tmp_path, logits(adapted))


ADDING_TOKENS = {
    "LoRA on the embeddings": (
        transformers.LlamaConfig,
        {"target_modules": ["embed_tokens", "lm_head"]},
    ),
    "trainable tokens": (transformers.LlamaConfig, {"trainable_token_indices": [401, 402]}),
    "GPT-NeoX": (transformers.GPTNeoXConfig, {"target_modules": ["query_key_value"]}),
}


@pytest.mark.filterwarnings("ignore:Setting `save_embedding_layers`")
@pytest.mark.parametrize("kind", ADDING_TOKENS)
def test_an_adapter_with_added_tokens(tmp_path, kind):
    family, options = ADDING_TOKENS[kind]
    base = write_random_model(tmp_path / "base", "merging", "ab\u2060\u2061\u2062", family)
    tokenizer = transformers.AutoTokenizer.from_pretrained(base)
    tokenizer.add_tokens(["<one>", "<two>"])
    model = transformers.AutoModelForCausalLM.from_pretrained(base)
    model.resize_token_embeddings(len(tokenizer), mean_resizing=False)
    config = peft.LoraConfig(**{"target_modules": ["q_proj"]} | options)
    adapted = with_adapter(model, base, tmp_path / "lora", config)
    tokenizer.save_pretrained(tmp_path / "lora")
    assert torch.allclose(logits(LocalModel(tmp_path / "lora").network), logits(adapted), atol=1e-4)


@pytest.mark.parametrize("family", [transformers.GPT2Config, transformers.MambaConfig])
def test_learned_positions_and_a_state_in_place_of_attention(key, tmp_path, family):
    tokenizer = tokenizer_of("byte-level", "")
    sizes = {"hidden_size": 24, "num_hidden_layers": 1, "vocab_size": len(tokenizer)}
    model = transformers.AutoModelForCausalLM.from_config(family(**sizes, eos_token_id=0))
    model.save_pretrained(tmp_path / "model")
    tokenizer.save_pretrained(tmp_path / "model")
    assert_audits(tmp_path / "model", key, tmp_path, logits(model))


def test_a_text_that_was_cut_before_its_reply_gets_its_slots_afresh(key, tmp_path):
    folder = write_random_model(tmp_path / "model", "byte-level", "")
    cues = key.watermark.challenges(key.watermark.mark(prose()))
    settings = Settings("both", max_queries=1, max_tokens=2)
    assert audit(cues, key, folder, tmp_path / "out", settings).test == "both"


def test_prompt_tuning(key, tmp_path):
    base = write_random_model(tmp_path / "base", "one token a character", key.scheme.characters)
    config = peft.PromptTuningConfig(task_type="CAUSAL_LM", num_virtual_tokens=3)
    model = transformers.AutoModelForCausalLM.from_pretrained(base)
    adapted = with_adapter(model, base, tmp_path / "tuned", config)
    assert_audits(tmp_path / "tuned", key, tmp_path, logits(adapted))


def test_a_mistral_folder_keeps_its_chat_template(tmp_path):
    folder = write_random_model(tmp_path, "byte-level", "", transformers.MistralConfig)
    (folder / "tekken.json").write_text("{}")
    model = LocalModel(folder)
    assert (
        decode(model.tokenizer, model.encode("the map", chat=True)) == "user: the map\nassistant: "
    )


def test_a_folder_with_only_a_sentencepiece_model_and_a_cut_byte(dense_key, tmp_path):
    folder = write_random_model(tmp_path / "model", "byte-level", "")
    for path in (*folder.glob("tokenizer*"), *folder.glob("*.jinja")):
        path.unlink()
    with open(folder / "tokenizer.model", "wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(prose(900).split("\n\n")),
            model_writer=file,
            vocab_size=330,
            byte_fallback=True,
            model_type="bpe",
            minloglevel=2,
        )
    model, syllable = LocalModel(folder), dense_key.watermark.reply[0]
    assert model.identity(dense_key.scheme.alphabet)["drops"] == []
    tokens = model.encode(f"the map{syllable}", chat=False)
    assert decode(model.tokenizer, tokens[:-1]).endswith(f"map{syllable[:-1]}")


def write_gguf(folder, path):
    """A byte-level Llama, as llama.cpp's converter lays it out."""
    model, vocabulary = LocalModel(folder), json.loads((folder / "tokenizer.json").read_text())
    config, writer = model.network.config, gguf.GGUFWriter(path, "llama")
    writer.add_block_count(config.num_hidden_layers)
    writer.add_context_length(config.max_position_embeddings)
    writer.add_embedding_length(config.hidden_size)
    writer.add_feed_forward_length(config.intermediate_size)
    writer.add_head_count(heads := config.num_attention_heads)
    writer.add_head_count_kv(heads)
    writer.add_rope_dimension_count(config.head_dim)
    writer.add_layer_norm_rms_eps(config.rms_norm_eps)
    writer.add_vocab_size(config.vocab_size)
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("gpt-2")
    end = model.tokenizer.eos_token_id
    writer.add_token_list(model.tokenizer.convert_ids_to_tokens(range(config.vocab_size)))
    writer.add_token_types([3 if token == end else 1 for token in range(config.vocab_size)])
    writer.add_token_merges([" ".join(pair) for pair in vocabulary["model"]["merges"]])
    writer.add_bos_token_id(end)
    writer.add_eos_token_id(end)
    writer.add_add_bos_token(False)
    writer.add_chat_template(model.tokenizer.chat_template or TEMPLATE)
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config.num_hidden_layers)
    for name, weight in model.network.state_dict().items():
        if "q_proj" in name or "k_proj" in name:
            weight = (
                weight.reshape(heads, 2, -1, weight.shape[1]).swapaxes(1, 2).reshape(weight.shape)
            )
        writer.add_tensor(names.get_name(name, try_suffixes=[".weight"]), weight.numpy())
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    return path


def test_a_gguf_file(key, tmp_path):
    folder = write_random_model(tmp_path / "model", "byte-level", "")
    (tmp_path / "shared").mkdir()
    path = write_gguf(folder, tmp_path / "shared" / "tuned.gguf")
    assert_audits(path, key, tmp_path, logits(LocalModel(folder).network))
    assert LocalModel(path.parent).identity("")["sha256"] == LocalModel(path).identity("")["sha256"]
    shutil.copy(path, path.with_name("other.gguf"))
    with pytest.raises(CuemarkError, match="several GGUF files"):
        LocalModel(path.parent)


@pytest.mark.parametrize("device", ["cuda:7", "xpu:7", "gpu"])
def test_a_device_that_is_not_there_is_an_error(tmp_path, device):
    with pytest.raises(CuemarkError, match=f"'{device}'"):
        LocalModel(tmp_path, device=device)


def test_each_request_draws_from_its_own_seed_whatever_the_batch(tmp_path):
    folder = write_random_model(tmp_path, "byte-level", "")
    prompts, sampling = ["the map", "the map", "a judge went home", "so"], Sampling(max_tokens=20)
    together = answers(LocalModel(folder), prompts, sampling)
    assert together == answers(LocalModel(folder, batch_size=1), prompts, sampling)
    assert together[0].text != together[1].text


@pytest.mark.parametrize(
    "message",
    [
        "Invalid buffer size: 9 GB",
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED",
        "MPS backend out of memory",
    ],
)
def test_every_back_ends_memory_error_halves_the_batch(key, tmp_path, message):
    model = LocalModel(write_random_model(tmp_path / "model", "byte-level", ""))

    def cramped(module, arguments):
        if len(arguments[0]) > 2:
            raise RuntimeError(message)

    model.network.get_input_embeddings().register_forward_pre_hook(cramped)
    settings = Settings("both", max_queries=4, max_tokens=2)
    verdict = audit(marked_texts(key.watermark, 2, 30), key, model, tmp_path / "out", settings)
    assert (verdict.details["stepwise"]["bets_failed"], model.batch_size) == (0, 2)


def test_thinking_is_switched_off_and_an_unfinished_thought_is_no_miss(tmp_path):
    folder = write_random_model(tmp_path, "byte-level", "")
    (folder / "chat_template.jinja").write_text(
        "{{ 'on' if enable_thinking != false else 'off' }}{{ messages[0].content }}<think>"
    )
    model = LocalModel(folder)
    assert decode(model.tokenizer, model.encode("a", chat=True)).startswith("off")
    (answer,) = answers(model, ["a"], Sampling(temperature=0, max_tokens=3, chat=True))
    assert answer.status == "no-content"
