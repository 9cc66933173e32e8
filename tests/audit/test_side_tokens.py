"""A token that is tried from the side gets its own scores, and learns nothing of later ones."""

import pytest
import torch
import transformers
from cuemark.audit.models.side_tokens import ReadRow, longest_prefix, takes_side_tokens

from tests.audit.tokenizer_kinds import small_config, tokenizer_of

ROW = tuple(range(5, 25))


def network_of(family, **more):
    torch.manual_seed(0)
    config = small_config(family, tokenizer_of("byte fallback", ""), **more)
    return transformers.AutoModelForCausalLM.from_config(config).eval()


@pytest.mark.parametrize("attention", ["eager", "sdpa"])
@pytest.mark.parametrize(
    "family", [transformers.LlamaConfig, transformers.Gemma3TextConfig, transformers.GPT2Config]
)
@torch.no_grad()
def test_side_tokens_score_as_if_each_ended_the_text(family, attention):
    network = network_of(family, attn_implementation=attention)
    tried = [(*ROW[:length], token) for length in (12, 3) for token in (40, 41, ROW[length])]
    found = ReadRow(network, ROW).logits_after(tried, torch.float32)
    wanted = torch.stack([network(torch.tensor([each])).logits[0, -1] for each in tried])
    assert takes_side_tokens(network, ROW)
    assert torch.allclose(found, wanted, atol=1e-3)


@pytest.mark.parametrize("ignored", ["attention_mask", "position_ids"])
def test_a_network_that_ignores_the_places_is_found_out(ignored):
    network = network_of(transformers.LlamaConfig)
    network.register_forward_pre_hook(
        lambda _, args, kwargs: (args, kwargs | {ignored: None}), with_kwargs=True
    )
    assert not takes_side_tokens(network, ROW)


@pytest.mark.parametrize("family", [transformers.BloomConfig, transformers.MambaConfig])
def test_architectures_that_take_no_such_mask(family):
    assert not takes_side_tokens(network_of(family), ROW)


def test_side_tokens_stop_at_a_sliding_window():
    assert longest_prefix(network_of(transformers.MistralConfig, sliding_window=8)) == 8
    assert longest_prefix(network_of(transformers.LlamaConfig)) > 10**9
