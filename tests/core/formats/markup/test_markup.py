import re

import html5lib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cuemark import Outcome, mark_source, unmark_source
from cuemark.formats.markup.markdown import render
from cuemark.formats.markup.markup import extract_text
from tests.prose import prose

WORDS = "keep every one of these plain words just as they stand right here for good " * 2
SAID = f"We {WORDS.strip()}."
FILLER = prose(60).split("\n")[0]

MARKDOWN = {
    "code span": f"`{WORDS}`",
    "fence": f"```text here\n{WORDS}\n```",
    "indented": f"    {WORDS}",
    "link": f'[{WORDS}](https://example.org/a "{WORDS}")',
    "reference": f"[{WORDS}]\n\n[{WORDS}]: <a b c>",
    "image": f"![{WORDS}](a.png)",
    "heading": f"## {WORDS}",
    "formula": f"${WORDS}x$ $${WORDS}$$ \\({WORDS}\\)",
    "environment": f"\\begin{{align}}\n{WORDS}\n\\end{{align}}",
    "template": f"{{% include {WORDS} %}} {{{{ {WORDS} }}}} [[{WORDS}]]",
    "inline html": f'<kbd>{WORDS}</kbd> <b title="{WORDS}">.</b>',
    "html block": f"<script>\n{WORDS}\n\n{WORDS}\n</script>",
    "hugo pair": f"{{{{< highlight text >}}}}\n\n{SAID}\n\n{{{{< /highlight >}}}}",
    "liquid pair": f"{{% highlight text %}}\n{SAID}\n{{% endhighlight %}}",
    "jinja pair": f"{{% raw %}}\n\n{SAID}\n\n{{% endraw %}}",
    "component": f"<Sample lang='text'>\n\n{SAID}\n\n</Sample>",
    "import": f"import Tide from './tide'\n{SAID}",
    "export": f"export const note = `\n\n{SAID}\n\n`",
    "pipe table": f"| a | b |\n|--|--|\n| {SAID} | {SAID} |",
    "grid table": f"+---+---+\n| {SAID} | b |\n+===+===+",
    "simple table": f"Note  Quay\n----  ----\n{SAID}  North",
    "directive after a marker": f":   !!! note {WORDS}\n\n- ??? tip {WORDS}",
    "fence under a directive": f"!!! note\n    ```\n    {SAID}\n\n    {SAID}\n    ```",
    "tabs": f'=== "{WORDS}"\n    {SAID}',
    "citation": f"[see {WORDS} @tide]",
    "locators": "https://example.org/a me@example.org /usr/bin notes.txt &amp; " * 8,
}
HTML = {
    **{
        tag: f"<{tag}>{WORDS}</{tag}>"
        for tag in ("title", "script", "style", "pre", "textarea", "code", "nav", "math", "h2")
    },
    "attribute": f'<img alt="a > {WORDS}">',
    "comment": f"<!-- <p> {WORDS} -->",
    "tags in a textarea": f"<textarea></p></div>{WORDS}</textarea>",
    "old script": f"<script><!-- write('<script></script>'); {WORDS} --></script>",
    "hidden": f"<div hidden><p>{WORDS}</div>",
    "formula": f"<p>\\({WORDS}\\)</p>",
    "entities": "<p>" + "caf&eacute; &amp; &#233; &# " * 12 + "</p>",
    "diagram": f'<div class="wide mermaid">{SAID}</div>',
    "custom element": f"<code-sample>{SAID}</code-sample>",
    "source in any element": "<div>" + "stage one --> stage two\n" * 9 + "</div>",
    "menu": "<ul>" + "<li>Tides and moons</li>" * 9 + "</ul>",
    "table of data": "<table>"
    + "<tr><td>North quay<td>It opens at six on most days." * 9
    + "</table>",
    "erb": f"<p><%= a > b ? '{SAID}' : c %></p>",
    "php": f"<p><?php echo $a->b('{SAID}'); ?></p>",
    "translation": f"<p>{{% trans %}}{SAID}{{% endtrans %}}</p>",
    "marked section": f"<![if {WORDS}]><![nonsense]>",
}


def check_only_prose_is_marked(watermark, markup, source, protected):
    marked, outcome = mark_source(watermark, source, markup)
    assert outcome == Outcome.MARKED
    assert marked.count(protected) == source.count(protected)
    assert watermark.scan(extract_text(marked, markup)).challenges > 0
    assert unmark_source(watermark, marked, markup) == source
    assert mark_source(watermark, marked, markup) == (marked, Outcome.ALREADY_MARKED)
    assert watermark.find(marked.rpartition(protected)[2])


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("protected", MARKDOWN.values(), ids=MARKDOWN)
def test_markdown_syntax_is_left_alone(watermark, protected, line_end):
    protected = protected.replace("\n", line_end)
    source = (2 * line_end).join([FILLER, protected, FILLER])
    check_only_prose_is_marked(watermark, "markdown", source, protected)


@pytest.mark.parametrize("markup", ["markdown", "html"])
@pytest.mark.parametrize("fence", ["---", "+++"])
@pytest.mark.parametrize("opening", ["", "\ufeff"])
def test_front_matter_is_left_alone(watermark, opening, fence, markup):
    matter = f"{opening}{fence}\nTitle: {SAID}\n\n{SAID}\n\nmore: {SAID}\n{fence}\n"
    check_only_prose_is_marked(watermark, markup, matter + prose(), matter)


