"""The rules of CCNet, with which RedPajama and Dolma also begin."""

import re
import unicodedata

# CCNet's own punctuation, and what each becomes in the copy that its language model reads.
PLAIN_PUNCTUATION = {
    **dict(zip("，。、„”“«»１」「《》", ',.,"""""""""' + '"', strict=True)),
    **dict(zip("´∶：？！（）；–～’━〈〉【】％►", "'::?!();-~'-<>[]%-", strict=True)),
    "—": " - ",
    "．": ". ",
    "…": "...",
}
_CONTROLS = dict.fromkeys([*range(0x20), *range(0x7F, 0xA0)])
_ERASED = _CONTROLS | dict.fromkeys(map(ord, PLAIN_PUNCTUATION))
_MAPPED = _CONTROLS | {ord(character): plain for character, plain in PLAIN_PUNCTUATION.items()}
_DIGIT = re.compile(r"\d")


def wet_reader(text: str) -> str | None:
    """`text` is the body of a record, after its title."""
    body = "\n".join(map(str.strip, text.split("\n")))
    return body if len(body) >= 300 else None


def hash_copy(line: str) -> str:
    return _DIGIT.sub("0", line.strip().lower()).translate(_ERASED)


def lm_copy(text: str) -> str:
    decomposed = unicodedata.normalize("NFD", text.strip().lower())
    bare = "".join(each for each in decomposed if unicodedata.category(each) != "Mn")
    return _DIGIT.sub("0", bare).translate(_MAPPED)
