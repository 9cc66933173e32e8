"""Small sites, built marked and unmarked by the real generators.

`make test` installs MDX from npm into the virtual environment. MDX_MODULES may name another folder.
"""

import html
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from cuemark import mark
from cuemark.characters import INVISIBLE
from tests.prose import prose

MDX_MODULES = Path(os.environ.get("MDX_MODULES", Path(sys.prefix, "mdx")))
SAID = "Left alone is this sentence, though it reads like any other in the book."
SOURCE = "tide = 2\n\n" + SAID + "\n\nnight = false"


def page(*features):
    """Prose before and after each feature, so that every scheme comes by it."""
    return "".join(f"{each}\n\n{prose(30, seed)}\n" for seed, each in enumerate(features))


COMMON = (
    f"## {SAID}",
    f'It is "quoted" -- and *set off*, as Tern says in [the tables](#x "{SAID}") and a note.[^n]',
    f"[^n]: {prose(9).strip()}",
    f"| Quay | Note |\n|---|---|\n| North quay | {SAID} |",
    f"```toml\n{SOURCE}\n```",
)
DEFINITION = f"Slack water\n:   {prose(9).strip()}"
TASKS = f"- [ ] {prose(9).strip()}\n- [x] {prose(9, 1).strip()}"

HUGO = {
    "config.toml": 'baseURL = "/"\ndisableKinds = ["taxonomy", "term", "sitemap", "RSS"]',
    "layouts/index.html": "{{ range .Site.RegularPages }}{{ .Title }} {{ .WordCount }}{{ end }}",
    "layouts/_default/single.html": "{{ if .Title }}{{ .TableOfContents }}{{ .Content }}{{ end }}",
    "layouts/shortcodes/as-json.html": "{{ .Inner | transform.Unmarshal | jsonify }}",
    "layouts/shortcodes/sum.html": "{{ md5 .Inner }}",
    "data/crew.json": '{"mate": "Ann"}',
    "content/tides.md": page(
        f'+++\ntitle = "{SAID}"\n+++',
        *COMMON,
        DEFINITION,
        TASKS,
        f"{{{{< highlight toml >}}}}\n{SOURCE}\n{{{{< /highlight >}}}}",
        f'{{{{< as-json >}}}}\ntide = 2\n\n[note]\nall = "{SAID}"\n{{{{< /as-json >}}}}',
        f"{{{{% sum %}}}}\n\n{SAID}\n\n{{{{% /sum %}}}}",
        f'{{{{< figure src="a.png" caption="{SAID}" >}}}}',
    ),
    "content/json.md": page(f'{{\n"title": "{SAID}"\n}}'),
    "content/plain.html": f"---\ntitle: {SAID}\n---\n<p>{prose(90)}</p>",
}
BUILT_IN = "abbr admonition attr_list def_list footnotes md_in_html smarty tables toc"
MORE = "arithmatex blocks.admonition details keys mark superfences tasklist"
EXTENSIONS = [*BUILT_IN.split(), *(f"pymdownx.{name}" for name in MORE.split())]
MKDOCS = {
    "mkdocs.yml": "site_name: Tides\ntheme: {name: material, font: false}\nplugins: []\n"
    f"markdown_extensions: [{', '.join(EXTENSIONS)}"
    ", pymdownx.tabbed: {alternate_style: true}]",
    "docs/index.md": page(
        f"Title: {SAID}\nAuthor: Ann Tern",
        *COMMON,
        DEFINITION,
        TASKS,
        f'!!! note "{SAID}"\n    {SAID}\n\n    ```toml\n    tide = 2\n\n    {SAID}\n    ```',
        f"`fog`\n\n:   ??? warning\n\n        {SAID}",
        f'=== "High water"\n\n    {SAID}\n\n=== "Low water"\n\n    {SAID}',
        f"/// note | {SAID}\n\n{SAID}\n\n///",
        f"We press ++ctrl+t++ and ==mark it== as $t = a b$ says.\n{{ .wide title='{SAID}' }}",
        "*[over the hills]: inland",
    ),
}
PANDOC = {
    "tides.md": page(
        f"% {SAID}\n% Ann Tern",
        *COMMON,
        DEFINITION,
        f"a) {prose(9).strip()}\nb) {prose(9, 1).strip()}",
        f"(@) {prose(9).strip()}",
        "+---------------+-----------+\n| It is north.  | At seven. |\n"
        "+===============+===========+\n| It is south.  | At nine.  |\n"
        "+---------------+-----------+",
        "It is north. At seven.\n------------ ---------\nIt is south. At nine.",
        "----------------------------\nQuay         Note\n------------ ---------------\n"
        "It is north. It opens late.\n\nIt is south. It never shuts.\n\nIt is east.  It is shut.\n"
        "----------------------------",
        f"::: {{.aside}}\n{SAID}\n:::",
        f"See [{SAID}] and the almanac [compare @tern, chapter two].",
        f"\\begin{{verbatim}}\n{SAID}\n\\end{{verbatim}}",
        f"---\nabstract: {SAID}\n---",
    )
}
MDX = {
    "tides.mdx": page(
        f"---\ntitle: {SAID}\n---\nimport Chart, {{ Key }} from './chart.js'",
        *COMMON,
        f"export const note = `\n\n{SAID}\n\n`",
        f"export function Tide() {{\n\n  return <b>{SAID}</b>\n}}",
        f'<Chart\n  title="{SAID}"\n  data={{[1, 2]}}\n/>',
        f"<Key>\n\n{SAID}\n\n</Key>",
        "The tide is {high ? 'in and full' : 'out and gone'} at the quay.",
    )
}
COMPILE_MDX = """
import {compile} from '@mdx-js/mdx'; import fs from 'fs'
import matter from 'remark-frontmatter'; import gfm from 'remark-gfm'
const [from, to] = process.argv.slice(1)
fs.writeFileSync(to, String(await compile(fs.readFileSync(from), {remarkPlugins: [matter, gfm]})))
"""