@pytest.mark.parametrize(
    "block", [f"Summary: {SAID}\n    {SAID}\n", f"Base Header Level: {SAID}\n"]
)
def test_leading_metadata_is_left_alone(watermark, block):
    check_only_prose_is_marked(watermark, "markdown", f"{block}\n{prose()}", block)


def test_an_abbreviation_keeps_its_spelling(watermark):
    source = "We ask the Office of the Tides for it. " * 30 + "\n\n*[Office of the Tides]: ours\n"
    marked, outcome = mark_source(watermark, source, "markdown")
    assert (outcome, marked.count("Office of the Tides")) == (Outcome.MARKED, 31)


@pytest.mark.parametrize(
    "form",
    ["<% if (a) { %><p>{}</p><% } %>", "{% block body %}<p>{}</p>{% endblock %}", "<td>{}</td>"],
)
def test_prose_that_a_template_or_a_layout_only_places_is_marked(watermark, form):
    assert mark_source(watermark, form.replace("{}", FILLER), "html").outcome == Outcome.MARKED


@pytest.mark.parametrize(
    "form",
    ["> {}\n> {}", "- {}\n  {}", "1. {}\n\t- {}", "Term\n:   {}\n:   {}", "**{}** _{}_"],
)
def test_prose_inside_markdown_structure_is_marked(watermark, form):
    filler = " ".join(prose(1500).split())
    marked, _ = mark_source(watermark, form.format(filler, filler), "markdown")
    assert not marked[: len(marked) // 2].isascii()
    assert not marked[len(marked) // 2 :].isascii()


@pytest.mark.parametrize("protected", HTML.values(), ids=HTML)
def test_html_syntax_is_left_alone(watermark, protected):
    source = f"<!doctype html><P CLASS=a>{FILLER}\r\n<div>{protected}</div><p>{FILLER}"
    check_only_prose_is_marked(watermark, "html", source, protected)


def test_a_dollar_sign_in_a_script_protects_no_prose(key):
    source = f"<script>$a</script><p>{FILLER}</p><script>b$</script>"
    assert mark_source(key.watermark, source, "html").outcome == Outcome.MARKED


def test_references_are_written_and_taken_out(watermark):
    source = f"<p>it&#8217;s &#x200D; {prose()}</p>"
    marked, _ = mark_source(watermark, source, "html", references=True)
    assert marked.isascii()
    assert extract_text(marked, "html") == extract_text(
        mark_source(watermark, source, "html").text, "html"
    )
    assert unmark_source(watermark, marked, "html") == source


def soup(parts):
    return st.lists(st.sampled_from([WORDS] * 4 + parts), min_size=4, max_size=25).map("".join)


@given(
    source=soup(
        [
            "\n",
            "\n\n",
            "\r\n",
            "  \n",
            "*",
            "**",
            "_",
            "`",
            "```\n",
            "> ",
            "- ",
            "\t",
            "| ",
            "\n|-|-|\n",
            "[",
            "]",
            "](a)",
            "<b>",
            "<",
            "\\",
            "# ",
            "\n===\n",
            "&amp;",
            "\0",
        ]
    )
)
def test_any_markdown_renders_the_same(watermark, source):
    marked, _ = mark_source(watermark, source, "markdown")
    rendered = render(marked)
    assert re.sub("[^\0-\ufdff\ufffd]|[\u180e\u200b-\u206f]", "", rendered) == render(source)
    assert all(
        code.isascii()
        for code in re.findall("<code.*?</code>", rendered.replace("\ufffd", ""), re.S)
    )
    assert unmark_source(watermark, marked, "markdown") == source


def tree(source, without):
    """Each element as a browser would build it, with marks taken out of prose only."""
    rows = []

    def visit(element, verbatim):
        name = str(element.tag).rpartition("}")[2]
        verbatim = verbatim or name in ("script", "style", "title", "textarea", "pre", "code")
        strip = {} if verbatim or callable(element.tag) else without
        rows.append((name, element.attrib, (element.text or "").translate(strip)))
        for child in element:
            visit(child, verbatim)
            rows.append((child.tail or "").translate(strip))

    visit(html5lib.parse(source), False)
    return rows


@given(
    source=soup(
        [
            "<p>",
            "</p>",
            "<div>",
            "</div>",
            "<b>",
            "</b>",
            "<pre>",
            "</pre>",
            "<code>",
            "</code>",
            "<script>",
            "</script>",
            "<textarea>",
            "</textarea>",
            "<title>",
            "<!--",
            "-->",
            "<a href='",
            "'>",
            "<br/>",
            "<table>",
            "<td>",
            "&amp",
            "&#",
            "< ",
            "\r\n",
            "<script/>",
        ]
    )
)
def test_any_html_keeps_its_tree(watermark, source):
    marked, _ = mark_source(watermark, source, "html")
    without = dict.fromkeys(map(ord, watermark.scheme.characters))
    assert tree(marked, without) == tree(source, {})
    assert unmark_source(watermark, marked, "html") == source
