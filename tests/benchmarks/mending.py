"""How many edited documents carry a whole pass, before and after one more marking.

python -m tests.benchmarks.mending CORPUS.jsonl ...
"""

import random
from collections import Counter

from cuemark import mark_source, unmark_source
from tests.benchmarks.corpora import arguments, read_corpus, watermarks
from tests.edits import EDITS


def measure(watermark, pages, edit, markup):
    rng, counts = random.Random(0), Counter()
    for page in pages:
        edited = edit(page, rng.choice(pages), rng)
        mended = mark_source(watermark, edited, markup).text
        counts["edited"] += 1
        counts["with a whole pass"] += watermark.scan(edited).challenges > 0
        counts["after marking"] += watermark.scan(mended).challenges > 0
        counts["no syllable after unmarking"] += not watermark.find(
            unmark_source(watermark, edited, markup)
        )
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def main():
    parser = arguments(__doc__, sample=100)
    parser.add_argument("--markup", default="text", choices=("text", "markdown"))
    args = parser.parse_args()
    texts = [text for path in args.corpora for text in read_corpus(path, args.sample).values()]
    for scheme, watermark in watermarks(args).items():
        marked = (mark_source(watermark, text, args.markup) for text in texts)
        pages = [each.text for each in marked if each.outcome == "marked"]
        for name, edit in EDITS.items():
            print(f"{scheme}, {name}: {measure(watermark, pages, edit, args.markup)}")


if __name__ == "__main__":
    main()
