"""Whether the audit's excerpts are those that the whole published text yields."""

from collections.abc import Iterator
from dataclasses import replace

from cuemark import Document, ReadOptions, read_documents
from cuemark._support.atomic import StrPath
from cuemark._support.wording import counted
from cuemark.files.read import READER_VERSION, needs_extraction

from ..plan import Plan, bare, with_excerpts
from .checks import UncheckedError


def reading_of(plan: Plan, given: ReadOptions | None) -> ReadOptions:
    """The verifier's own options, or else the plan's without any that leave files out."""
    if given and given != ReadOptions():
        return given
    return replace(ReadOptions(**plan.source.get("options", {})), include=(), exclude=())


def check_source(plan: Plan, marked: StrPath, options: ReadOptions) -> str:
    unseen = {bare(each) for excerpts in plan.excerpts.values() for each in excerpts}

    def documents() -> Iterator[Document]:
        for document in read_documents(marked, options):
            if unseen:
                found = (each for test in plan.tests for _, each in test.excerpts_of(document))
                unseen.difference_update(map(bare, found))
            yield document

    derived = with_excerpts(plan, documents())
    if all(
        list(map(bare, derived.excerpts[part])) == list(map(bare, excerpts))
        for part, excerpts in plan.excerpts.items()
    ):
        count = derived.source["documents"]
        return f"the prompts follow from the whole published text, of {counted(count, 'document')}"
    is_other_reader = plan.source.get("reader") != READER_VERSION
    if unseen and not (is_other_reader and needs_extraction(marked, options)):
        raise ValueError(f"{marked} lacks {len(unseen)} of the prompts")
    if unseen:
        raise UncheckedError(
            f"{marked} lacks {len(unseen)} of the prompts as it is read now: the audit was made "
            "by a release that read such files differently"
        )
    if derived.source["text_digest"] == plan.source.get("text_digest") and not is_other_reader:
        raise ValueError("the audit read this very text, and its prompts were picked from it")
    raise UncheckedError(
        "the prompts are in the published text, but are not those that all of it yields, so the "
        f"owner could have picked them: {_explanation(plan, derived)}"
    )


def _explanation(plan: Plan, derived: Plan) -> str:
    if plan.version == 1:
        return "the release that made this bundle did not record what it read"
    options = plan.source.get("options", {})
    globs = {name: options[name] for name in ("include", "exclude") if options.get(name)}
    if declared := plan.settings.subset or globs:
        return f"the owner declared a subset, {declared!r}"
    return (
        f"the audit read {counted(plan.source['documents'], 'document')} and this text has "
        f"{derived.source['documents']:,}, as if the text had grown or changed since"
    )
