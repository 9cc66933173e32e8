"""Whether a mark makes any extractor split or join a word, on two inner pages of each PDF.

A word is one that most of the extractors read in the unmarked pages.

python -m tests.benchmarks.pdf_words FILE.pdf ...
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import pikepdf

from cuemark import CuemarkError, Key, mark
from cuemark.prose.rule import INVISIBLE
from tests.core.formats.pdf.test_pdf import EXTRACTORS


def words(text):
    return Counter(INVISIBLE.sub("", text).split())


def main(files):
    marks = {
        name: Key.for_experiment("benchmark", name, 2).watermark
        for name in ("default", "dense", "paper")
    }
    tried, differing = Counter(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        plain, marked = Path(folder, "plain.pdf"), Path(folder, "marked.pdf")
        for file in files:
            with pikepdf.open(file) as pdf:
                del pdf.pages[: len(pdf.pages) // 3]
                del pdf.pages[2:]
                pdf.save(plain)
            before = {name: words(extract(plain)) for name, extract in EXTRACTORS.items()}
            votes = Counter(word for each in before.values() for word in each)
            for scheme, watermark in marks.items():
                try:
                    if not mark(plain, marked, watermark).outcomes["marked"]:
                        continue
                except CuemarkError:
                    continue
                tried[scheme] += 1
                for name, extract in EXTRACTORS.items():
                    after = words(extract(marked))
                    if lost := [word for word in before[name] - after if votes[word] > 2]:
                        differing[scheme, name] += 1
                        new = list(after - before[name])
                        print(f"{Path(file).name}, {scheme}, {name}: {lost[:4]} became {new[:4]}")
    for scheme, count in tried.items():
        others = {name: differing[scheme, name] for name in EXTRACTORS}
        print(f"{scheme}: {count} marked; files that lost a word: {others}")


if __name__ == "__main__":
    main(sys.argv[1:])
