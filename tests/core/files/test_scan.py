import json

from cuemark import mark, scan
from tests.prose import prose, write_jsonl


def test_scan_names_the_files_that_mark_then_mends(key, key_files, cli, tmp_path):
    watermark, site = key.watermark, tmp_path / "site"
    marked = watermark.mark(prose())
    damaged = marked.replace(watermark.cue[2], "")
    write_jsonl(site / "posts.jsonl", [damaged, marked, damaged])
    pages = {"intact.md": marked, "plain.md": prose(), "grown.txt": marked + prose(2000)}
    for name, text in pages.items():
        (site / name).write_text(text, encoding="utf-8")

    printed = cli("scan", site, "--mark", key_files.mark).out
    assert "needs mending: posts.jsonl (2 documents)" in printed
    counts = json.loads(cli("scan", site, "--mark", key_files.mark, "--json").out)
    assert counts["to_mend"] == {"grown.txt": 1, "posts.jsonl": 2}

    assert mark(site, site, watermark).outcomes == {"mended": 3, "already_marked": 2, "marked": 1}
    assert not scan(site, watermark).to_mend
