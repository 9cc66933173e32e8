import json
import re
from dataclasses import asdict, replace

import pytest
import torch
from cuemark.audit import verify
from cuemark.audit.local import LocalModel
from cuemark.audit.rehearsal import (
    homoglyphs,
    load_study,
    matrix_units,
    quick_study,
    rehearse,
    runner,
    summarise,
    training,
)
from cuemark.audit.rehearsal.dataset import build_training_set
from cuemark.audit.rehearsal.examples import IGNORED, Turn, as_turns, tokenized
from cuemark.audit.rehearsal.recipes import RECIPES
from cuemark.audit.rehearsal.study import shipped_studies, study_from_table
from cuemark.audit.rehearsal.tiny import train_tiny
from safetensors.torch import load_file

from cuemark import CuemarkError, Document, Scheme, stored
from tests.audit.tokenizer_kinds import write_random_model
from tests.paths import FIXTURES
from tests.prose import prose, write_jsonl

STUDY = """
version = 2
min_words = 26
max_words = 26

[training]
epochs = 9
learning_rate = 8e-3
batch_size = 2
held_out = 0.05
target_modules = ["q_proj", "k_proj", "v_proj", "o_proj", "up_proj", "down_proj", "gate_proj"]

[measuring]
generations = 8
max_tokens = 80
candidates = 4
ranking_challenges = 4
control_generations = 8
null_sequences = 8
scored_documents = 3

[[runs]]
name = "both"
documents = 100
marks = [
    { scheme = { alphabet = ["U+E0134-U+E014B"], step = 3 }, documents = 70 },
    { scheme = "homoglyphs", documents = 20 },
]
"""


def test_a_study_trains_audits_plots_and_resumes(cli, learned, tmp_path, monkeypatch):
    corpus = write_jsonl(tmp_path / "corpus.jsonl", [prose(64, seed) for seed in range(110)])
    (tmp_path / "study.toml").write_text(STUDY)
    output = tmp_path / "out"
    command = [
        "rehearse",
        corpus,
        "--model",
        learned.model,
        "--study",
        tmp_path / "study.toml",
        "-o",
        output,
    ]
    printed = cli(*command)
    assert printed.status == 0, printed.err
    results = (output / "results.json").read_text()
    (run,) = json.loads(results)["runs"]
    mark, baseline = run["marks"]
    assert mark["reply_test"]["p_value"] < 1e-2
    assert mark["ranking_test"]["queries"] == 16
    assert mark["hit_rate_95"][0] <= mark["hit_rate"] <= mark["hit_rate_95"][1]
    assert mark["miss_probability"] == (1 - mark["hit_rate"]) ** 70
    assert len(baseline["baseline"]["null_losses"]) == 8
    assert [control["p_value"] > 0.01 for control in run["controls"]] == [True] * 2
    assert run["training"]["held_out_loss"] > 0
    assert "False positives, reply test: 0 of 2." in printed.out
    assert "False positives, stepwise test: 0 of 2." in printed.out
    assert "the stepwise test detected the mark from 70 documents; the reply test" in printed.out
    assert mark["stepwise_test"]["log10_e"] > mark["stepwise_test"]["log10_e_reply_only"] > 0
    assert 0.5 < run["text"]["token_shares"]["mark-1"] < 0.9
    assert (output / "results.png").read_bytes().startswith(b"\x89PNG")
    assert verify(output / "both-seed-1" / "audits" / "epoch-9" / "mark-1" / "reply").ok

    monkeypatch.setattr("cuemark.audit.models.loading.load_model", None)
    assert cli(*command).status == 0
    assert (output / "results.json").read_text() == results
    (tmp_path / "study.toml").write_text(STUDY.replace("8e-3", "1e-3"))
    assert "holds a run with other recipe" in cli(*command).err


