"""Putting a site's own stylesheets and fonts into a page, which is then drawn with no loading."""

import base64
import html
import re
from pathlib import Path
from urllib.parse import unquote

_MAX_BYTES = 1 << 20
_MOST_FILES = 8
_LINK = re.compile(r"<link\s[^<>]{1,2000}>", re.IGNORECASE)
_ATTRIBUTE = re.compile(
    r"""([\w-]++) \s*+ = \s*+ (?: "([^"]*)" | '([^']*)' | ([^\s>]+) )  # rel=stylesheet""",
    re.VERBOSE,
)
_FONT = re.compile(
    r"""url\( \s* ["']? ( [^"'()\s]{1,500}? \.(?:woff2?|[ot]tf) )  # url("serif.woff2
    (?: [?#] [^"'()]* )? ["']? \s* \)                              # ?v=2")""",
    re.VERBOSE,
)


def with_own_styles(source: str, page: Path, site: Path) -> str:
    """Inline what the `page` links to, if it is a file inside the folder `site`."""
    site = site.resolve()
    files_left = _MOST_FILES

    def local(address: str, beside: Path) -> Path | None:
        nonlocal files_left
        path = unquote(re.split("[?#]", address)[0])
        if ":" in path or path.startswith("//") or not files_left:
            return None
        try:
            file = ((site if path.startswith("/") else beside.parent) / path.lstrip("/")).resolve()
            usable = (
                file.is_relative_to(site) and file.is_file() and file.stat().st_size <= _MAX_BYTES
            )
        except (OSError, ValueError, RuntimeError):
            return None
        files_left -= usable
        return file if usable else None

    def with_fonts(css: str, beside: Path) -> str:
        def embed(match: re.Match[str]) -> str:
            font = local(match[1], beside)
            return (
                f"url(data:font/sfnt;base64,{base64.b64encode(font.read_bytes()).decode()})"
                if font
                else match[0]
            )

        return _FONT.sub(embed, css)

    def inline(link: re.Match[str]) -> str:
        given = {
            name.lower(): html.unescape("".join(values))
            for name, *values in _ATTRIBUTE.findall(link[0])
        }
        sheet = (
            local(given.get("href", ""), page)
            if given.get("rel", "").lower() == "stylesheet"
            else None
        )
        if sheet is None:
            return link[0]
        css = with_fonts(sheet.read_text("utf-8-sig", "replace"), sheet).replace("</", r"<\/")
        return f'<style media="{html.escape(given.get("media", "all"))}">{css}</style>'

    return _LINK.sub(inline, with_fonts(source, page))
