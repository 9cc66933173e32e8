"""An audit from start to finish, and what one would cost."""

import os
from collections.abc import Callable, Iterable
from typing import NamedTuple

from cuemark import CuemarkError, Document, Key, ReadOptions, read_documents
from cuemark.atomic import StrPath
from cuemark.syllables import alphabet_characters

from .evidence.bundle import Bundle
from .models.interface import CallableModel, Model
from .plan import Plan, make_plan
from .session import carry_out
from .settings import Settings
from .verdict import Verdict

Marked = StrPath | Iterable[str | Document]
AnyModel = Model | Callable[[str], str | None] | StrPath


class Cost(NamedTuple):
    """Requests if the first look detects and if none does, and the tokens of the latter case."""

    fewest_requests: int
    most_requests: int
    prompt_tokens: int
    output_tokens: int


def audit(
    marked: Marked,
    key: Key | StrPath,
    model: AnyModel,
    output: StrPath,
    settings: Settings | None = None,
    options: ReadOptions | None = None,
) -> Verdict:
    """Audit a model and leave the evidence in `output`. Called again, it resumes.

    `marked` is the text as published: a file, a folder or the texts themselves. `model` is a hub
    id or folder, a function from prompt to text, or any `Model`.
    """
    model = _as_model(model)
    return carry_out(_plan(marked, key, model, settings, options), model, Bundle(output))


def estimate_cost(
    marked: Marked,
    key: Key | StrPath,
    model: AnyModel,
    settings: Settings | None = None,
    options: ReadOptions | None = None,
) -> Cost:
    """Ask nothing and write nothing. Tokens are put at 4 bytes of text, or 1 byte of a mark."""
    plan = _plan(marked, key, _as_model(model), settings, options)
    requests = [*plan.queries, *plan.probes]
    prompts = "".join(request.prompt for request in requests)
    marks = len(alphabet_characters(prompts, plan.key.scheme.alphabet).encode())
    visible = len(prompts.encode(errors="replace")) - marks
    output = len(requests) * plan.settings.sampling(plan.key.scheme).max_tokens
    fewest = plan.looks[0 if plan.settings.stop_early else -1]
    return Cost(fewest, len(requests), marks + visible // 4, output)


def _as_model(model: AnyModel) -> Model:
    if isinstance(model, str | os.PathLike):
        from .models.local import LocalModel

        return LocalModel(model)
    return model if isinstance(model, Model) else CallableModel(model)


def _plan(
    marked: Marked,
    key: Key | StrPath,
    model: Model,
    settings: Settings | None,
    options: ReadOptions | None,
) -> Plan:
    key = key if isinstance(key, Key) else Key.load(key)
    documents: Iterable[Document]
    if isinstance(marked, str | os.PathLike):
        documents, source = read_documents(marked, options), f"{marked}"
    else:
        numbered = enumerate(marked, 1)
        documents = (Document(f"text {n}", d) if isinstance(d, str) else d for n, d in numbered)
        source = "the marked text"
    plan = make_plan(documents, key, model.identity(key.scheme.alphabet), settings or Settings())
    if not plan.challenges:
        raise CuemarkError(f"{source}: holds no challenge of this key: was it marked with another?")
    return plan
