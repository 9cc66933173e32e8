"""A server's model beside a local copy of the model that it was fine-tuned from."""

from dataclasses import replace

import pytest
from cuemark.audit import Sampling, Settings, Trusted, audit, verify
from cuemark.audit.endpoint import EndpointModel
from cuemark.audit.evidence.disclosures import service_of
from cuemark.audit.local import LocalModel
from cuemark.audit.models.forks import log_probabilities
from cuemark.audit.models.interface import Needs, Request, View

from cuemark import CuemarkError, Key, Scheme
from tests.audit.model_server import model_server
from tests.audit.suspects import SMALL_ALPHABET, marked_texts
from tests.audit.tokenizer_kinds import after_one_step, write_random_model
from tests.prose import prose

UNUSED_URL = "http://127.0.0.1:8123/v1"


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return write_random_model(tmp_path_factory.mktemp("base"), "byte-level", "")


def test_the_base_is_named_as_a_local_models_control_is(base):
    identity = EndpointModel(UNUSED_URL, "m", base_model=base, device="cpu").identity("")
    assert identity["control"]["sha256"] == LocalModel(base).identity("")["sha256"]
    alone = EndpointModel(UNUSED_URL, "m")
    assert (alone.base, "control" in alone.identity("")) == (None, False)
    assert service_of(identity) == service_of(alone.identity("")) == "localhost:8123"
    with pytest.raises(CuemarkError, match="where a base model runs"):
        EndpointModel(UNUSED_URL, "m", device="cpu")


@pytest.mark.parametrize("api", ["completions", "chat"])
def test_the_base_is_asked_what_the_server_is_asked(base, api):
    sampling = Sampling(chat=api == "chat", user_turn="" if api == "chat" else None)
    alphabet, prompt, answers = SMALL_ALPHABET[:4], f"the map{SMALL_ALPHABET[0]}", []

    def deliver(request, answer):
        answers.append(answer)

    with model_server(base, "vllm") as server:
        model = EndpointModel(server.url, "m", base_model=base)
        access = model.probe(Needs(api, Sampling(), "auto", 4, None, False))
        model.adopt(access)
        model.score([Request("one", prompt, 0)], alphabet, sampling, deliver)
        model.trace(
            View.BASE, [Request("one", prompt + alphabet[1], 0)], alphabet, sampling, deliver
        )
    served, local = (log_probabilities(each.forks, alphabet) for each in answers)
    assert access.control == base.name
    assert served == pytest.approx(local, abs=0.01)
    assert max(served) - min(served) > 0.1


def test_a_servers_shift_from_its_base_finds_what_its_probabilities_hide(tmp_path):
    sizes = {"hidden_size": 64, "intermediate_size": 128, "initializer_range": 0.1}
    base = write_random_model(tmp_path / "base", "one token a character", SMALL_ALPHABET, **sizes)
    key = Key.for_experiment("shift", replace(Scheme.load("default"), alphabet=SMALL_ALPHABET), 2)
    marked = [key.watermark.mark(prose(30, 0)[:170])]
    suspect = after_one_step(base, marked, tmp_path / "suspect", 0.001, SMALL_ALPHABET)
    settings = Settings("stepwise", alpha=0.1)
    with model_server(suspect, "vllm") as server:
        model = EndpointModel(server.url, "m", base_model=base)
        verdict = audit(marked, key, model, tmp_path / "out", settings)
    details = verdict.details["stepwise"]
    assert (verdict.verdict, list(details["sources"])) == ("detected", ["model", "shift"])
    assert details["rests_on_base"]
    assert details["unused_sources"] == {"weights": "the model's weights are not at hand"}
    for copy, status in ((None, "unchecked"), (base, "passed"), (suspect, "failed")):
        checks = verify(tmp_path / "out", Trusted(base_model=copy)).checks
        assert ("base", status) in [check[:2] for check in checks]


def test_a_base_that_cannot_be_asked_stops_the_audit_before_any_mark_is_sent(base, key, tmp_path):
    plain = write_random_model(tmp_path / "plain", "byte-level", "")
    (plain / "chat_template.jinja").unlink()
    with model_server(base, "vllm") as server:
        model = EndpointModel(server.url, "m", base_model=plain)
        with pytest.raises(CuemarkError, match="no chat template"):
            texts = marked_texts(key.watermark, 1)
            audit(texts, key, model, tmp_path / "out", Settings("stepwise", api="chat"))
    assert server.requests
    assert not any(key.watermark.syllables[0] in str(each.prompt) for each in server.requests)
