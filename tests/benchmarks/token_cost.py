"""The growth in tokens, and the documents whose first 512 hold every syllable in order.

python -m tests.benchmarks.token_cost news.jsonl prose.jsonl
"""

from cuemark.robustness.readers.checks import growth
from cuemark.robustness.tokenizer_loading import OFFLINE, load_tokenizer

from tests.benchmarks.corpora import arguments, read_corpus, watermarks


def tokens_to_last_syllable(tokenizer, watermark, marked):
    last = watermark.scheme.syllables - 1
    end = next(each.end for each in watermark.find(marked) if each.position == last)
    return len(tokenizer.encode(marked[:end]))


def main():
    args = arguments(__doc__, sample=200).parse_args()
    for corpus in args.corpora:
        for scheme, watermark in watermarks(args).items():
            pairs = [
                (text, watermark.mark(text)) for text in read_corpus(corpus, args.sample).values()
            ]
            control, marked = zip(*(pair for pair in pairs if pair[0] != pair[1]), strict=True)
            print(f"{corpus}, {scheme}: {growth(str.encode, control, marked):.2f} times the bytes")
            for name in OFFLINE:
                tokenizer = load_tokenizer(name)
                needed = [tokens_to_last_syllable(tokenizer, watermark, text) for text in marked]
                print(
                    f"  {name:12}{growth(tokenizer.encode, control, marked):.2f} times the tokens;",
                    f"{sum(each <= 512 for each in needed)} of {len(marked)} within 512,",
                    f"the latest at {max(needed)}",
                )


if __name__ == "__main__":
    main()
