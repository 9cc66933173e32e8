"""How many documents take a mark with the rule for prose, and how many would without it.

python tests/benchmarks/prose_share.py CORPUS.jsonl ...
"""

import sys

from cuemark import Key, Outcome, read_documents


def main(corpora):
    for scheme in ("default", "dense", "paper"):
        plan = Key.for_experiment("benchmark", scheme, 2).watermark.insertions
        with_rule = without = 0
        for document in (each for corpus in corpora for each in read_documents(corpus)):
            with_rule += plan(document.text).outcome == Outcome.MARKED
            without += plan(document.text, lambda offset: True).outcome == Outcome.MARKED
        print(f"{scheme}: {with_rule:,} of {without:,}")


if __name__ == "__main__":
    main(sys.argv[1:])
