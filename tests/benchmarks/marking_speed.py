"""Marking throughput against `str.split`, and its growth up to one 50 MB document.

python tests/benchmarks/marking_speed.py CORPUS.jsonl [--sample N] [--sizes MB ...]
"""

import argparse
import json
import time
from itertools import islice

from cuemark import Key


def seconds(functions, texts, repeats):
    """The best CPU time of several turns each, which other work on the machine disturbs least."""
    times = {name: [] for name in functions}
    for _ in range(repeats):
        for name, function in functions.items():
            start = time.process_time()
            for text in texts:
                function(text)
            times[name].append(time.process_time() - start)
    return {name: min(each) for name, each in times.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus")
    parser.add_argument("--sample", type=int, help="the first so many documents")
    parser.add_argument("--sizes", type=int, nargs="*", default=(5, 50), help="in MB")
    args = parser.parse_args()
    with open(args.corpus, encoding="utf-8") as lines:
        texts = [json.loads(line)["text"] for line in islice(lines, args.sample)]
    whole = "\n\n".join(texts)
    megabytes = len(whole.encode()) / 1e6
    schemes = ("default", "dense", "paper")
    marks = {name: Key.for_experiment("benchmark", name).watermark.mark for name in schemes}
    times = seconds(marks | {"str.split": str.split}, texts, 9)
    for name, taken in times.items():
        print(
            f"{name}: {megabytes / taken:.1f} MB/s, {times['str.split'] / taken:.2f} of str.split"
        )
    for size in args.sizes:
        document = (whole * (1 + size * 10**6 // len(whole)))[: size * 10**6]
        for name, taken in seconds(marks, [document], 2).items():
            print(f"{name}: one document of {size} MB in {taken:.2f} s")


if __name__ == "__main__":
    main()
