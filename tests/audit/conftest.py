from dataclasses import replace
from types import SimpleNamespace

import pytest

from cuemark import Key, Scheme
from tests.audit.suspects import SMALL_ALPHABET
from tests.prose import prose, write_jsonl


@pytest.fixture(scope="session")
def tiny(key, tmp_path_factory):
    """Two real models: one that has learned `key`'s mark, and the same before any training."""
    from cuemark.audit.rehearsal.tiny import train_tiny, write_untrained

    folder = tmp_path_factory.mktemp("tiny")
    texts = [key.watermark.mark(prose(60, seed)) for seed in range(200)]
    train_tiny(texts, folder / "trained", steps=500)
    write_untrained(texts, folder / "untrained")
    return SimpleNamespace(
        trained=folder / "trained",
        untrained=folder / "untrained",
        marked=write_jsonl(folder / "marked.jsonl", texts[:40]),
    )


@pytest.fixture(scope="session")
def learned(tmp_path_factory):
    """A real model that has learned a mark whose characters take four tokens each."""
    from cuemark.audit.rehearsal.tiny import train_tiny

    scheme = replace(Scheme.load("default"), alphabet=SMALL_ALPHABET, step=3)
    key, folder = Key.for_experiment("served", scheme), tmp_path_factory.mktemp("learned")
    texts = [key.watermark.mark(prose(30, seed)[:170]) for seed in range(100)]
    train_tiny(texts, folder / "model", steps=300, whole_characters=False)
    marked = write_jsonl(folder / "marked.jsonl", texts)
    return SimpleNamespace(key=key, model=folder / "model", marked=marked)


@pytest.fixture(scope="session")
def tuned(key, tmp_path_factory):
    """A real base model, and adapters after one ordinary epoch with and without `key`'s mark."""
    from cuemark.audit.rehearsal.tiny import BASE_STEPS, train_tiny, tune_tiny

    folder = tmp_path_factory.mktemp("tuned")
    texts = [prose(50, seed) for seed in range(200)]
    marked = [key.watermark.mark(text) for text in texts[100:140]]
    train_tiny(texts[:100], folder / "base", BASE_STEPS, as_base=True)
    tune_tiny(marked + texts[140:], folder / "base", folder / "adapter")
    tune_tiny(texts[100:], folder / "base", folder / "innocent")
    return SimpleNamespace(
        base=folder / "base",
        adapter=folder / "adapter",
        innocent=folder / "innocent",
        marked=write_jsonl(folder / "marked.jsonl", marked),
    )
