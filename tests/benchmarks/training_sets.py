"""What the six pipelines, from HTML, and the two curation filters keep of each scheme.

python -m tests.benchmarks.training_sets news.jsonl prose.jsonl
"""

from cuemark.robustness.fine_tuning.checks import FILTERS, check_filter
from cuemark.robustness.pipelines.replay import check_pipelines
from cuemark.robustness.report import percent
from cuemark.robustness.sample import draw_sample

from tests.benchmarks.corpora import arguments, watermarks


def main():
    args = arguments(__doc__, sample=200).parse_args()
    for corpus in args.corpora:
        for scheme, watermark in watermarks(args).items():
            sample = draw_sample(corpus, watermark, args.sample, None)
            print(
                f"{corpus}, {scheme}: {len(sample.pairs)} of {sample.outcomes.total()} take a mark"
            )
            filters = (check_filter(name, sample, watermark) for name in FILTERS)
            for check in (*check_pipelines(sample, watermark, True, {}), *filters):
                row = check.to_record(watermark.scheme)
                print(
                    f"  {check.name:14}{len(row['removed'])} removed,",
                    f"{row['documents_lost']} of {row['documents_kept_unmarked']} documents lost,",
                    f"{percent(row['documents_in_order'])} in order,",
                    f"{percent(row['challenges_intact'])} of challenges intact",
                    flush=True,
                )


if __name__ == "__main__":
    main()
