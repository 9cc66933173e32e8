import json

import fasttext
import pytest
from cuemark.robustness.pdf_checks import register_font, typeset_characters
from cuemark.robustness.pipelines import fineweb
from cuemark.robustness.pipelines.models import Models
from cuemark.robustness.pipelines.replay import check_pipelines
from cuemark.robustness.readers.browsers import BROWSERS
from cuemark.robustness.sample import draw_sample, paragraphs

from cuemark import CuemarkError, Key, Scheme
from cuemark.characters import P130
from tests.browser import open_page
from tests.paths import FIXTURES
from tests.prose import prose, write_jsonl
from tests.robustness.stories import ARTICLES, STORY

FTFY = ["U+206A", "U+206B", "U+206C", "U+206D", "U+206E", "U+206F", "U+FEFF"]
PIPELINES = ["c4", "ccnet", "pile", "redpajama", "dolma", "fineweb"]


def test_from_plain_text_the_papers_table_is_reproduced(report_on, paper_key, tmp_path):
    _, checks = report_on(paper_key.watermark, start="text")
    assert {name: check["removed_of_paper_130"] for name, check in checks.items()} == dict.fromkeys(
        PIPELINES, 0
    ) | {"pile": 7}
    assert checks["pile"]["removed"] == FTFY
    assert len(Key.generate(tmp_path / "out" / "scheme.json").scheme.alphabet) == 114


def test_from_html_fineweb_removes_the_papers_whole_alphabet(report_on, paper_key, tmp_path):
    report, checks = report_on(paper_key.watermark)
    assert (checks["fineweb"]["removed_of_paper_130"], checks["fineweb"]["challenges_intact"]) == (
        130,
        0,
    )
    assert "fineweb (121 of 121 characters removed at trafilatura)" in report["summary"]
    assert Scheme.load(tmp_path / "out" / "scheme.json") == Scheme.load("default")


def test_the_default_scheme_survives_and_the_page_says_so_first(report_on, key, tmp_path):
    story = STORY.replace("bakery", "<b>bakery</b>")
    report, checks = report_on(
        key.watermark, [story], only=["pipelines", "tokenizers", "pdf", "channels"]
    )
    assert report["verdict"] == "survives"
    assert all(
        (checks[name]["removed"], checks[name]["documents_in_order"]) == ([], 1)
        for name in PIPELINES
    )
    assert [checks[name]["duplicate_of_unmarked"] for name in ("c4", "fineweb")] == [0, 1]
    stages = {stage["name"]: stage["status"] for stage in checks["ccnet"]["stages"]}
    assert (stages["language"], stages["perplexity"]) == ("stand-in", "not-run")
    assert [name for name in PIPELINES if checks[name]["guard_removed"]] == ["fineweb"]
    for name in ("stripper", "windows-1252", "pdf-Helvetica"):
        assert (len(checks[name]["removed"]), checks[name]["required"]) == (240, False)
    assert (checks["search"]["words_found"], checks["pdf-in-place"]["same_pixels"]) == (1, True)
    with open_page() as page:
        page.goto((tmp_path / "out" / "report.html").as_uri())
        assert page.locator("h2").all_inner_texts()[:3] == [
            "Will readers notice? Not checked.",
            "Will it reach a training set? Yes, through a web crawl.",
            "What should I change? Nothing in the mark.",
        ]
        assert "<b>bakery</b>" in page.locator(".text").first.inner_text()
        assert page.locator(".heat .cell-lost").count() == 6
        assert page.locator("script, link, img").count() == 0
        page.set_viewport_size({"width": 360, "height": 640})
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_line_lost_to_the_mark_is_told_from_one_lost_anyway(key, tmp_path):
    path = write_jsonl(tmp_path / "in.jsonl", ["A heading\n\n" + STORY])
    sample = draw_sample(path, key.watermark, 1, None)
    (pair,) = sample.pairs
    after_the_stop = pair.marked.text.replace("word.", f"word.{key.watermark.syllables[0]}")
    sample.pairs[0] = pair._replace(marked=pair.marked._replace(text=after_the_stop))
    c4 = next(check_pipelines(sample, key.watermark, False, {}))
    losses = {stage["name"]: stage.get("lines_lost") for stage in c4.details["stages"]}
    assert (losses["wet_reader"], losses["clean_page"], c4.details["lines_lost"]) == (0, 1, 1)


def test_a_poet_is_told_about_final_punctuation(report_on, key):
    words = STORY.split()
    lines = [" ".join(words[start : start + 7]).capitalize() for start in range(0, len(words), 7)]
    report, _ = report_on(key.watermark, ["\n".join(lines)])
    assert report["verdict"] == "at-risk"
    assert "C4 and Dolma drop such lines whether they are marked or not" in report["advice"][0]


def test_wrapped_prose_is_rejoined_and_verse_is_not():
    wrapped = "The keeper climbed the stairs of the old lighthouse and\nlit the lamp."
    assert paragraphs(f"{wrapped}\n\nOne line,\nAnd one more") == [
        [wrapped.replace("\n", " ")],
        ["One line,", "And one more"],
    ]


