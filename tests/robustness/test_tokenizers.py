import base64
import hashlib
import io

import pytest
import sentencepiece
import tokenizers
from cuemark.robustness.readers.checks import growth
from cuemark.robustness.sample import draw_sample
from cuemark.robustness.tokenizer_checks import check_tokenizers, extra_tokens
from cuemark.robustness.tokenizer_loading import OFFLINE, load_tokenizer, packaged_ranks

from cuemark import CuemarkError
from cuemark.characters import P130
from tests.prose import prose, write_jsonl
from tests.robustness.stories import ARTICLES

PAPER_ROWS = {
    "mistral": ("splintr", [0, 11, 1, 13, 105]),
    "deepseek": ("splintr", [0, 5, 20, 9, 96]),
    "cl100k_base": ("tiktoken", [0, 4, 20, 106, 0]),
    "o200k_base": ("tiktoken", [0, 11, 13, 42, 64]),
    "gpt2": ("transformers", [0, 2, 21, 12, 95]),
}


@pytest.mark.parametrize("name", PAPER_ROWS)
def test_the_papers_rows_are_reproduced(name):
    tokenizer = load_tokenizer(name)
    assert (tokenizer.library, extra_tokens(tokenizer, P130)) == PAPER_ROWS[name]


def test_the_default_scheme_costs_few_tokens_and_comes_early(key, tmp_path):
    sample = draw_sample(write_jsonl(tmp_path / "in.jsonl", ARTICLES), key.watermark, 4, None)
    for name in OFFLINE:
        tokenizer = load_tokenizer(name)
        assert 1 < growth(tokenizer.encode, sample.control_texts, sample.marked_texts) <= 1.6
        for text in sample.marked_texts:
            last = key.watermark.find(text)[key.scheme.syllables - 1]
            assert len(tokenizer.encode(text[: last.end])) <= 512


def ranks_file(ranks):
    return "".join(f"{base64.b64encode(token).decode()} {rank}\n" for token, rank in ranks.items())


def train_sentencepiece(path, **settings):
    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(prose(2000).split("\n")),
        model_writer=model,
        minloglevel=2,
        **settings,
    )
    path.write_bytes(model.getvalue())
    return path


@pytest.mark.parametrize(
    ("name", "digest"), [("cl100k_base", "223921b76ee99bde"), ("o200k_base", "446a9538cb6c348e")]
)
def test_a_vocabulary_is_the_file_that_tiktoken_would_download(name, digest):
    assert hashlib.sha256(ranks_file(packaged_ranks(name)).encode()).hexdigest().startswith(digest)


def test_files_of_each_library_load(tmp_path):
    ranks = tmp_path / "tokenizer.model"
    ranks.write_text(ranks_file({bytes([n]): n for n in range(256)}))
    bytewise = tokenizers.ByteLevelBPETokenizer()
    bytewise.train_from_iterator([prose()], vocab_size=300, show_progress=False)
    bytewise.save(str(tmp_path / "tokenizer.json"))
    files = {
        "tiktoken": ranks,
        "sentencepiece": train_sentencepiece(tmp_path / "sp", vocab_size=336, byte_fallback=True),
        "transformers": tmp_path / "tokenizer.json",
    }
    for library, path in files.items():
        tokenizer = load_tokenizer(str(path))
        assert (tokenizer.library, tokenizer.decode(tokenizer.encode("a\ufe03"))) == (
            library,
            "a\ufe03",
        )
    ranks.write_text("nonsense")
    with pytest.raises(CuemarkError, match="cannot be loaded as a tokenizer"):
        load_tokenizer(str(ranks))


def test_an_unknown_token_is_a_loss(key, corpus, tmp_path):
    train_sentencepiece(tmp_path / "unigram.model", vocab_size=80)
    sample = draw_sample(corpus, key.watermark, 3, None)
    (check,) = check_tokenizers(sample, key.watermark, [str(tmp_path / "unigram.model")])
    assert (check.status, check.share.value) == ("failed", 0)
    assert set(key.scheme.alphabet) <= set(check.lost)


def test_the_preset_never_passes_a_tokenizer_that_it_could_not_load(
    key, corpus, tmp_path, monkeypatch
):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    checks = list(
        check_tokenizers(draw_sample(corpus, key.watermark, 2, None), key.watermark, ["paper"])
    )
    assert (
        sorted(check.status for check in checks)
        == ["not-run"] * 3 + ["passed"] * 2 + ["stand-in"] * 5
    )
    assert all(check.details["inflation"] > 1 for check in checks if check.status != "not-run")
