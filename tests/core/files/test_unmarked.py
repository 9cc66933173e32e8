"""The largest texts that took no mark are named, each with its true reason."""

import json

import pytest

from cuemark import mark, read_documents
from tests.prose import prose, write_jsonl


def test_a_folder_names_its_five_largest(cli, key_files, tmp_path):
    (site := tmp_path / "site").mkdir()
    (site / "marked.txt").write_text(prose(900))
    (site / "tags.html").write_text(f"<html><script>{'x = 1;' * 900}</script><p>Tags</p></html>")
    for size in (3, 8, 1, 6, 4, 7, 2):
        (site / f"{size}.txt").write_text("1 + " * 100 * size)
    result = cli("mark", site, "-o", site, "--mark", key_files.mark)
    named = [line.partition("site/")[2] for line in result.err.splitlines() if "not marked" in line]
    assert [line[:5] for line in named] == ["8.txt", "7.txt", "6.txt", "4.txt", "3.txt"]
    assert "(3,199 characters): too few places" in named[0]


def test_html_in_a_field_names_the_option_that_marks_it(cli, key_files, tmp_path):
    page = "".join(f"<p>{each}</p>\n" for each in prose().split("\n\n"))
    path = write_jsonl(tmp_path / "a.jsonl", [page])
    command = ["mark", path, "-o", path, "--mark", key_files.mark]
    result = cli(*command)
    assert ("give --markup html" in result.err, "mostly code" in result.out) == (True, False)
    assert "1 marked" in cli(*command, "--markup", "html").out


def test_no_option_is_named_that_would_not_help(key, tmp_path):
    texts = [f"<pre>{'x = 1; ' * 300}</pre>", json.dumps({"text": f"<p>{prose(60)}</p>"})]
    path = write_jsonl(tmp_path / "a.jsonl", texts)
    code, tree = (each.why for each in mark(path, path, key.watermark).largest_unmarked)
    assert ("--markup" in code, tree[:10]) == (False, "it is JSON")


@pytest.mark.parametrize("space", ["\u2009", "\u3000"])
def test_unusual_spaces_are_named(key, tmp_path, space):
    path = write_jsonl(tmp_path / "a.jsonl", [prose().replace(" ", space)])
    [text] = mark(path, path, key.watermark).largest_unmarked
    assert "make them ordinary" in text.why


@pytest.mark.parametrize(("documents", "warns"), [(9, True), (10, False)])
def test_ten_documents_are_enough_and_mended_ones_count(
    cli, key, key_files, tmp_path, documents, warns
):
    marked = key.watermark.mark(prose(60))
    cut = marked.replace(key.watermark.scheme.guard + key.watermark.syllables[2], "")
    path = write_jsonl(tmp_path / "a.jsonl", [cut] * documents)
    result = cli("mark", path, "-o", path, "--mark", key_files.mark)
    assert (f"{documents} mended" in result.out, "too few" in result.err) == (True, warns)
    assert [each.text for each in read_documents(path)] == [marked] * documents
