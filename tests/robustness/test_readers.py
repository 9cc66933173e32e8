import json
import socket

import pytest
from cuemark.robustness.readers import search
from cuemark.robustness.readers.browsers import BROWSERS
from cuemark.robustness.readers.pixels import Drawn, draw
from cuemark.robustness.readers.stylesheets import with_own_styles
from PIL import Image, ImageDraw

from tests.browser import open_page
from tests.robustness.stories import ARTICLES, STORY


def without(monkeypatch, *names):
    for name in names:
        monkeypatch.setitem(BROWSERS, name, BROWSERS[name]._replace(find=lambda: None))


@pytest.mark.parametrize("name", search.ENGINES)
def test_search_finds_every_word_and_phrase_under_the_default_scheme(key, name):
    texts = [*ARTICLES, STORY.replace("bakery", '"NEAR( body: * \0')]
    marked = list(map(key.watermark.mark, texts))
    shares = search.recall(search.ENGINES[name][1], texts, marked, key.scheme)
    assert [share.value for share in shares.values()] == [1, 1, 1]


def test_dense_hides_words_from_word_segmentation(report_on, dense_key, monkeypatch):
    without(monkeypatch, *BROWSERS)
    report, checks = report_on(dense_key.watermark, ARTICLES, only=["readers"])
    lucene = checks["word-segmentation"]
    assert (lucene["status"], checks["search"]["status"]) == ("failed", "passed")
    assert lucene["phrases_at_a_mark_found"] < 0.1 < lucene["phrases_found"] < lucene["words_found"]
    assert checks["size"]["tokens_growth"] > 2 > checks["size"]["bytes_growth"] > 1
    assert report["answers"]["readers"]["answer"] == "Yes."


@pytest.mark.parametrize(
    ("program", "note"), [("false", "made no picture"), ("/nowhere", "cannot be started")]
)
def test_a_missing_or_broken_browser_vouches_for_nothing(
    report_on, key, monkeypatch, program, note
):
    without(monkeypatch, "firefox", "webkitgtk")
    monkeypatch.setenv("CHROMIUM", program)
    report, checks = report_on(key.watermark, only=["readers"])
    assert {checks[name]["status"] for name in BROWSERS} == {"not-run"}
    assert checks["firefox"]["note"] == "not installed: apt install firefox-esr"
    assert note in checks["chromium"]["note"]
    assert report["answers"]["readers"]["answer"] == "No browser could be asked."


def test_a_sites_own_style_is_drawn_and_a_difference_is_pictured(
    report_on, key, tmp_path, monkeypatch
):
    without(monkeypatch, "chromium", "webkitgtk")
    (site := tmp_path / "site").mkdir()
    (site / "spaced.css").write_text("p { letter-spacing: 2px }")
    heads = {
        "plain": "",
        "spaced": "<link rel=stylesheet href=/spaced.css>",
        "blank": "<style>p { opacity: 0 }</style>",
    }
    for name, head in heads.items():
        (site / f"{name}.html").write_text(f"<head>{head}</head><body><p>{STORY}</p></body>")
    report, checks = report_on(key.watermark, site, only=["readers"])
    firefox = checks["firefox"]
    assert (firefox["pages_changed"], firefox["documents_measured"]) == (["spaced.html"], 2)
    assert (report["verdict"], report["answers"]["readers"]["answer"]) == ("at-risk", "Yes.")
    assert "data:image" not in json.dumps(report)
    with open_page() as page:
        page.goto((tmp_path / "out" / "report.html").as_uri())
        assert page.locator("figure img").evaluate("picture => picture.naturalWidth") > 0


@pytest.mark.parametrize("ink", ["black", "#bbb"])
def test_a_part_of_a_pixel_is_a_difference_but_no_visible_change(ink):
    def word_at(quarters):
        picture = Image.new("RGB", (400, 100), "white")
        ImageDraw.Draw(picture).text((20 + quarters, 10), "harbour", ink, font_size=60)
        return picture.reduce(4)

    slight, whole = Drawn(word_at(0), word_at(1)), Drawn(word_at(0), word_at(4))
    assert slight.difference and not slight.is_visibly_changed
    assert whole.is_visibly_changed


def test_only_files_of_the_site_are_put_into_a_page(tmp_path):
    (site := tmp_path / "site").mkdir()
    (tmp_path / "outside.css").write_text("outside")
    (site / "a b.css").write_text("@font-face { src: url('f.woff2?v=1') } </style><b>")
    (site / "f.woff2").write_bytes(b"font")
    others = '<link rel="stylesheet" href="../outside.css"><link rel="icon" href="a%20b.css">'
    page = with_own_styles(
        f"<LINK href='a%20b.css?1' rel='stylesheet'>{others}", site / "i.html", site
    )
    css = r"@font-face { src: url(data:font/sfnt;base64,Zm9udA==) } <\/style><b>"
    assert page == f'<style media="all">{css}</style>{others}'


@pytest.mark.parametrize("name", BROWSERS)
def test_a_page_runs_no_script_and_loads_nothing(name):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/"
        eager = f"""<link rel=preconnect href={address}><link rel=stylesheet href={address}a>
            <meta http-equiv=refresh content="0;url={address}b"><style>@import "{address}c";</style>
            <p onclick="" style="background:url({address}d)">Words</p>
            <script>document.body.style.background = "red"</script>
            <div style="opacity:0"><img src={address}e onerror="document.body.style.color = 'red'">
            <iframe src={address}f></iframe><video src={address}g autoplay></video></div>"""
        (drawn,) = draw(BROWSERS[name], [("<p>Words</p>", eager)], 300, 100)
        assert (drawn.is_blank, drawn.difference) == (False, None)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
