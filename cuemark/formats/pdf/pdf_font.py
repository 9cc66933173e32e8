"""The font that carries syllables in a PDF: one glyph of no width, and one code per syllable."""

import io
from collections.abc import Sequence

from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from pikepdf import Array, Dictionary, Name, Object, Pdf

FONT_NAME = "CuemarkCarrier"
_BOX = (0, 0, 20, 500)
_MOST_PER_BLOCK = 100


def _font_program() -> bytes:
    # PDFium skips a glyph with no width and no outline. Rendering mode 3 keeps this one unpainted.
    pen = TTGlyphPen(None)
    left, bottom, right, top = _BOX
    pen.moveTo((left, bottom))
    for corner in ((left, top), (right, top), (right, bottom)):
        pen.lineTo(corner)
    pen.closePath()
    builder = FontBuilder(1000, isTTF=True)
    builder.setupGlyphOrder([".notdef", "carrier"])
    builder.setupCharacterMap({})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "carrier": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (0, 0), "carrier": (0, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": FONT_NAME, "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    # A fixed date, in seconds since 1904, keeps marking deterministic.
    builder.updateHead(created=3_800_000_000, modified=3_800_000_000)
    builder.font.recalcTimestamp = False
    program = io.BytesIO()
    builder.save(program)
    return program.getvalue()


def _to_unicode(strings: Sequence[str]) -> bytes:
    entries = [
        f"<{code:04X}> <{string.encode('utf-16-be').hex().upper()}>"
        for code, string in enumerate(strings, 1)
    ]
    lines = [
        "/CIDInit /ProcSet findresource begin 12 dict begin begincmap",
        "/CIDSystemInfo << /Registry (Adobe) /Ordering (UCS) /Supplement 0 >> def",
        "/CMapName /Adobe-Identity-UCS def /CMapType 2 def",
        "1 begincodespacerange\n<0000> <FFFF>\nendcodespacerange",
    ]
    for start in range(0, len(entries), _MOST_PER_BLOCK):
        block = entries[start : start + _MOST_PER_BLOCK]
        lines += [f"{len(block)} beginbfchar", *block, "endbfchar"]
    lines.append("endcmap CMapName currentdict /CMap defineresource pop end end")
    return "\n".join(lines).encode()


def carrier_font(pdf: Pdf, strings: Sequence[str]) -> Object:
    """Add a font in which the two-byte code `i + 1` reads as `strings[i]`."""
    name, program = Name(f"/{FONT_NAME}"), _font_program()
    descriptor = Dictionary(
        Type=Name.FontDescriptor,
        FontName=name,
        Flags=4,
        FontBBox=Array(_BOX),
        ItalicAngle=0,
        Ascent=800,
        Descent=-200,
        CapHeight=500,
        StemV=20,
        FontFile2=pdf.make_stream(program, Length1=len(program)),
    )
    glyphs = Dictionary(
        Type=Name.Font,
        Subtype=Name.CIDFontType2,
        BaseFont=name,
        CIDSystemInfo=Dictionary(Registry="Adobe", Ordering="Identity", Supplement=0),
        FontDescriptor=pdf.make_indirect(descriptor),
        DW=0,
        W=Array([1, len(strings), 0]),
        CIDToGIDMap=pdf.make_stream(b"\0\0" + b"\0\1" * len(strings)),
    )
    font = Dictionary(
        Type=Name.Font,
        Subtype=Name.Type0,
        BaseFont=name,
        Encoding=Name("/Identity-H"),
        DescendantFonts=Array([pdf.make_indirect(glyphs)]),
        ToUnicode=pdf.make_stream(_to_unicode(strings)),
    )
    return pdf.make_indirect(font)
