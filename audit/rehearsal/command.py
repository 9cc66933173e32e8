"""`cuemark rehearse`"""

import argparse
from dataclasses import replace

from cuemark import CuemarkError
from cuemark.commands.options import add_reading_options, reading_options

from . import load_study, quick_study, rehearse, summarise
from .recipes import RECIPES
from .study import shipped_studies

_QUICK = ("scheme", "marked", "documents", "recipe", "epochs", "seed", "max_words", "min_words")

EXAMPLE = "cuemark rehearse corpus.jsonl --model ./small-model --marked 10 -o rehearsal"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("corpus", metavar="CORPUS", help="your unmarked documents")
    add("--model", help="a causal model's hub id or folder (default: the study's)")
    add("-o", "--output", required=True, metavar="DIR", help="the same DIR resumes")
    add("--study", metavar="FILE", help=f"a TOML file, or one of {', '.join(shipped_studies())}")
    add = parser.add_argument_group("without a study").add_argument
    add("--scheme", metavar="default|dense|paper|FILE")
    add("--marked", type=int, nargs="+", metavar="N", help="a training run for each (default: 40)")
    add("--documents", type=int, metavar="N", help="trained on in all (default: 100)")
    add("--recipe", choices=list(RECIPES), help="default: notebook")
    add("--epochs", type=int, metavar="N", help="default: the recipe's")
    add("--seed", type=int, help="default: 1")
    add("--min-words", type=int, metavar="N", help="leave shorter documents out (default: 50)")
    add("--max-words", type=int, metavar="N", help="cut longer documents (default: none)")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    given = {name: getattr(args, name) for name in _QUICK if getattr(args, name) is not None}
    if args.study and given:
        raise CuemarkError(f"--{next(iter(given)).replace('_', '-')} does not go with --study")
    study = load_study(args.study) if args.study else quick_study(**given)
    study = replace(study, model=args.model or study.model)
    results = rehearse(args.corpus, study, args.output, reading_options(args), verbose=True)
    print(f"\n{summarise(results)}\nresults.json, summary.md and results.png are in {args.output}")
    return 0
