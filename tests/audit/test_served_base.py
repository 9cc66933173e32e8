"""A server's model beside a local copy of the model that it was fine-tuned from."""

import pytest
from cuemark.audit import Sampling, Settings, audit
from cuemark.audit.endpoint import EndpointModel
from cuemark.audit.evidence.disclosures import service_of
from cuemark.audit.local import LocalModel
from cuemark.audit.models.forks import log_probabilities
from cuemark.audit.models.interface import Needs, Request

from cuemark import CuemarkError
from tests.audit.model_server import model_server
from tests.audit.suspects import SMALL_ALPHABET, marked_texts
from tests.audit.tokenizer_kinds import write_random_model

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
    scores = []

    def deliver(request, answer):
        scores.append(log_probabilities(answer.forks, SMALL_ALPHABET[:4]))

    with model_server(base, "vllm") as server:
        model = EndpointModel(server.url, "m", base_model=base)
        access = model.probe(Needs(api, Sampling(), "auto", 4, None, False))
        model.adopt(access)
        for score in (model.score, model.score_control):
            score(
                [Request("one", f"the map{SMALL_ALPHABET[0]}", 0)],
                SMALL_ALPHABET[:4],
                sampling,
                deliver,
            )
    assert access.control == base.name
    assert scores[0] == pytest.approx(scores[1], abs=0.01)
    assert max(scores[0]) - min(scores[0]) > 0.1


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
