"""What counts as running prose in plain text, and so in the fields of records."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cuemark import Outcome, mark_source
from cuemark.characters import INVISIBLE
from cuemark.prose.rule import RunningProse
from tests.prose import prose

SAID = "The tide turns at noon and the boats come in with it."

NOT_PROSE = {
    "fence": f"```text\n{SAID}\n\n{SAID}\n```",
    "fence of tildes": f"~~~\n{SAID}\n~~~",
    "longer fence": f"````md\n```\n{SAID}\n```\n\n{SAID}\n````",
    "asciidoc listing": f"[source,console]\n----\n$ tide\n\n{SAID}\n\n{SAID}\n----",
    "asciidoc literal": f"....\n{SAID}\n\n{SAID}\n....",
    "org": f"#+BEGIN_SRC text\n{SAID}\n\n{SAID}\n#+END_SRC",
    "indented": f"    {SAID}\n    {SAID}",
    "python": f"import os\nfrom sys import argv\n\ndef f(a, b):\n    # {SAID}\n    return a or b",
    "bare python": "if tide and not fog:\n    return a or the other",
    "bare shell": "for boat in a b c\ndo\necho the boat is in\ndone",
    "ruby": f"class Tide\n  def turn\n    puts '{SAID}'\n  end\nend",
    "diagram": f"sequenceDiagram\nQuay->>Boat: {SAID}",
    "list with remarks": f"anchor>=2  # {SAID}\nbuoy\ncleat  # {SAID}",
    "docstring": f'NOTE = """{SAID}\n\n{SAID}\n\n{SAID}"""',
    "c": f"/* {SAID}\n\n{SAID} */\nint main(void) {{\n  return 0;\n}}",
    "shell": "sudo apt update\nsudo apt install tide tables\ncd harbour\nmake install",
    "one command": "pip install tides and moons",
    "quoted argument": f'git commit -m "{SAID}"',
    "sql": "SELECT name, depth FROM ports\nWHERE depth IS NOT NULL\nORDER BY name DESC;",
    "ini": f"[harbour]\nname = North Quay\nmotto = {SAID}",
    "yaml": f"name: north quay\nnotes: |\n  {SAID}\n\n  {SAID}\nopen: all year",
    "headers": f"Title: North Quay\nSummary: {SAID}\nTags: boats and tides",
    "json": f'{{"note": "{SAID}", "kind": "tide and time"}}',
    "gettext": f'msgid "{SAID}"\nmsgstr "{SAID}"',
    "log": f"2031-04-02 06:15:00 INFO {SAID}\n2031-04-02 06:16:00 WARN {SAID}",
    "word list": "\n".join(["anchor", "buoy", "cleat", "davit"] * 12),
    "pinned list": "\n".join(["anchor >= 1.2", "buoy == 3"] * 12),
    "cells": f"1,{SAID},high water\n2,{SAID},low water",
    "tabs": f"North quay\t{SAID}\nSouth quay\t{SAID}",
    "pipe table": f"Quay name | Note\n---|---\nNorth quay | {SAID}",
    "grid table": f"+------+---+\n| {SAID} | a |\n+------+---+",
    "simple table": f"Quay name   Note\n----------  ------\nNorth quay  {SAID}",
    "narrow table": f"Quay Note\n==== ====\nEast {SAID}",
    "rows apart": f"------------\nQuay  Note\n----- ------\nNorth a\n\n{SAID}\n\nb\n----------",
    "heading": f"## {SAID}",
    "underlined title": "Tides and how to read them\n==========================",
    "title": "Tides of the north quay",
    "rst directive": f".. code-block:: text\n\n   {SAID}",
    "admonition": f'!!! note "Mind the gap"\n    {SAID}',
    "container": f"::: tide table\n\n{SAID}\n\n:::",
    "message format": f"{{n, plural, one {{{SAID}}} other {{{SAID}}}}}",
    "hugo pair": f"{{{{< highlight text >}}}}\n\n{SAID}\n\n{{{{< /highlight >}}}}",
    "hugo percent pair": f"{{{{% tide a %}}}}\n\n{SAID}\n\n{{{{% /tide %}}}}",
    "liquid pair": f"{{% highlight text %}}\n\n{SAID}\n\n{{% endhighlight %}}",
    "jinja pair": f"{{%- raw -%}}\n\n{SAID}\n\n{{%- endraw -%}}",
    "element pair": f"<tool_call>\n\n{SAID}\n\n</tool_call>",
    "bracket pair": f"[code lang=text]\n\n{SAID}\n\n[/code]",
    "erb": f"<% # one\n\n{SAID}\n\n%>",
    "php": f"<?php // one\n\n{SAID}\n\n?>",
    "formula": f"$$\n\n{SAID}\n\n$$",
}
PROSE = {
    "wrapped": "The tide turns at noon, as the chart\nsays it will: the boats come in and\nwe eat.",
    "first line indented": f"\t{SAID}\n{SAID}",
    "verse": "The tide comes in,\n    The gulls go out,\nAnd all the boats\n    Are turned about.",
    "verse with no stops": "the tide is in\nand i am on the wall\nwith my feet in the sea",
    "dialogue": f"Ann: {SAID}\nBob: It always does.",
    "a short answer": "“Yes, always.”",
    "leading in": "She gave us the times:",
    "speech": "so we went down to the quay and it was later than we had thought it would be",
    "lower case": "the tide turns at noon and the boats come in with it.",
    "prices": "A ticket is $5 and a return is $9 on most days.",
    "list of sentences": f"- {SAID}\n- {SAID}",
    "control flow": f"{{% if open %}}\n{SAID}\n{{% endif %}}",
    "German": "Die Flut kommt am Mittag und bringt die Boote mit.",
    "Hindi": "ज्वार आया है ।",
    "Chinese": "中午涨潮,船都回来了。",
}


def words_allowed(text):
    rule = RunningProse(text)
    return [rule.allows(word.end()) for word in re.finditer(r"\S+", text)]


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("block", NOT_PROSE.values(), ids=NOT_PROSE)
def test_no_word_is_offered(block, line_end):
    text = f"{SAID}\n\n{block}\n\n{SAID}\n".replace("\n", line_end)
    around = [True] * len(SAID.split())
    assert words_allowed(text) == around + [False] * len(block.split()) + around


@pytest.mark.parametrize("block", NOT_PROSE.values(), ids=NOT_PROSE)
def test_the_prose_around_it_is_marked(watermark, block):
    text = f"{block}\n\n{prose(90)}\n{block}\n\n{prose(90)}"
    marked, outcome = watermark.apply(text)
    assert (outcome, marked.count(block)) == (Outcome.MARKED, 2)
    assert mark_source(watermark, text).text == marked
    assert watermark.unmark(marked) == text


@pytest.mark.parametrize("block", PROSE.values(), ids=PROSE)
def test_every_word_of_prose_is_offered(block):
    syntax = " ".join(re.findall(r"(?m)^- |{%.*%}", block)).split()
    assert words_allowed(f"{prose(30)}\n{block}\n\n{prose(30)}").count(False) == len(syntax)


def test_a_poem_that_is_indented_throughout_is_marked(watermark):
    poem = "Tides\n\n" + "    The tide comes in at noon,\n    And out again too soon.\n\n" * 9
    assert watermark.apply(poem).outcome == Outcome.MARKED


def test_rows_of_dashes_under_titles_and_between_scenes_enclose_nothing():
    text = f"Tide\n----\n{SAID}\n\n----\n\n{SAID}\n\n----\n\nMoon\n----\n{SAID}"
    assert words_allowed(text).count(True) == 3 * len(SAID.split())


@pytest.mark.parametrize("space", ["\xa0", "\u202f"])
@pytest.mark.parametrize(("markup", "form"), [("text", "{}"), ("html", "<p>{}</p>")])
def test_no_break_spaces_are_marked_like_any(watermark, space, markup, form):
    source = form.format(prose(120))
    marked = mark_source(watermark, source, markup).text
    assert marked != source
    unbroken = mark_source(watermark, source.replace(" ", space), markup).text
    assert unbroken == marked.replace(" ", space)


def test_a_list_of_words_takes_no_mark(watermark):
    assert watermark.apply("anchor\nbuoy\n" * 90).outcome == Outcome.NO_SAFE_PLACE


def test_code_inside_a_sentence_is_left(watermark):
    code = "`tide of the day at noon`"
    assert watermark.mark(f"We run {code} and wait for it. " * 30).count(code) == 30


def test_an_abbreviation_is_claimed_as_it_is_spelled():
    text = "Наш МГУ стоит там, где его все видят.\n\n*[МГУ]: университет"
    assert words_allowed(text)[:8] == [True, False, *[True] * 6]


def test_ordinary_paragraphs_are_marked_as_without_the_rule(watermark):
    text = prose(900)
    assert watermark.insertions(text) == watermark.insertions(text, lambda offset: True)


@given(blocks=st.lists(st.sampled_from([*NOT_PROSE.values(), *PROSE.values()]), max_size=6))
def test_marks_do_not_sway_the_verdict(watermark, blocks):
    text = "\n\n".join(blocks)
    syllable = watermark.scheme.guard + watermark.syllables[0]
    marked = re.sub(r"(?<=\w)(?=\s)|(?<=\w )(?=\w)", syllable, text)
    assert INVISIBLE.sub("", marked) == text
    assert words_allowed(marked) == words_allowed(text)
