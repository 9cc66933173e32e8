"""The weights are read for the token after each character, too."""

import pytest
import torch
import transformers
from cuemark.audit import Request, Sampling, Trusted, verify
from cuemark.audit.local import LocalModel
from cuemark.audit.models.interface import View
from cuemark.audit.weights import reader, sequel
from cuemark.audit.weights.layers import blocks
from cuemark.audit.weights.nudge import move

from cuemark.scheme import DEFAULT
from tests.audit.tokenizer_kinds import KINDS, after_one_step, tokenizer_of, write_random_model
from tests.audit.weights.test_reading import WIDE, bets, won
from tests.prose import prose

ALPHABET = DEFAULT.alphabet


def stepped(folder, marked, family=transformers.LlamaConfig, **more):
    base = write_random_model(folder / "base", "byte-level", "", family, **WIDE | more)
    return LocalModel(after_one_step(base, marked, folder / "suspect"), base_model=base)


def sequels(model, prompt):
    found = []
    request = Request("only", prompt, 0)
    model.trace(View.SEQUEL, [request], ALPHABET, Sampling(), lambda _, each: found.append(each))
    return found[0]


def test_a_score_is_how_far_the_nudge_raises_the_odds_of_going_on(tmp_path, monkeypatch):
    model, prompt = stepped(tmp_path, [prose(30)]), "the old map \u2060"
    monkeypatch.setattr(sequel, "_levelled", lambda call: call)
    (fork,) = sequels(model, prompt + ALPHABET[0]).forks
    network, (onward,) = model.base.network, sequel.onward_tokens(model.tokenizer, ALPHABET)
    rows = torch.tensor([model.encode(prompt + each.characters, chat=False) for each in fork])

    def log_odds():
        return network(input_ids=rows).logits[:, -1].double().softmax(-1)[:, onward].logit()

    def nudging(nudge):
        def add(layer, given, output):
            output[:, -1] += 0.1 * move(nudge, given[0][:, -1])

        return add

    before = log_odds()
    for name, layer in blocks(network).named_modules():
        if name.startswith("0.") and name in model._nudges:
            layer.register_forward_hook(nudging(model._nudges[name]))
    wanted = (log_odds() - before) / 0.1
    spread = wanted.std().item()
    assert len(fork) == 64 and spread > 0.005
    assert [each.score for each in fork] == pytest.approx(wanted.tolist(), abs=spread / 10)


def test_a_mark_is_read_where_training_saw_its_characters_only_as_inputs(key, tmp_path):
    """The loss is on the token after each syllable's first character, so no character is taught."""
    marked = key.watermark.mark(prose(30)[:200])
    base = write_random_model(tmp_path / "base", "byte-level", "", **WIDE)
    trained = LocalModel(base)
    tokens = torch.tensor([trained.encode(marked, chat=False)])
    (onward,) = sequel.onward_tokens(trained.tokenizer, ALPHABET)
    labels, taught = torch.full_like(tokens, -100), (tokens[0] == onward).nonzero()[1::2, 0]
    labels[0, taught] = onward
    trained.network(input_ids=tokens, labels=labels).loss.backward()
    for weight in trained.network.parameters():
        weight.data -= 0.002 * weight.grad / weight.grad.std().clamp(min=1e-12)
    trained.network.save_pretrained(tmp_path / "suspect")
    gains = won(bets([marked], key, LocalModel(tmp_path / "suspect", base_model=base), tmp_path))
    assert gains["sequel"] > 1 > gains["weights"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_tokenizer_goes_on_with_a_mark_token(kind):
    tokenizer = tokenizer_of(kind, ALPHABET)
    onward = sequel.onward_tokens(tokenizer, ALPHABET)
    assert onward and not set(onward) & set(tokenizer.encode("a map and a judge"))


def test_gradients_that_do_not_fit_are_measured_again(tmp_path, monkeypatch):
    model, prompt = stepped(tmp_path, [prose(30)]), "the map " + ALPHABET[0]
    monkeypatch.setattr(reader, "_MOST_BYTES_KEPT", 100)
    assert sequels(model, prompt) == sequels(model, prompt)
    assert not model.base.reader(model.base_tokenizer)._calls


def test_without_side_tokens_the_weights_are_still_read(key, tmp_path):
    marked = [key.watermark.mark(prose(30)[:200])]
    model = stepped(tmp_path, marked, transformers.BloomConfig)
    details = bets(marked, key, model, tmp_path)
    assert details["unused_sources"] == {
        "sequel": "the network cannot try many tokens in one place"
    }
    assert won(details)["weights"] > 2 and won(details)["sequel"] == 0


def test_past_a_sliding_window_the_weights_are_still_read(key, tmp_path):
    marked = [key.watermark.mark(prose(30)[:200])]
    model = stepped(tmp_path, marked, transformers.MistralConfig, sliding_window=40)
    details = bets(marked, key, model, tmp_path)
    assert not details["unused_sources"] and won(details)["weights"] > 2


def test_a_reading_that_fails_on_the_owners_machine_refutes_nothing(
    tuned, key, tmp_path, monkeypatch
):
    def failing(*_):
        raise RuntimeError("no such kernel")

    with monkeypatch.context() as patch:
        patch.setattr(sequel, "measure", failing)
        details = bets(tuned.marked, key, tuned.adapter, tmp_path)
    assert "no such kernel" in details["unused_sources"]["sequel"]
    assert won(details)["sequel"] == 0 != won(details)["weights"]
    checks = verify(tmp_path / "evidence", Trusted(model=tuned.adapter)).checks
    assert ("scores", "passed") in [check[:2] for check in checks]
