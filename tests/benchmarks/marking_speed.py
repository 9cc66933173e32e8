"""Marking throughput against `str.split`, and its growth up to one 50 MB document.

python tests/benchmarks/marking_speed.py CORPUS.jsonl
"""

import json
import sys
import time

from cuemark import Key


def seconds(function, texts, repeats):
    """The best CPU time of several passes, which other work on the machine disturbs least."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        for text in texts:
            function(text)
        times.append(time.process_time() - start)
    return min(times)


def main(corpus):
    with open(corpus, encoding="utf-8") as lines:
        texts = [json.loads(line)["text"] for line in lines]
    whole = "\n\n".join(texts)
    megabytes = len(whole.encode()) / 1e6
    for scheme in ("default", "dense", "paper"):
        mark = Key.for_experiment("benchmark", scheme).watermark.mark
        split, marking = seconds(str.split, texts, 15), seconds(mark, texts, 15)
        print(
            f"{scheme}: {megabytes / marking:.0f} MB/s, str.split {megabytes / split:.0f} MB/s, "
            f"ratio {split / marking:.2f}"
        )
        for size in (5, 50):
            document = (whole * (1 + size * 10**6 // len(whole)))[: size * 10**6]
            print(f"  one document of {size} MB: {seconds(mark, [document], 2):.2f} s")


if __name__ == "__main__":
    main(sys.argv[1])
