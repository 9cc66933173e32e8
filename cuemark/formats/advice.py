"""What to do with prose in a format that cuemark does not read. No advice may damage a file."""

import re

from ..prose.rule import RunningProse

_MARK_THE_PRODUCT = "mark the pages, the book or the PDF that is built from it"
_LATEX = "it is LaTeX source, and pdflatex stops at a mark: typeset it unmarked, and mark the PDF"
MAIL = (
    "it holds mail, in whose declared encodings a mark would show as stray signs: export the "
    "messages' text as JSON Lines, and mark that"
)
_SOURCES = {
    "AsciiDoc": ".adoc .asciidoc",
    "reStructuredText": ".rst .rest",
    "Org": ".org",
    "Typst": ".typ",
    "Texinfo": ".texi .texinfo",
    "troff": ".roff .troff .man .ms .mom",
    "wiki": ".wiki .mediawiki .textile .creole",
    "POD": ".pod",
    "notebook": ".ipynb",
    "XML": ".dita .dbk .docbook .tei .fb2",
    "screenplay": ".fountain .fdx",
}
UNPACK = "unpack it, mark the files, and pack them again"
_EXPORT = "export its rows as Parquet, JSON Lines or CSV, and mark those"
_BY_SUFFIXES = {
    ".tex .ltx .latex .lyx .rnw .rtex": _LATEX,
    ".doc .odt .fodt .ott .rtf .pages .wpd": "it is a word processor's file: save it as .docx",
    ".mobi .azw .azw3 .kfx": "it is a Kindle book: mark the EPUB, and convert that again",
    ".ppt .pptx .odp": "it holds slides: export them as a PDF, and mark that",
    ".arrow .feather .ipc": f"it is an Arrow file: {_EXPORT} (with `datasets`: to_parquet)",
    ".orc .avro .tfrecord .tfrecords .mds .lance .xlsx .xls .ods": f"it holds records: {_EXPORT}",
    ".sqlite .sqlite3 .duckdb": f"it is a database: {_EXPORT}",
    ".warc .wet": "it is a web archive: extract the text, and mark that",
    ".mbox .mbx .eml .emlx": MAIL,
    ".7z .rar": f"it is an archive: {UNPACK}",
    **{
        suffixes: f"it is {name} source, whose syntax a mark can break: {_MARK_THE_PRODUCT}"
        for name, suffixes in _SOURCES.items()
    },
}
_BY_SUFFIX = {suffix: say for suffixes, say in _BY_SUFFIXES.items() for suffix in suffixes.split()}
_TEX_COMMAND = re.compile(
    r"""^\\ (?: documentclass | usepackage | begin\{document\} | starttext  # \documentclass{book}
            | (?: chapter | (?:sub)*section ) \*?\{ )                      # \section{Tides}""",
    re.MULTILINE | re.VERBOSE,
)
_MAIL_OPENING = re.compile(
    r"""From[ ] \S++ [ ] .*\d\d:\d\d.* \n [\w-]++ :  # From ann@example.org Mon Mar  3 06:15:00 2031
    | (?: [\w-]++ : .*\n (?: [ \t] .*\n )*+ )*?      # Subject: Tides
      (?i: mime-version | message-id ) :             # MIME-Version: 1.0""",
    re.VERBOSE,
)
_ASKS_FOR_LATEX = re.compile(
    r"""^ (?: documentclass | pdf-engine ) :                    # documentclass: book
    | ^ (?: output: | format: | [ ]++ ) [ ]*+ (?: \w++:: )?     # output: bookdown::pdf_book
      (?: (?:\w++-)?pdf | pdf_\w++ | beamer\w*+ | latex\w*+ ) :? (?: [ ]default )? [ \r]*+ $""",
    re.MULTILINE | re.VERBOSE,
)
_SYNTAX = re.compile(
    r"""^[ \t]*+ [!#%&*+,./:;=?@\[\]^_~]  # a line that opens with a sign: "= Tides", ".TH TIDE"
    | ^-- | ^\w++\.\(                    # a rule or a comment; a block with its class
    | \A [\w-]++ :[ ]                    # the headers of a mail, or YAML: "From: Ann"
    | [\\{}<>|`] | ::                    # signs that no sentence needs""",
    re.MULTILINE | re.VERBOSE,
)
#: An object, perhaps in lists: `[{"text"`
JSON_OPENING = re.compile(r'\s*+(?:\[\s*+)*+\{\s*+"')
_TAG_OR_INDENTATION = re.compile(r"<[^<>]*+>|^[ \t]++", re.MULTILINE)
_JSON_SYNTAX = re.compile(r'[][{}]|(?<!\\)"|\\n')
_SAMPLE = 8000
_FEWEST_CHARACTERS = 100


def warning_for_markdown(front_matter: str) -> str | None:
    if not _ASKS_FOR_LATEX.search(front_matter):
        return None
    return (
        "its front matter asks for a PDF by way of LaTeX. pdflatex stops at a mark, and other "
        "engines lose it: build the PDF from the unmarked source, and mark the PDF"
    )


def known_advice(suffix: str, text: str) -> str | None:
    """For a file whose extension or opening shows what it is."""
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if _MAIL_OPENING.match(text, 0, _SAMPLE):
        return MAIL
    return _LATEX if _TEX_COMMAND.search(text, 0, _SAMPLE) else None


def advice(suffix: str, text: str, in_folder: bool = False) -> str:
    """Say how the prose of a file that opens with `text` can be marked. Empty, if it has none."""
    if known := known_advice(suffix, text):
        return known
    if not is_mostly_prose(text):
        return ""
    if _SYNTAX.search(text):
        return f"it holds prose among syntax that a mark can break: {_MARK_THE_PRODUCT}"
    picking = f" --include '*{suffix}' in a second run" if in_folder and suffix else ""
    return f"it looks like plain prose: if no program parses it, give --format text{picking}"


def is_mostly_prose(text: str) -> bool:
    """Judge a file by its opening, and see through the tags or the JSON around its prose."""
    if "\0" in text:
        return False
    if JSON_OPENING.match(text):
        text = _JSON_SYNTAX.sub("\n\n", text)
    text = _TAG_OR_INDENTATION.sub("", text)[:_SAMPLE]
    words = list(re.finditer(r"\S+", text))
    rule = RunningProse(text)
    in_prose = sum(len(word[0]) for word in words if rule.allows(word.end()))
    return in_prose >= _FEWEST_CHARACTERS and 2 * in_prose > sum(len(word[0]) for word in words)
