import os
from types import SimpleNamespace

import pytest
from hypothesis import settings

from cuemark import Key
from cuemark.cli import main
from tests.prose import prose, write_jsonl

os.environ["HF_HUB_OFFLINE"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def calibrations(tmp_path_factory):
    """Keep the tests' calibrations out of the user's cache."""
    os.environ["CUEMARK_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def key():
    return Key.for_experiment("tests")


@pytest.fixture(scope="session")
def dense_key():
    return Key.for_experiment("tests", "dense")


@pytest.fixture(scope="session")
def paper_key():
    return Key.for_experiment("tests", "paper")


@pytest.fixture(scope="session", params=["default", "dense", "paper"])
def watermark(request):
    """The published marks of `key`, `dense_key` and `paper_key` in turn."""
    return Key.for_experiment("tests", request.param).watermark


@pytest.fixture
def key_files(key, tmp_path):
    return key.save(tmp_path / "owner")


@pytest.fixture
def corpus(tmp_path):
    """A JSON Lines file of 12 unmarked documents."""
    return write_jsonl(tmp_path / "corpus.jsonl", [prose(seed=seed) for seed in range(12)])


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return its status and what it printed."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return run
