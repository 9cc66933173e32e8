import io
import re

from cuemark.robustness import probe_text, read_probe
from PIL import Image

from cuemark import Scheme
from cuemark.characters import P121
from tests.browser import open_page
from tests.robustness.stories import STORY


def test_a_probe_tells_what_a_service_kept(cli, report_on, paper_key, tmp_path):
    returned = re.sub("[\U000e0000-\U000e007f]", "", probe_text()).replace("\u200b", "&#8203;")
    (tmp_path / "back.txt").write_text(f"Sure!\n{returned}")
    reading = read_probe(tmp_path / "back.txt")
    assert (len(reading.intact), len(reading.lost)) == (240 + 11 + len(P121) - 98, 97)
    assert reading.escaped == "\u200b"
    assert "97 lost     U+E0001 U+E0020-U+E007F" in cli("probe", "read", tmp_path / "back.txt").out
    report, checks = report_on(
        paper_key.watermark, only=["channels"], returned={"chat": tmp_path / "back.txt"}
    )
    assert len(checks["chat"]["removed"]) == 97
    assert report["surviving_scheme"]["syllable_length"] == 5


def test_a_service_that_deletes_only_the_guard_passes(report_on, key, tmp_path):
    assert set(key.scheme.characters) <= set(probe_text()) & set(probe_text("default"))
    (back := tmp_path / "back.txt").write_text(probe_text().replace(key.scheme.guard, ""))
    assert read_probe(back).lost == key.scheme.guard
    report, checks = report_on(key.watermark, only=["channels"], returned={"chat": back})
    assert (checks["chat"]["status"], checks["chat"]["guard_removed"]) == ("passed", True)
    assert Scheme.from_record(report["surviving_scheme"]) == key.scheme


def test_the_page_for_the_eye_is_blank_only_where_nothing_differs(cli, key, tmp_path):
    (own := tmp_path / "own.txt").write_text(STORY.replace("bakery", "<b>café</b>"), "cp1252")
    options = ("--text", own, "--encoding", "cp1252")
    assert cli("probe", "page", "-o", tmp_path / "eye.html", *options).status == 0
    with open_page() as page:
        page.goto((tmp_path / "eye.html").as_uri())
        marked = page.locator("section > div > .marked").all_text_contents()
        panels = page.locator(".both")
        pictures = [panels.nth(n).screenshot() for n in (0, 3, len(marked) - 1)]
        assert page.locator("script, section b").count() == 0
    assert len(marked) == 12 and "<b>café</b>" in marked[0]
    assert all(key.scheme.guard in text for text in marked[:-1])
    images = (Image.open(io.BytesIO(each)) for each in pictures)
    inner = (each.crop((2, 2, each.width - 2, each.height - 2)) for each in images)
    assert [each.getcolors(1) is not None for each in inner] == [True, True, False]


def test_a_text_too_short_for_the_page_is_refused(cli, tmp_path):
    (own := tmp_path / "own.txt").write_text("A few words.")
    result = cli("probe", "page", "-o", tmp_path / "eye.html", "--text", own)
    assert (result.status, "own.txt: its opening takes no mark" in result.err) == (2, True)
    assert not (tmp_path / "eye.html").exists()
