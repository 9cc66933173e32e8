"""A page on which an owner compares marked with unmarked text, on any phone or browser."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from markupsafe import Markup, escape

from cuemark import CuemarkError, Key, Outcome, ReadOptions, Scheme, read_documents
from cuemark._support.atomic import StrPath
from cuemark._support.pages import render_page

from .check import PROBE_PARAGRAPHS

_OPENING = 1200
_ENGLISH = PROBE_PARAGRAPHS[0]
_STYLES = {
    "Serif": "font-family: serif",
    "Your system's font": "font-family: system-ui, sans-serif",
    "Justified": "font-family: sans-serif; text-align: justify",
    "Hyphenated": "text-align: justify; -webkit-hyphens: auto; hyphens: auto",
    "Letter-spaced": "letter-spacing: .08em",
}
_SCRIPTS = {
    ("Russian", "ru"): "Старый паром ходит по реке два раза в день, а кот ждёт его на причале. ",
    ("Arabic", "ar"): "تعبر العبارة القديمة النهر مرتين في اليوم، والقط ينتظرها على الرصيف. ",
    ("Hindi", "hi"): "पुरानी नाव दिन में दो बार नदी पार करती है और एक बिल्ली घाट पर बैठी रहती है। ",
    ("Thai", "th"): "เรือลำเก่าข้ามแม่น้ำวันละสองครั้ง และแมวตัวหนึ่งนั่งรออยู่ที่ท่าเรือ ",
    ("Japanese", "ja"): "古い渡し船は一日に二回川を渡り、猫が桟橋でそれを待っている。\n",
}


class _Row(NamedTuple):
    title: str
    language: str
    style: str
    control: Markup
    marked: Markup
    syllables: int


def probe_page(
    scheme: Scheme | StrPath = "default",
    text: StrPath | None = None,
    options: ReadOptions | None = None,
) -> str:
    """Make a page on which marked and unmarked text can be compared by eye, on any device.

    Its watermark is public, so it holds nothing of anyone's mark.

    Args:
        scheme: The scheme, its name or its file.
        text: A document of your own, whose opening is shown too.
        options: How to read that document.

    Returns:
        The page's HTML, which has no script and loads nothing.

    Raises:
        CuemarkError: If the opening of `text` takes no mark.

    Example:
        >>> from cuemark.robustness import probe_page
        >>> "<script" in probe_page()
        False
    """
    loaded = Scheme.load(scheme)
    # Close together, so that a short paragraph shows as many as a long text would.
    crowded = replace(loaded, step=min(loaded.step, 3))
    watermark = Key.for_experiment("probe page", crowded).watermark
    texts = [(title, "en", style, _ENGLISH) for title, style in _STYLES.items()]
    texts += [(title, language, "", line * 5) for (title, language), line in _SCRIPTS.items()]
    if text is not None:
        opening = next((each.text.strip()[:_OPENING] for each in read_documents(text, options)), "")
        opening = opening.encode(errors="replace").decode()
        if (outcome := watermark.apply(opening).outcome) != Outcome.MARKED:
            raise CuemarkError(f"{text}: its opening takes no mark: {outcome.reason}")
        texts.insert(0, ("Your text", "", "", opening))
    rows = []
    for title, language, style, control in texts:
        marked = watermark.mark(control)
        if syllables := len(watermark.find(marked)):
            # As Markup, since the page would spell out the invisible characters of a string.
            rows.append(_Row(title, language, style, escape(control), escape(marked), syllables))
    damaged = _ENGLISH.replace("corner", "corne□").replace("first train", "first\u2003train")
    example = _Row("What a fault looks like", "en", "", escape(_ENGLISH), escape(damaged), 0)
    template = Path(__file__).parent / "templates" / "by_eye.html"
    return render_page(template, scheme=loaded.label, rows=[*rows, example])
