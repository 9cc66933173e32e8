"""Finding out, before publishing, whether a model would learn a mark."""

from pathlib import Path

from cuemark import CuemarkError, ReadOptions, read_documents, stored
from cuemark._support.atomic import StrPath, write_text

from .study import Study, load_study, quick_study
from .summary import summarise

__all__ = ["Study", "load_study", "quick_study", "rehearse", "summarise"]


def rehearse(
    corpus: StrPath,
    study: Study,
    output: StrPath,
    options: ReadOptions | None = None,
    *,
    verbose: bool = False,
) -> stored.Record:
    """Run a study on an unmarked corpus, or resume it, and return its results.

    Args:
        corpus: A file or folder of documents that carry no mark.
        study: The runs to make. It must name a model.
        output: Gets `results.json`, `summary.md`, `results.png`, and the models and audits.
        options: How to read the files of `corpus`.
        verbose: Print each step as it begins.

    Returns:
        What `results.json` holds.

    Raises:
        CuemarkError: If the corpus is too small, the model does not load or fit in memory, or
            `output` holds another study's runs.

    Example:
        >>> results = rehearse("corpus.jsonl", quick_study("./model"), "out")  # doctest: +SKIP
    """
    if not study.model:
        raise CuemarkError("the study names no model: give one with --model")
    from .plots import plot
    from .runner import run_study

    def say(message: str) -> None:
        if verbose:
            print(message, flush=True)

    folder = Path(output)
    results = run_study(study, lambda: read_documents(corpus, options), folder, say)
    write_text(folder / "summary.md", summarise(results))
    plot(results, folder / "results.png")
    return results
