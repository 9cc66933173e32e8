"""Which lines of a block are running prose.

A line must show that it is: by being a sentence, or by running on with its neighbours like wrapped
text or verse. What shows neither is left alone, so no dialect of code has to be known.
"""

import re
from collections.abc import Iterator, Sequence

from .syntax import (
    CLOSERS,
    ODD_WORD,
    PAUSE,
    RULE,
    STOPS,
    WIDE_STOPS,
    content,
    is_sentence,
    is_syntax,
)

# Too few words to flow, and nothing that ends a sentence: `Part 2: the north quay`.
_TITLE = re.compile(r"(?:[\w#'-]++:? ){0,10}+[\w#'-]++", re.ASCII)
_COLUMN_RULE = re.compile(
    r"""
    [-=]{2} [ +|:]++ [-=]{2}            # --- ---
    | [+|] [ :]*+ [-=] | - [ :]*+ \|    # +---+
    | [┌├└╔╠╚┼]                         # ├───
    """,
    re.VERBOSE,
)
_GUTTER = re.compile(
    r"""
    [^\s.!?] (?: [ ]{3} | [ ]*+\t ) \s*+ \S  # North quay   4 m
    | [.!?] (?: \t | [ ]{4} ) \s*+ \S        # after a full stop, a typist may leave three spaces
    """,
    re.VERBOSE,
)
# `Last seen at: noon`
_KEY = re.compile(r"[^\W\d][\w.-]*+(?: [\w-]++){0,2}:(?:\s|\Z)")
_SENTENCE_END = re.compile(
    rf"""
    (?: [^\s.\d] | (?<=\s)\d | \d\d ) [{STOPS}]++ [{CLOSERS}\d\[]*+ (?!\S)  # at noon.”[2]
    | \w\s[!?](?!\S) | [ ][।॥]                                              # à midi !
    | [{WIDE_STOPS}]                                                        # 涨潮。
    """,
    re.VERBOSE,
)
_ENDS_IN_A_PAUSE = re.compile(rf"(?:[,;:，、；：—–]|--)[{CLOSERS}]*+\Z")
_CAPITALISED = re.compile(r"[\"'“‘«(*_]*+(?:[A-Z](?![A-Z])|[^\0-\x7f])")
# `SELECT` or `sha256`
_SHOUTED_WORD = re.compile(r"\b[A-Z]{2,}\b|\b[a-z]++-?\d")
# Ideographs, kana, Yi, Thai, Lao, Tibetan, Myanmar, Khmer, and Ethiopic's word divider.
_UNSPACED_WORD = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u3040-\u9fff\ua000-\ua4cf\U00020000-\U0003ffff]{1,2}|\u1361"
)
_SMALL_WORD = re.compile(
    r"""(?<!\S) (?: the | an? | and | of | to | in | is | was | it | that | with | my | i | you | we
        | he | she | her | his | me | on | for | but | your | our | they | are | at | like | this
        | so | no ) (?!\S)""",
    re.IGNORECASE | re.VERBOSE,
)
_NOT_LETTERS = bytes(code for code in range(128) if not chr(code).isalpha())

CODE_INDENTATION = 4
# Words to a line.
_OF_A_WORD_LIST = 1.5
_OF_A_PHRASE = 3
_OF_VERSE = 4
_OF_A_COMMAND = 10
_OF_A_PARAGRAPH = 20
_OF_A_TRANSCRIPT = 40
# The words that text with no full stop needs: on one line, on several, and to be a whole poem.
_FLOWING_LINE = 12
_FLOWING_LINES = 8
_FLOWING_POEM = 40
# One word in so many is small in English; one line in so many ends a sentence in verse.
_SMALL_WORD_EVERY = 5
_SENTENCE_EVERY = 10
# One line in so many is a single word in a script, as `do` and `done` are.
_KEYWORD_EVERY = 3
# The share of odd words that such text may have.
_ODD_IN_A_TRANSCRIPT = 0.4
_ODD_IN_ENGLISH = 0.1
_ODD_OTHERWISE = 0.05


def indentation(line: str) -> int:
    return len(line[: len(line) - len(line.lstrip(" \t"))].expandtabs(4))


def prose_lines(lines: Sequence[str]) -> list[bool]:
    """Judge each line of a block, which has no blank line in it."""
    if len(lines) == 1 and is_sentence(lines[0]):
        return [True]
    if len(lines) == 1 and _TITLE.fullmatch(lines[0]):
        return [False]
    contents = list(map(content, lines))
    verdicts = [False] * len(lines)
    if len(lines) == 1 or not (_is_table(contents) or _is_record(lines, contents)):
        for run in _runs(lines, contents):
            if _reads_as_prose(contents[run]):
                verdicts[run] = [True] * (run.stop - run.start)
    return verdicts


def _is_table(contents: Sequence[str]) -> bool:
    """A rule that parts columns, or a gutter in half of the lines."""
    if any(RULE.match(line) and _COLUMN_RULE.search(line) for line in contents):
        return True
    gutters = sum(
        ("\t" in line or "   " in line) and bool(_GUTTER.search(line)) for line in contents
    )
    return gutters > 1 and 2 * gutters >= len(contents)


