"""A real llama.cpp server. It has to be compiled, so this runs only when asked for:

pip install 'llama-cpp-python[server]'    # in any environment
LLAMA_CPP_PYTHON=that/environment/bin/python pytest tests/audit/test_llama_cpp.py
"""

import os

import pytest
from cuemark.audit import verify

from tests.audit.real_server import real_server
from tests.audit.test_loading import write_gguf

PYTHON = os.environ.get("LLAMA_CPP_PYTHON")
pytestmark = pytest.mark.skipif(not PYTHON, reason="LLAMA_CPP_PYTHON is not set")


@pytest.fixture(scope="module")
def served(learned, tmp_path_factory):
    path = write_gguf(learned.model, tmp_path_factory.mktemp("gguf") / "tiny.gguf")
    options = ["--model", path, "--model_alias", "m", "--n_threads", "1", "--n_threads_batch", "1"]
    command = [PYTHON, "-m", "llama_cpp.server", *options, "--interrupt_requests", "false"]
    with real_server(command, "/v1/models") as url:
        yield url


@pytest.mark.parametrize(
    "options",
    [(), ("--api", "chat"), ("--test", "stepwise", "--challenges", 1, "--samples", 8)],
    ids=str,
)
def test_a_trained_model_is_detected(cli, learned, served, tmp_path, options):
    key = learned.key.save(tmp_path / "owner").key
    command = ["audit", learned.marked, "--key", key, "--model", "m", "--endpoint", served]
    result = cli(*command, "-o", tmp_path / "out", *options)
    assert result.status == 0, result.err
    assert verify(tmp_path / "out").verdict.verdict == "detected", result.out + result.err
