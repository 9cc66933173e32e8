"""Making the unseen visible."""

import re
import unicodedata
from collections.abc import Iterator

from ..characters import USABLE, code_point
from ..watermark import Watermark
from .escapes import unescape

_UNCOMMON = re.compile(r"[^ -~\n\t]")


def labelled_pieces(text: str, watermark: Watermark) -> Iterator[tuple[str, str]]:
    """Yield `(kind, content)`: a `text` stretch, or a `cue`, `tail` or `reply` with its number."""
    scheme = watermark.scheme
    text = unescape(text, scheme.characters)
    offset = 0
    for start, end, position in watermark.find(text):
        yield "text", text[offset:start]
        if position >= scheme.cue_syllables:
            yield "reply", f"reply {position - scheme.cue_syllables + 1}"
        else:
            kind = "cue" if position < scheme.head_syllables else "tail"
            yield kind, f"cue {position + 1}"
        offset = end
    yield "text", text[offset:]


def spell_invisible(text: str) -> str:
    """Write invisible and control characters as code points, which also keeps a terminal safe."""

    def spell(match: re.Match[str]) -> str:
        unseen = match[0] in USABLE or unicodedata.category(match[0]) in ("Cc", "Cf", "Cs")
        return f"<{code_point(match[0])}>" if unseen else match[0]

    return _UNCOMMON.sub(spell, text.replace("\r\n", "\n"))


def show(text: str, watermark: Watermark) -> str:
    """Make a mark visible.

    Args:
        text: Any text. Escaped mark characters count as the characters themselves.
        watermark: The mark whose syllables to name.

    Returns:
        The text with this mark's syllables named, and other unseen characters as code points.

    Example:
        >>> from cuemark import Watermark, show
        >>> watermark = Watermark.load("owner.mark")
        >>> show(f"The {watermark.cue[0]}ferry", watermark)
        'The ⟦cue 1⟧ferry'
    """
    return "".join(
        spell_invisible(content) if kind == "text" else f"⟦{content}⟧"
        for kind, content in labelled_pieces(text, watermark)
    )
