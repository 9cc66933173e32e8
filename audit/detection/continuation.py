"""What a model wrote, where its back end returns the prompt first."""

import re
from bisect import bisect_left
from functools import cache
from itertools import islice

from cuemark.characters import character_class
from cuemark.decoding.escapes import unescape
from cuemark.decoding.syllables import alphabet_characters

# So many of a prompt's last letters are not met by chance.
_SHORTEST_ECHO = 24


@cache
def _lasting(alphabet: str) -> re.Pattern[str]:
    """What comes back unchanged. Decoding a prompt's tokens may change spaces and punctuation."""
    return re.compile(rf"\w|{character_class(alphabet)}")


def continuation(prompt: str, text: str, alphabet: str) -> str:
    """Cut off the prompt, or the end of it that a back end kept, with any template around it.

    Only mark characters that are the prompt's are ever cut, and the watermark has no part in it.
    """
    decoded, lasting = unescape(text, alphabet), _lasting(alphabet)
    sent, returned = ("".join(lasting.findall(each)) for each in (prompt, decoded))
    ending = sent[bisect_left(range(len(sent)), True, key=lambda at: sent[at:] in returned) :]
    if not ending or len(ending) < min(_SHORTEST_ECHO, len(sent)):
        return text
    last = returned.index(ending) + len(ending) - 1
    end = next(islice(lasting.finditer(decoded), last, None)).end()
    cut = alphabet_characters(decoded[:end], alphabet)
    return decoded[end:] if alphabet_characters(prompt, alphabet).endswith(cut) else text