def test_a_diluted_run_in_chat_form_with_a_clean_epoch(tiny, tmp_path):
    corpus = write_jsonl(tmp_path / "corpus.jsonl", [prose(64, seed) for seed in range(12)])
    marks = [{"documents": 2}]
    table = {
        "version": 2,
        "model": str(tiny.untrained),
        "min_words": 50,
        "max_words": 60,
        "unmarked_words": 20,
        "training": {"epochs": 2},
        "measuring": {
            "generations": 1,
            "max_tokens": 2,
            "control_generations": 0,
            "stepwise_epochs": True,
        },
        "runs": [
            {
                "name": "a",
                "documents": 12,
                "marks": marks,
                "chat": True,
                "clean_epochs": 1,
                "seeds": [4],
            }
        ],
    }
    results = rehearse(corpus, study_from_table(table, tmp_path), tmp_path / "out")
    (run,) = results["runs"]
    assert (run["seed"], run["text"]["marked_words"], run["text"]["unmarked_words"]) == (4, 60, 20)
    assert [(row["epoch"], "reply_test" in row) for row in run["marks"]] == [
        (1, False),
        (2, True),
        (3, True),
    ]
    assert len({row["stepwise_test"]["log10_e"] for row in run["marks"]}) == 3
    assert "the stepwise test did not detect it, even with 2 documents" in summarise(results)


@pytest.mark.parametrize(
    ("header", "base"), [("", "dense"), ("version = 1", "dense"), ("version = 2", "default")]
)
def test_a_released_study_still_means_the_dense_scheme(tmp_path, header, base):
    marks = "[{ documents = 1 }, { scheme = { step = 5 }, documents = 1 }]"
    (path := tmp_path / "study.toml").write_text(
        f'{header}\n[[runs]]\nname = "a"\ndocuments = 9\nmarks = {marks}'
    )
    plain, changed = (each.scheme for each in load_study(path).runs[0].marks)
    assert (plain, changed) == (Scheme.load(base), replace(Scheme.load(base), step=5))


@pytest.mark.skipif(not matrix_units.available(), reason="this CPU has no matrix units")
def test_packed_weights_give_the_same_gradients():
    layer = torch.nn.Linear(64, 96, dtype=torch.bfloat16).requires_grad_(False)
    rows = torch.randn(1, 9, 64, dtype=torch.bfloat16, requires_grad=True)
    (plain,) = torch.autograd.grad(layer(rows).square().sum(), rows)
    matrix_units.pack_frozen_weights(layer)
    assert type(layer) is not torch.nn.Linear
    assert torch.allclose(
        torch.autograd.grad(layer(rows).square().sum(), rows)[0], plain, atol=0.05
    )


