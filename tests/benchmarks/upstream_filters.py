"""Compare our NeMo Curator and Data-Juicer rules with the real code, on marked and unmarked text.

pip install --no-deps --target upstream nemo-curator==1.4.0 py-data-juicer==1.6.1
python -m tests.benchmarks.upstream_filters news.jsonl --upstream upstream

Their filters run as they are. The frameworks around them, which need Ray and more, are left out.
"""

import __future__

import ast
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import ftfy
import yaml
from cuemark.robustness.fine_tuning.checks import FILTERS

from tests.benchmarks.corpora import arguments, read_corpus, watermarks

RECIPE = {
    "alphanumeric": {"min_ratio": 0.7494, "max_ratio": 0.8595},
    "average_line_length": {"max_len": 1500},
    "character_repetition": {"max_ratio": 0.3},
    "maximum_line_length": {"max_len": 5000},
    "special_characters": {"min_ratio": 0.15, "max_ratio": 0.35},
    "text_length": {"max_len": 61592},
    "words_num": {"min_num": 20, "max_num": 12241},
    "word_repetition": {"max_ratio": 0.3105},
}
MAPPERS = "clean_email clean_links fix_unicode punctuation_normalization whitespace_normalization"


class Step:
    """Stands for the base classes of both."""

    text_key = "text"
    _sentences = _paragraphs = _ngrams = None

    def get_keep_boolean(self, value, low, high):
        return low <= value <= high


def run_files(paths, names):
    """Run source files in one namespace, without their imports of each other or decorators."""
    for path in paths:
        tree = ast.parse(path.read_text())
        tree.body = [each for each in tree.body if not isinstance(each, ast.ImportFrom)]
        for each in tree.body:
            if isinstance(each, ast.ClassDef):
                each.decorator_list = []
        flags = __future__.annotations.compiler_flag
        exec(compile(tree, path, "exec", flags), names)
    return names


def nemo_curator(folder):
    text = folder / "stages/text"
    files = "utils/constants utils/text_utils filters/heuristic/string"
    paths = [
        text / f"{name}.py" for name in [*files.split(), "filters/heuristic/repetition/repetition"]
    ]
    names = run_files(paths, {"DocumentFilter": Step})
    config = yaml.safe_load(
        (folder / "config/text/heuristic_filter_english_pipeline.yaml").read_text()
    )
    settings = [stage["filter_obj"] for stage in config["stages"] if "filter_obj" in stage]
    filters = [names[each.pop("_target_").rpartition(".")[2]](**each) for each in settings]
    assert len(filters) == 28
    return lambda text: all(each.keep_document(each.score_document(text)) for each in filters)


def data_juicer(folder):
    paths = [folder / "ops/common/special_characters.py", folder / "ops/common/helper_func.py"]
    paths += [folder / f"ops/mapper/{name}_mapper.py" for name in MAPPERS.split()]
    paths += [folder / f"ops/filter/{name}_filter.py" for name in RECIPE]
    framework = {
        **dict.fromkeys(("Filter", "Mapper"), Step),
        **dict.fromkeys(("StatsKeys", "InterVars"), MagicMock()),
        "Fields": SimpleNamespace(stats="stats"),
        "LazyLoader": lambda name: ftfy,
        "get_model": lambda key: None,
    }
    names = run_files(paths, framework)

    def step(name, **settings):
        return names[name.title().replace("_", "")](**settings)

    def keeps(text):
        batch = {"text": [text], "stats": [{}]}
        for name in MAPPERS.split():
            step(f"{name}_mapper").process_batched(batch)
        filters = (step(f"{name}_filter", **settings) for name, settings in RECIPE.items())
        return all(all(each.process_batched(each.compute_stats_batched(batch))) for each in filters)

    return keeps


def main():
    parser = arguments(__doc__, sample=100)
    parser.add_argument("--upstream", type=Path, required=True)
    args = parser.parse_args()
    real = {
        "nemo-curator": nemo_curator(args.upstream / "nemo_curator"),
        "data-juicer": data_juicer(args.upstream / "data_juicer"),
    }
    for corpus in args.corpora:
        plain = list(read_corpus(corpus, args.sample).values())
        marked = {name: list(map(each.mark, plain)) for name, each in watermarks(args).items()}
        for name, (mapped, failed_rules) in FILTERS.items():
            for version, texts in ({"unmarked": plain} | marked).items():
                pairs = [(real[name](text), not failed_rules(mapped(text))) for text in texts]
                print(
                    f"{corpus} {name:14}{version:10}the real code keeps {sum(a for a, _ in pairs)}",
                    f"of {len(texts)}, and ours agrees on {sum(a == b for a, b in pairs)}",
                )


if __name__ == "__main__":
    main()