def _is_record(lines: Sequence[str], contents: Sequence[str]) -> bool:
    """Mostly `Key: value` lines. In a dialogue, over two thirds of those hold a sentence."""
    keyed = [line for line in contents if ":" in line and _KEY.match(line)]
    if len(keyed) < 2 or 2 * len(keyed) <= sum(not line[:1].isspace() for line in lines):
        return False
    return 3 * sum(not _SENTENCE_END.search(line) for line in keyed) >= len(keyed)


def _runs(lines: Sequence[str], contents: Sequence[str]) -> Iterator[slice]:
    """Cut the block at lines of syntax, and leave out what is indented under those."""
    start, margin, in_listing = 0, None, False
    for index, line in enumerate(contents):
        before = contents[index - 1] if index > start else ""
        after = contents[index + 1] if index + 1 < len(contents) else ""
        in_listing = (in_listing or before.endswith(":")) and _may_be_a_command(line)
        if margin is None or indentation(lines[index]) <= margin:
            opening = not before or before.endswith((":", ".", "!", "?"))
            underlined = bool(RULE.match(after)) and not _SENTENCE_END.search(line)
            heads_code = opening and bool(after) and _heads_a_suite(line, *lines[index : index + 2])
            if line and not (in_listing or underlined or heads_code or is_syntax(line, opening)):
                margin = None
                continue
            margin = None if not line or line[0] == "#" else indentation(lines[index])
        if start < index:
            yield slice(start, index)
        start = index + 1
    if start < len(lines):
        yield slice(start, len(lines))


def _heads_a_suite(line: str, spelled: str, following: str) -> bool:
    """As `if ready:` does, where a sentence would open with a capital."""
    is_head = "a" <= line[:1] <= "z" and (line.endswith(":") or len(line.split()) < _OF_A_PHRASE)
    return is_head and indentation(following) > indentation(spelled)


def _may_be_a_command(line: str) -> bool:
    is_bare = line.isascii() and line[:1].islower() and not PAUSE.search(line)
    return is_bare and not _reads_as_english(line) and len(line.split()) < _OF_A_COMMAND


def _reads_as_english(text: str, words: int = 0) -> bool:
    return _SMALL_WORD_EVERY * len(_SMALL_WORD.findall(text)) >= (words or len(text.split()))


def _is_mostly_letters(text: str) -> bool:
    data = text.encode(errors="replace")
    spaces = data.count(b" ") + data.count(b"\n") + 1
    return 2 * len(data.translate(None, _NOT_LETTERS)) >= len(data) - spaces


def _reads_as_prose(lines: Sequence[str]) -> bool:
    text = "\n".join(lines)
    if len(lines) == 1 and is_sentence(text):
        return True
    if not _is_mostly_letters(text):
        return False
    has_a_sentence, words = bool(_SENTENCE_END.search(text)), len(text.split())
    if has_a_sentence and words > _OF_A_PHRASE * len(lines):
        return True
    words += 0 if text.isascii() else len(_UNSPACED_WORD.findall(text))
    if len(lines) > 2 and words < _OF_A_WORD_LIST * len(lines):
        return False
    capitalised = bool(_CAPITALISED.match(text))
    if has_a_sentence:
        return not _is_a_list(lines, text, words) and (capitalised or words >= _OF_A_PHRASE)
    # `She wrote:` leads in to something, but `Return the depth;` may be code.
    leads_in = _ENDS_IN_A_PAUSE.search(text) and words > (_OF_VERSE if text.endswith(";") else 1)
    return bool(capitalised and leads_in) or _flows(lines, text, words)


def _is_a_list(lines: Sequence[str], text: str, words: int) -> bool:
    """One sentence does not make prose of many short lines."""
    if len(lines) == 1 or words >= _OF_A_PHRASE * len(lines):
        return False
    sentences = len(_SENTENCE_END.findall(text))
    return _SENTENCE_EVERY * sentences < len(lines) or not PAUSE.search(lines[-1])


def _flows(lines: Sequence[str], text: str, words: int) -> bool:
    """Judge text with no full stop: verse, a transcript of speech, or a script that has none."""
    per_line = words / len(lines)
    if per_line < _OF_A_PHRASE or words < (_FLOWING_LINE if len(lines) == 1 else _FLOWING_LINES):
        return False
    keywords = sum(line.isascii() and line.isalpha() and line.islower() for line in lines)
    if _KEYWORD_EVERY * keywords > len(lines):
        return False
    odd = (len(ODD_WORD.findall(text)) + len(_SHOUTED_WORD.findall(text))) / words
    if _reads_as_english(text, words):
        return odd <= (_ODD_IN_A_TRANSCRIPT if per_line >= _OF_A_TRANSCRIPT else _ODD_IN_ENGLISH)
    is_verse = len(lines) > 1 and per_line >= _OF_VERSE and all(map(_CAPITALISED.match, lines))
    is_long = per_line >= _OF_A_PARAGRAPH or (words >= _FLOWING_POEM and per_line >= _OF_VERSE)
    return odd <= _ODD_OTHERWISE and (is_verse or is_long or not text.isascii())