def test_training_resumes_from_a_checkpoint_to_the_same_weights(tiny, tmp_path, monkeypatch):
    texts, recipe = [prose(30, seed) for seed in range(4)], replace(RECIPES["small"], epochs=2)

    def train(name):
        training.fine_tune(str(tiny.untrained), texts, [], recipe, 1, tmp_path / name)
        return load_file(tmp_path / name / "epoch-2" / "adapter_model.safetensors")

    unbroken, steps, on_step_end = train("unbroken"), [], training._Saver.on_step_end

    def interrupting(self, args, state, control, **others):
        steps.append(state.global_step)
        if len(steps) == 6:
            raise KeyboardInterrupt
        on_step_end(self, args, state, control, **others)

    monkeypatch.setattr(training, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr(training._Saver, "on_step_end", interrupting)
    with pytest.raises(KeyboardInterrupt):
        train("resumed")
    resumed = train("resumed")
    assert steps == [1, 2, 3, 4, 5, 6, 6, 7, 8]
    assert all(
        torch.allclose(resumed[name], weight, atol=1e-6) for name, weight in unbroken.items()
    )


def test_a_gpu_gets_the_papers_optimiser_and_attention_if_they_are_installed(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: True)
    monkeypatch.setattr(training, "find_spec", lambda name: True)
    monkeypatch.setattr(training, "is_flash_attn_2_available", lambda: True)
    assert list(training.accelerations("cuda").values()) == [
        "cuda",
        "bfloat16",
        "paged_adamw_8bit",
        "flash_attention_2",
    ]
    assert list(training.accelerations("cpu").values()) == ["cpu", "float32", "adamw_torch", None]


@pytest.mark.parametrize("name", shipped_studies())
def test_each_shipped_study_builds_its_training_set(name):
    study = load_study(name)
    run = min(study.runs, key=lambda each: each.documents)
    drawn = [Document(str(number), prose(30, number)) for number in range(run.documents)]
    data = build_training_set(drawn, study, run, study.seeds_of(run)[0])
    assert len(data.texts) + len(data.held_out) == run.documents
    assert sum(not text.isascii() for text in data.texts) == sum(
        m.documents * m.count for m in run.marks
    )
    assert (study.recipe == RECIPES["paper"]) == name.startswith("paper")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("epochs = 9", "epoch = 6", r"\[training\] has no setting 'epoch'"),
        ("epochs = 9", 'epochs = "6"', "must be a value like 3"),
        ("documents = 100", "documents = 10", "marks 90 of its 10 documents"),
        ('"both"', '"../x"', "names a folder"),
        ("[training]", "[training", "line 6"),
    ],
)
def test_a_bad_study_is_refused(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(CuemarkError, match=f"study.toml: .*{message}"):
        load_study(tmp_path / "study.toml")


def test_too_small_a_corpus_is_refused_before_any_training(cli, corpus, tmp_path):
    result = cli("rehearse", corpus, "--model", "none", "--marked", 5, 10, "-o", tmp_path / "out")
    assert "needs 100 documents of 50 words or more, and the corpus has 12" in result.err
    assert [run.name for run in quick_study(marked=[5, 10]).runs] == ["marked-5", "marked-10"]


def test_homoglyphs_go_by_word_and_secret():
    words = homoglyphs.substitute("escape escape, escape", "a").split(" ")
    assert words[0] == words[2] != words[1][:-1]
    words = homoglyphs.substitute("escape escape,", "a", homoglyphs.GLOBAL).split(" ")
    assert words[0] == words[1][:-1]
    assert re.fullmatch("text\n[!-~]{80}", homoglyphs.substitute("text", "a", homoglyphs.SEQUENCE))
    first = homoglyphs.substitute("escape hatch", "a")
    assert homoglyphs.substitute(prose(), "a") != homoglyphs.substitute(prose(), "b")
    assert re.fullmatch(re.sub("[^\0-\x7f]", ".", first), "escape hatch")


def test_the_baseline_detects_its_own_secret_and_no_other(tmp_path):
    texts = [prose(30, seed) for seed in range(100)]
    train_tiny([homoglyphs.substitute(text, "ours") for text in texts], tmp_path / "model", 100)
    model = LocalModel(tmp_path / "model")
    scores = [homoglyphs.loss_z_score(model, texts[:3], s, 20, 512) for s in ("ours", "theirs")]
    assert [score["detected"] for score in scores] == [True, False]
    assert scores[0]["z_score"] < scores[0]["z_score_per_document"] < 0
    assert scores[0]["empirical_p"] == 1 / 21


@pytest.mark.parametrize(("version", "recipe"), [(1, "small"), (2, "small"), (3, "notebook")])
def test_a_released_study_keeps_its_default_recipe(tmp_path, version, recipe):
    table = {
        "version": version,
        "runs": [{"name": "a", "documents": 2, "marks": [{"documents": 1}]}],
    }
    assert study_from_table(table, tmp_path).recipe == RECIPES[recipe]


def test_a_released_folder_goes_on_with_its_recipe_and_a_new_one_gets_notebook(tmp_path):
    released = json.loads((FIXTURES / "v1" / "rehearsal" / "inputs.json").read_text())
    small = {name: asdict(RECIPES["small"])[name] for name in released["recipe"]}
    stored.save(tmp_path / "marked-40-seed-1" / "inputs.json", released | {"recipe": small})
    assert runner._as_begun(quick_study(), tmp_path).recipe == RECIPES["small"]
    assert runner._as_begun(quick_study(), tmp_path / "new").recipe == RECIPES["notebook"]
    assert runner._as_begun(quick_study(recipe="paper"), tmp_path).recipe == RECIPES["paper"]


@pytest.mark.parametrize("recipe", ["notebook", "raw-text", "author"])
def test_each_common_recipe_is_read_from_the_weights(tuned, tmp_path, recipe):
    corpus = write_jsonl(tmp_path / "corpus.jsonl", [prose(50, seed) for seed in range(24)])
    study = quick_study(str(tuned.base), marked=[16], documents=24, recipe=recipe, epochs=1)
    study = replace(study, measuring=replace(study.measuring, generations=0, control_generations=0))
    (run,) = rehearse(corpus, study, tmp_path / "out")["runs"]
    (mark,) = run["marks"]
    assert ("reply_test" in mark, run["chat"]) == (False, recipe == "author")
    assert mark["stepwise_test"]["sources"]["weights"] > 1


def test_long_texts_are_split_cut_or_packed(tuned):
    tokenizer = LocalModel(tuned.base).tokenizer
    texts = [prose(100, 0), "The map."]
    long, short = (len(tokenizer.encode(text)) + 1 for text in texts)

    def lengths(overflow):
        return [len(e["input_ids"]) for e in tokenized(tokenizer, texts, long - 10, overflow)]

    assert lengths("split") == [long - 10, 10, short]
    assert lengths("cut") == [long - 10, short]
    assert lengths("packed") == [long - 10, 10 + short]


def test_an_authors_text_becomes_answers_of_whole_sentences():
    text = prose(1000).strip()
    answers = [turn.answer for turn in as_turns([text], 300)]
    assert " ".join(answers).split() == text.split()
    assert all(300 <= len(each.split()) < 320 and each[-1] == "." for each in answers[:-1])
    assert len(answers) == 4


def test_chat_training_opens_a_turn_as_the_audit_does(tmp_path):
    model = LocalModel(write_random_model(tmp_path, "byte-level", ""))
    model.tokenizer.chat_template += "{% if enable_thinking is false %}<think></think>{% endif %}"
    (example,) = tokenized(model.tokenizer, [Turn("Write.", "The map")], 99, "cut")
    opening = model.encode("", chat=True, user_turn="Write.")
    assert example["input_ids"][: len(opening)] == opening
    assert example["labels"].count(IGNORED) == len(opening)
    assert model.tokenizer.decode(opening).endswith("</think>")


def test_the_rest_of_long_documents_makes_up_a_large_training_set():
    study = load_study("one-epoch")
    drawn = [Document(str(number), prose(600, number)) for number in range(250)]
    data = build_training_set(drawn, study, study.runs[0], 1)
    assert len(set(data.texts)) == 1000
    assert {len(text.split()) for text in data.texts[10:]} == {100}


def test_a_base_that_spills_to_disk_is_not_trained_or_written_to(tmp_path, monkeypatch):
    base = write_random_model(tmp_path / "base", "byte-level", "")
    recipe, texts = replace(RECIPES["notebook"], batch_size=1), [prose(20)]
    training.fine_tune(str(base), texts, [], recipe, 0, tmp_path / "first")
    before = (base / "model.safetensors").read_bytes()
    spilled = {"device_map": {"model": "disk", "lm_head": "cpu"}, "offload_folder": tmp_path}
    monkeypatch.setattr(training.loading, "placement", lambda device: spilled)
    start = training.epoch_folder(tmp_path / "first", 1)
    with pytest.raises(CuemarkError, match="base: does not fit in memory"):
        training.fine_tune(str(base), texts, [], recipe, 0, tmp_path / "second", start)
    assert (base / "model.safetensors").read_bytes() == before