def test_the_papers_pdf_experiment():
    recovered, unseen = typeset_characters(register_font("DejaVuSans"), P130)
    assert len(set(recovered) & set(unseen)) == 20


def test_fail_under_is_a_gate_on_the_required_checks(cli, key_files, corpus, tmp_path):
    command = [
        "robustness",
        corpus,
        "--mark",
        key_files.mark,
        "-o",
        tmp_path / "out",
        "--only",
        "channels",
        "--sample",
        2,
        "--fail-under",
        0.9,
    ]
    assert cli(*command).status == 0
    assert json.loads((tmp_path / "out" / "report.json").read_text())["sampled"] == 2
    result = cli(*command, "--require", "stripper")
    assert (result.status, "under 90%: stripper 0.0%" in result.out) == (1, True)
    assert not (tmp_path / "out" / "scheme.json").exists()
    assert "no check 'c4' was run" in cli(*command, "--require", "c4").err


def test_the_newer_groups_gate_only_if_they_are_asked_for(cli, dense_key, tmp_path, monkeypatch):
    for name in list(BROWSERS):
        monkeypatch.delitem(BROWSERS, name)
    for group in (
        "pipelines.replay.check_pipelines",
        "tokenizer_checks.check_tokenizers",
        "pdf_checks.check_pdf",
    ):
        monkeypatch.setattr(f"cuemark.robustness.{group}", lambda *_: ())
    monkeypatch.setattr("cuemark.robustness.fine_tuning.checks.CONVERTERS", {})
    corpus, mark = write_jsonl(tmp_path / "in.jsonl", ARTICLES), dense_key.save(tmp_path / "o").mark
    command = ["robustness", corpus, "--mark", mark, "-o", tmp_path / "out", "--fail-under", 0.9]
    result = cli(*command)
    assert (result.status, "at risk in nemo-curator" in result.out) == (0, True)
    for more, failing in (
        (["--only", "fine-tuning"], "nemo-curator 0.0%"),
        (["--only", "readers"], "word-segmentation"),
        (["--only", "edits", "--require", "rewrite"], "rewrite 0.0%"),
    ):
        result = cli(*command, *more)
        assert (result.status, f"under 90%: {failing}" in result.out) == (1, True)
    result = cli(*command, "--only", "edits")
    assert (result.status, "gates none of these checks" in result.err) == (0, True)


def test_a_loss_in_a_handful_of_documents_is_no_verdict(report_on, dense_key):
    choices = {"only": ["edits"], "require": ["excerpt"], "sample": 5}
    report, checks = report_on(dense_key.watermark, ARTICLES, **choices)
    low, high = checks["excerpt"]["challenges_intact_interval"]
    assert low < checks["excerpt"]["challenges_intact"] < min(high, 0.9)
    assert report["verdict"] == checks["excerpt"]["status"] == "unsure"
    assert "--sample" in report["advice"][0]


def test_version_2_keeps_its_fields(report_on, dense_key, monkeypatch):
    for name in list(BROWSERS):
        monkeypatch.delitem(BROWSERS, name)
    then = json.loads((FIXTURES / "v2" / "robustness.json").read_bytes())
    now, checks = report_on(
        dense_key.watermark, only=["pipelines", "fine-tuning", "edits", "readers"]
    )
    assert (now["version"], now.keys() >= then.keys()) == (then["version"], True)
    for check in then["checks"]:
        assert checks[check["name"]].keys() >= check.keys()


def test_fineweb_without_spacy_says_so(report_on, key, monkeypatch):
    monkeypatch.setattr(fineweb, "HAS_SPACY", False)
    monkeypatch.setattr(fineweb, "_english", fineweb._english.__wrapped__)
    check = report_on(key.watermark)[1]["fineweb"]
    stages = {stage["name"]: stage["status"] for stage in check["stages"]}
    assert (check["documents_in_order"], stages["gopher_quality"]) == (1, "stand-in")


def test_marked_input_is_refused(report_on, key):
    with pytest.raises(CuemarkError, match="carries this mark already"):
        report_on(key.watermark, [key.watermark.mark(STORY)])


def test_stages_run_with_the_users_own_models(tmp_path):
    english, other = prose(60).split("\n")[0], "zut alors quel dommage mon vieux " * 8
    (tmp_path / "train.txt").write_text(f"__label__en {english}\n__label__fr {other}\n" * 50)
    # fastText initialises a tenth of its weights per thread, and leaves the rest as garbage.
    model = fasttext.train_supervised(
        str(tmp_path / "train.txt"), lr=0.5, epoch=200, thread=10, verbose=0, dim=10
    )
    model.save_model(path := str(tmp_path / "model.bin"))
    (tmp_path / "words.txt").write_text("dommage\n")
    labelled = {"pile-quality": "en", "redpajama-quality": "en", "toxicity": "fr"}
    models = Models(
        {"language": path, "bad-words": str(tmp_path / "words.txt")}
        | {n: f"{path}#{label}" for n, label in labelled.items()}
    )
    for stage in (
        models.language(0.65, {"en"}),
        models.pile_quality(),
        models.redpajama_quality(),
        models.toxicity(),
        models.bad_words(),
    ):
        assert not stage.stand_in
        assert stage.run([english, other]) == [english, None], stage.name
