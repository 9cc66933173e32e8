"""A page that is prose takes a mark whatever wraps it, and one that takes none says why."""

import pytest

from cuemark import Outcome, mark_source, unmark_source
from cuemark.formats.base import Field
from cuemark.formats.markup.markup import extract_text
from cuemark.formats.reasons import why_unmarked
from tests.prose import prose

TEXT = prose(150)
PARAGRAPHS = "".join(f"<p>{each}</p>\n" for each in TEXT.split("\n\n"))
LINES = TEXT.replace("\n\n", "<br><br>")
OUTPUT = "<p>There is room for two rows, and the soil is warm enough to dig by noon.</p>" * 3


@pytest.mark.parametrize(
    "form",
    [
        f'<div class="post tag-dress-code">{LINES}</div>',
        f'<li class="product_cat-math has-katex">{LINES}</li>',
        f'<div class="code-of-conduct">{PARAGRAPHS}</div>',
        f'<div class="notranslate"><div class="post terminal">{PARAGRAPHS}</div></div>',
        f'<div class="abc-news"><h1>Tides</h1>{LINES}</div><ul>{"<li>Older posts" * 300}</ul>',
    ],
    ids=range(5),
)
def test_a_class_on_the_wrapper_of_a_post_does_not_make_it_code(watermark, form):
    kept = f'<div class="terminal">{OUTPUT}</div>'
    marked, outcome = mark_source(watermark, form.replace(">", f">{kept}", 1), "html")
    assert (outcome, kept in marked) == (Outcome.MARKED, True)


@pytest.mark.parametrize(
    ("markup", "source", "reason"),
    [
        ("html", f'<div class="wide mermaid">{TEXT}</div>', "the class 'mermaid'"),
        ("html", f"<title>Tides</title><pre>{TEXT}</pre>", "inside <pre>"),
        ("html", f"<aside>{PARAGRAPHS}</aside>", "inside <aside>, which text extractors drop"),
        ("html", f"<div hidden>{PARAGRAPHS}</div>", "is hidden"),
        ("html", f'<div id="__next">{PARAGRAPHS}</div>', "mark the site's source"),
        ("html", f"\n{{% trans %}}{LINES}{{% endtrans %}}", "another program reads, as in line 2"),
        ("html", f"<pre>{TEXT}</pre><nav>{TEXT}</nav>", "<pre>, which is left as it is or inside"),
        ("markdown", f"```\n{TEXT}```", "in fenced code"),
        ("markdown", "".join(f"    {line}\n" for line in TEXT.splitlines()), "indented"),
        ("markdown", PARAGRAPHS, "--markup html"),
        ("markdown", f"::: note\n{TEXT}:::\n", "another program reads"),
        ("text", f"Look.\n\n```\n{TEXT}", "another program reads, as in line 3"),
    ],
    ids=range(12),
)
def test_a_page_that_takes_no_mark_names_the_cause(key, markup, source, reason):
    assert mark_source(key.watermark, source, markup).text == source
    assert reason in why_unmarked(Field("", source, markup))


@pytest.mark.parametrize("markup", ["text", "markdown", "html"])
@pytest.mark.parametrize("source", ["", "Gone fishing.\n\nBack at <code>6</code> or so, as ever."])
def test_no_cause_is_made_up_for_a_text_that_is_merely_short(markup, source):
    assert why_unmarked(Field("", source, markup)) is None


@pytest.mark.parametrize(
    ("markup", "source"),
    [
        ("html", PARAGRAPHS.replace(" ", "&nbsp;")),
        ("markdown", TEXT.replace(" ", "&#160;")),
        (
            "html",
            ("Паром ходит через реку два раза в день. " * 12)
            .encode("ascii", "xmlcharrefreplace")
            .decode(),
        ),
    ],
    ids=range(3),
)
def test_prose_that_is_spelled_in_references_takes_a_mark(watermark, markup, source):
    marked, outcome = mark_source(watermark, source, markup)
    assert outcome == Outcome.MARKED
    assert watermark.scan(extract_text(marked, markup)).challenges
    assert mark_source(watermark, marked, markup).outcome == Outcome.ALREADY_MARKED
    assert unmark_source(watermark, marked, markup) == source