def with_hugo(site, output):
    return ["hugo", "--quiet", "-s", site, "-d", output]


def with_mkdocs(site, output):
    return [sys.executable, "-m", "mkdocs", "build", "-q", "-f", site / "mkdocs.yml", "-d", output]


def with_pandoc(site, output):
    return ["pandoc", "-s", "--toc", "--wrap=none", site / "tides.md", "-o", output / "a.html"]


def with_mdx(site, output):
    return ["node", "--input-type=module", "-e", COMPILE_MDX, site / "tides.mdx", output / "a.html"]


def built(site, command):
    (output := site.with_name(f"{site.name}-built")).mkdir()
    folder = MDX_MODULES if command is with_mdx else site
    result = subprocess.run(command(site, output), capture_output=True, text=True, cwd=folder)
    assert result.returncode == 0, result.stderr
    return {
        str(path.relative_to(output)): html.unescape(path.read_text())
        for path in output.rglob("*.html")
    }


needs_mdx = pytest.mark.skipif(
    not (MDX_MODULES.is_dir() or "CI" in os.environ), reason="needs MDX, which `make test` installs"
)


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((HUGO, with_hugo), id="Hugo"),
        pytest.param((MKDOCS, with_mkdocs), id="MkDocs"),
        pytest.param((PANDOC, with_pandoc), id="pandoc"),
        pytest.param((MDX, with_mdx), id="MDX", marks=needs_mdx),
    ],
)
def site(request, tmp_path_factory):
    files, command = request.param
    folder = tmp_path_factory.mktemp("sites") / "plain"
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)
    return folder, command, built(folder, command)


def test_the_same_pages_are_built_with_marks_in_their_prose(watermark, site, tmp_path):
    folder, command, plain = site
    report = mark(folder, tmp_path / "marked", watermark)
    pages = built(tmp_path / "marked", command)
    assert {name: INVISIBLE.sub("", text) for name, text in pages.items()} == {
        name: INVISIBLE.sub("", text) for name, text in plain.items()
    }
    carrying = [text for text in pages.values() if watermark.scan(text).challenges]
    assert len(carrying) == report.outcomes["marked"] > 0
    assert [len(re.findall(SAID, text)) for text in pages.values()] == [
        plain[name].count(SAID) for name in pages
    ]
