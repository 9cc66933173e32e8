"""Compare texts, marked and unmarked, pixel by pixel in Chromium, Firefox and WebKitGTK.

python -m tests.benchmarks.invisibility multilingual.jsonl --layout plain --layout justified

Each text is marked whole. What is drawn is the lines that hold its first marks. A text in
brackets differs only by a part of a pixel.
"""

from collections import defaultdict

from cuemark.robustness.readers.browsers import BROWSERS

from cuemark.decoding.syllables import guarded_runs
from tests.benchmarks.corpora import arguments, read_corpus, watermarks
from tests.browser import LAYOUTS, drawn_in

HEIGHT = 400


def marked_lines(marked, marks, room):
    """As many as fit, where a line costs some room of its own and a wide character double."""
    shown = []
    for line in filter(marks.search, marked.split("\n")):
        start = max(marks.search(line).start() - 100, 0)
        kept = ""
        for character in line[start:]:
            room -= 0 if marks.match(character) else 1 + (character > "\u0900")
            if room <= 0:
                return "\n".join([*shown, kept])
            kept += character
        shown.append(kept)
        room -= 70
    return "\n".join(shown)


def main():
    parser = arguments(__doc__, sample=44)
    parser.add_argument("--browser", action="append", choices=BROWSERS)
    parser.add_argument("--layout", action="append", choices=LAYOUTS)
    args = parser.parse_args()
    for corpus in args.corpora:
        texts = read_corpus(corpus, args.sample)
        for scheme, watermark in watermarks(args).items():
            marks = guarded_runs(watermark.scheme)
            shown = {
                name: marked_lines(watermark.mark(text), marks, 700) for name, text in texts.items()
            }
            bare = [name for name in shown if not marks.search(shown[name])]
            count = sum(len(marks.findall(each)) for each in shown.values())
            print(f"{corpus}, {scheme}: {count} marks drawn; no mark in", *bare or ["none"])
            names = [
                (name, layout)
                for layout in args.layout or LAYOUTS
                for name in shown
                if name not in bare
            ]
            cases = [(marks.sub("", shown[name]), shown[name], layout) for name, layout in names]
            for browser in args.browser or BROWSERS:
                changed = defaultdict(list)
                for (name, layout), drawn in zip(
                    names, drawn_in(browser, cases, HEIGHT), strict=True
                ):
                    changed[layout] += [name if drawn.is_visibly_changed else f"({name})"] * bool(
                        drawn.difference
                    )
                for layout, which in changed.items():
                    total = len(shown) - len(bare)
                    print(
                        f"  {browser:10}{layout:14}{total - len(which)} of {total} identical",
                        *which[:8],
                        flush=True,
                    )


if __name__ == "__main__":
    main()
