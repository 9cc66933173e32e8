"""Browsers, for looking at text as a reader would."""

import html
from contextlib import contextmanager

from cuemark.robustness.readers.browsers import BROWSERS, CHROMIUM_FLAGS, find_chromium
from cuemark.robustness.readers.pixels import draw
from playwright.sync_api import sync_playwright

#: Neither Liberation nor Noto has glyphs for selectors. DejaVu has, and would hide damage.
LAYOUTS = {
    "plain": "font:14px 'Liberation Serif','Noto Sans'",
    "justified": "font:14px 'Noto Serif';text-align:justify",
    "letter-spaced": "font:13px 'Liberation Sans','Noto Sans';letter-spacing:1px",
    "hyphenated": "font:14px 'Liberation Serif';text-align:justify;hyphens:auto",
}
WIDTH = 320


@contextmanager
def open_page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=CHROMIUM_FLAGS)
        yield browser.new_page(viewport={"width": 960, "height": 200})
        browser.close()


def _page(text, layout):
    paragraphs = "".join(f'<p dir="auto">{html.escape(line)}</p>' for line in text.split("\n"))
    language = "en" if layout == "hyphenated" else ""
    return f'<body lang="{language}" style="{LAYOUTS[layout]}">{paragraphs}'


def drawn_in(browser, cases, height):
    """Draw each `(unmarked, marked, layout)`, all in a few screenshots."""
    pages = [(_page(text, layout), _page(marked, layout)) for text, marked, layout in cases]
    for drawn in draw(BROWSERS[browser], pages, WIDTH, height):
        assert not drawn.is_blank
        yield drawn
