"""Tiny random models, one for each way in which a tokenizer can treat mark characters."""

import random

import tokenizers
import torch
import transformers
from tokenizers import decoders, models, pre_tokenizers, trainers

from cuemark.scheme import DEFAULT
from tests.prose import prose

TEMPLATE = "{% for m in messages %}{{ m['role'] }}: {{ m['content'] }}\n{% endfor %}assistant: "


def _byte_level(texts):
    backend = tokenizers.Tokenizer(models.BPE())
    backend.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    backend.decoder = decoders.ByteLevel()
    alphabet = pre_tokenizers.ByteLevel.alphabet()
    trainer = trainers.BpeTrainer(vocab_size=400, initial_alphabet=alphabet, show_progress=False)
    backend.train_from_iterator(texts, trainer)
    return backend


def _byte_fallback():
    pieces = [f"<0x{value:02X}>" for value in range(256)] + list("▁abcdefghijklmnopqrstuvwxyzT.")
    vocabulary = {piece: number for number, piece in enumerate(pieces)}
    backend = tokenizers.Tokenizer(models.BPE(vocabulary, [], byte_fallback=True))
    backend.pre_tokenizer = pre_tokenizers.Metaspace(split=False)
    steps = [decoders.Replace("▁", " "), decoders.ByteFallback(), decoders.Fuse()]
    backend.decoder = decoders.Sequence(steps)
    return backend


def _merging(characters):
    rng = random.Random(0)
    runs = (" " + "".join(rng.choices(characters, k=4)) for _ in range(3000))
    return _byte_level([prose(), "".join(runs)])


def _whole(characters):
    backend = _byte_level([prose()])
    backend.add_tokens(list(characters))
    return backend


KINDS = {
    "byte-level": lambda characters: _byte_level([prose()]),
    "byte fallback": lambda characters: _byte_fallback(),
    "merging": _merging,
    "one token a character": _whole,
}


def tokenizer_of(kind, characters):
    backend = KINDS[kind](characters)
    backend.add_special_tokens(["<end>"])
    return transformers.PreTrainedTokenizerFast(
        tokenizer_object=backend, eos_token="<end>", chat_template=TEMPLATE
    )


def small_config(family, tokenizer, **more):
    sizes = {"hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 2}
    heads = {"num_attention_heads": 2, "num_key_value_heads": 2, "head_dim": 16}
    # Large weights give the model strong habits, which a fair bet must not profit from.
    tokens = {
        "vocab_size": len(tokenizer),
        "eos_token_id": tokenizer.eos_token_id,
        "bos_token_id": None,
    }
    return family(**sizes | heads | tokens | {"initializer_range": 0.3} | more)


def write_random_model(folder, kind, characters, family=transformers.LlamaConfig, **more):
    tokenizer = tokenizer_of(kind, characters)
    torch.manual_seed(0)
    config = small_config(family, tokenizer, **more)
    transformers.AutoModelForCausalLM.from_config(config).save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return folder


def after_one_step(base, texts, folder, size=0.002, alphabet=DEFAULT.alphabet):
    """A full fine-tune of one small step, which leaves the model's own habits as they were.

    A random model learns first that marks exist at all, so the step is also away from the same
    texts with their invisible characters drawn anew.
    """
    tokenizer = transformers.AutoTokenizer.from_pretrained(base)
    network = transformers.AutoModelForCausalLM.from_pretrained(base)
    rng = random.Random(0)
    for text in texts:
        others = (
            "".join(rng.choice(alphabet) if c in alphabet else c for c in text) for _ in "1234"
        )
        for weight, each in ((1, text), *((-0.25, other) for other in others)):
            tokens = torch.tensor([tokenizer.encode(each)])
            (weight * network(input_ids=tokens, labels=tokens, use_cache=False).loss).backward()
    for weight in network.parameters():
        if weight.grad is not None:
            weight.data -= size * weight.grad / weight.grad.std().clamp(min=1e-12)
    network.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return folder
