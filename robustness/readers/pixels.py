"""Drawing pages marked and unmarked, many to a screenshot, and comparing their pixels."""

import base64
import html
import io
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from cuemark import CuemarkError
from cuemark.errors import needs_extra

from .browsers import Browser, Shot

with needs_extra("robustness", "the comparison of pixels"):
    from PIL import Image, ImageChops, ImageDraw

_SHEET_WIDTH, _SHEET_HEIGHT = 2600, 6000
_STRIP, _LABEL = 110, 20

# A frame inherits the policy, and its sandbox stops scripts, forms and redirection.
_SHEET = """<!doctype html><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:">
<style>body {{ margin: 0; position: relative; width: {0}px; height: {1}px }}
iframe {{ position: absolute; border: 0; background: #fff }}</style>{2}"""
_FRAME = (
    '<iframe sandbox="allow-same-origin" scrolling="no" '
    'style="left:{}px;top:{}px;width:{}px;height:{}px" srcdoc="{}"></iframe>'
)
# Linux's usual fallback, DejaVu, has glyphs for selectors, and so hides what most readers see.
_OPENING = (
    '<style>html { font-family: "Liberation Serif", "Times New Roman", "Noto Serif", serif }'
    "*, ::before, ::after { animation: none !important; transition: none !important }</style>"
)
# No policy covers hints such as `preconnect`, so these become elements that do nothing.
_HINT = re.compile(r"<(?:link|meta|base)(?=[\s/>])", re.IGNORECASE)
_INNER_FRAME = re.compile(r"(</?)(?:iframe|frame)(?=[\s/>])", re.IGNORECASE)


class Drawn(NamedTuple):
    """One page, as a browser drew it without and with the mark."""

    control: Image.Image
    marked: Image.Image

    @property
    def is_blank(self) -> bool:
        return self.control.getcolors(1) is not None

    @property
    def difference(self) -> tuple[int, int, int, int] | None:
        return ImageChops.difference(self.control, self.marked).getbbox()

    @property
    def is_visibly_changed(self) -> bool:
        """Rounding can move a word by a part of a pixel, which changes only its smoothing."""
        if not (box := self.difference):
            return False
        control, marked = (each.crop(box).convert("L") for each in self)
        shades = set(control.tobytes() + marked.tobytes())
        change = max(ImageChops.difference(control, marked).tobytes())
        return 2 * change > max(shades) - min(shades)


def _disarmed(page: str) -> str:
    return _OPENING + _INNER_FRAME.sub(r"\1noembed", _HINT.sub("<basefont", page))


def draw(
    browser: Browser, pages: Sequence[tuple[str, str]], width: int, height: int
) -> Iterator[Drawn]:
    """Draw the top of each unmarked and marked page. They run no script and load nothing."""
    columns = 2 * max(_SHEET_WIDTH // (2 * width), 1)
    per_sheet = columns // 2 * max(_SHEET_HEIGHT // height, 1)
    for start in range(0, len(pages), per_sheet):
        versions = [page for pair in pages[start : start + per_sheet] for page in pair]
        corners = [(n % columns * width, n // columns * height) for n in range(len(versions))]
        frames = "".join(
            _FRAME.format(*corner, width, height, html.escape(_disarmed(page)))
            for corner, page in zip(corners, versions, strict=True)
        )
        right, bottom = map(max, zip(*corners, strict=True))
        sheet = _screenshot(browser, frames, right + width, bottom + height)
        cells = (sheet.crop((x, y, x + width, y + height)) for x, y in corners)
        yield from map(Drawn, cells, cells)


def _screenshot(browser: Browser, frames: str, width: int, height: int) -> Image.Image:
    with tempfile.TemporaryDirectory(prefix="cuemark-", ignore_cleanup_errors=True) as folder:
        shot = Shot(Path(folder, "page.html"), Path(folder, "page.png"), width, height)
        shot.page.write_text(_SHEET.format(width, height, frames), encoding="utf-8")
        browser.shoot(shot)
        with Image.open(shot.picture) as picture:
            if picture.width < width or picture.height < height:
                raise CuemarkError(f"{browser.title} drew only a part of the page")
            return picture.convert("RGB")


def picture_of_difference(drawn: Drawn) -> str:
    """A `data:` address of the first lines that differ: unmarked, marked, and the change in red."""
    top = max((drawn.difference or (0, 0))[1] - 20, 0)
    box = (0, top, drawn.control.width, min(top + _STRIP, drawn.control.height))
    control, marked = drawn.control.crop(box), drawn.marked.crop(box)
    changed = ImageChops.difference(control, marked).convert("L").point(lambda v: 255 * (v > 0))
    overlay = Image.blend(control, Image.new("RGB", control.size, "white"), 0.7)
    overlay.paste("#d0021b", mask=changed)
    row = control.height + _LABEL
    picture = Image.new("RGB", (control.width, 3 * row), "#e4e7ec")
    strips = {"Unmarked": control, "Marked": marked, "What changed": overlay}
    for number, (label, strip) in enumerate(strips.items()):
        ImageDraw.Draw(picture).text((8, number * row + 2), label, "black", font_size=13)
        picture.paste(strip, (0, number * row + _LABEL))
    picture.save(file := io.BytesIO(), "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
