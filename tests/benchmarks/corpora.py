"""What the benchmarks of the two schemes share."""

import argparse
import json
from itertools import islice

from cuemark import Key

SCHEMES = ("default", "dense")


def arguments(description, sample):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("corpora", nargs="+", metavar="CORPUS.jsonl")
    parser.add_argument("--sample", type=int, default=sample, help="the first so many documents")
    parser.add_argument("--scheme", action="append", help=f"default: {' and '.join(SCHEMES)}")
    return parser


def watermarks(args):
    return {
        name: Key.for_experiment("benchmark", name).watermark for name in args.scheme or SCHEMES
    }


def read_corpus(path, sample):
    with open(path, encoding="utf-8") as lines:
        return {record["id"]: record["text"] for record in map(json.loads, islice(lines, sample))}
