"""Putting carrier glyphs into a page's content stream, and taking them out."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pikepdf import Array, ContentStreamInstruction, Name, Operator, String

from .pdf_glyphs import Cut

REARRANGED = "its marks were put there or rearranged by another program"
_SHOWING = ("Tj", "TJ", "'", '"')
# A carrier is its own text operator, between three settings and their three restorations.
_SETTINGS = ["Tf", "Tc", "Tr"]


class Carrier(NamedTuple):
    """Its code in the font, and how far it is set back, in thousandths of an em."""

    code: int
    setback: int = 0


def _do(operator: str, *operands: Any) -> ContentStreamInstruction:
    return ContentStreamInstruction(list(operands), Operator(operator))


def text_operators(instructions: Sequence[Any]) -> list[int]:
    return [index for index, each in enumerate(instructions) if str(each.operator) in _SHOWING]


def with_carriers(
    instructions: Sequence[Any], carriers: Mapping[Cut, Carrier], font: Name
) -> list[Any]:
    """Split text operators at the cuts, and show each cut's carrier there without painting it."""
    cuts: dict[int, list[Cut]] = {}
    positions = text_operators(instructions)
    for cut in sorted(carriers):
        cuts.setdefault(positions[cut.operator], []).append(cut)
    state: dict[str, list[Any]] = {"Tc": [0], "Tr": [0]}
    saved = []
    result = []
    for index, instruction in enumerate(instructions):
        operator = str(instruction.operator)
        if operator == "q":
            saved.append(state)
        elif operator == "Q" and saved:
            state = saved.pop()
        elif operator in _SETTINGS:
            state = state | {operator: list(instruction.operands)}
        elif operator == '"':
            state = state | {"Tc": [instruction.operands[1]]}
        if index not in cuts:
            result.append(instruction)
            continue
        if operator == '"':
            result += [_do("Tw", instruction.operands[0]), _do("Tc", instruction.operands[1])]
        if operator in ("'", '"'):
            result.append(_do("T*"))
        shown = instruction.operands[-1]
        parts = _split(list(shown) if operator == "TJ" else [shown], cuts[index])
        is_begun = False
        for part, end in zip(parts, [*cuts[index], None], strict=True):
            # Without a number before it, pdfminer would drop the letter spacing at the cut.
            if is_begun and part and isinstance(part[0], String) and state["Tc"] != [0]:
                part = [0, *part]
            is_begun = is_begun or bool(part)
            result += [_do("TJ", Array(part))] if part else []
            result += _carrier(carriers[end], font, state) if end else []
    return result


def _split(items: list[Any], cuts: list[Cut]) -> Iterator[list[Any]]:
    part: list[Any] = []
    for index, item in enumerate(items):
        ends = [cut.byte for cut in cuts if cut.item == index]
        start = 0
        for end in ends:
            yield [*part, String(bytes(item)[start:end])] if end > start else part
            part, start = [], end
        if not ends:
            part.append(item)
        elif rest := bytes(item)[start:]:
            part.append(String(rest))
    yield part


def _carrier(carrier: Carrier, font: Name, state: Mapping[str, list[Any]]) -> list[Any]:
    settings = [_do("Tf", font, state["Tf"][1]), _do("Tc", 0), _do("Tr", 3)]
    restorations = [_do(name, *state[name]) for name in _SETTINGS]
    code, setback = String(carrier.code.to_bytes(2)), carrier.setback
    shown = _do("TJ", Array([setback, code, -setback])) if setback else _do("Tj", code)
    return [*settings, shown, *restorations]


def without_carriers(instructions: Sequence[Any], operators: Collection[int]) -> list[Any]:
    """Drop the carriers at these text operators. Raise `ValueError` if one is not a carrier."""
    positions = text_operators(instructions)
    dropped: set[int] = set()
    for position in (positions[operator] for operator in operators):
        first, last = position - len(_SETTINGS), position + len(_SETTINGS)
        around = range(max(first, 0), min(last + 1, len(instructions)))
        found = [str(instructions[index].operator) for index in around]
        if found not in ([*_SETTINGS, showing, *_SETTINGS] for showing in ("Tj", "TJ")):
            raise ValueError(REARRANGED)
        dropped.update(around)
    result: list[Any] = []
    for index, each in enumerate(instructions):
        if index in dropped:
            continue
        # Join what the carrier had cut in two.
        follows_a_cut = index - 1 in dropped and result
        if follows_a_cut and str(result[-1].operator) == str(each.operator) == "TJ":
            each = _do("TJ", Array([*result.pop().operands[0], *each.operands[0]]))
        result.append(each)
    return result
