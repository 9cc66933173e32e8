"""A model on this machine, through transformers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

from cuemark import CuemarkError, stored
from cuemark._support.atomic import StrPath
from cuemark.characters import code_point
from cuemark.errors import needs_extra

from .interface import Answer, Deliver, Request, Sampling, Status, is_unfinished_thought

with needs_extra("audit", "a local model"):
    import torch
    from transformers import GenerationConfig, LogitsProcessorList

    from . import loading
    from .base import Base
    from .chat import chat_opening
    from .checkpoints import fingerprint, locate
    from .generation import SeededDraw, decode
    from .token_scores import Batch, Rivals, Vocabulary, takes_padding, tokenize_rivals

T = TypeVar("T")


class LocalModel:
    """A hub id, a folder, a PEFT adapter or a GGUF file. The weights load when first needed.

    Args:
        name: The suspect.
        base_model: The model that it was tuned from, which takes the same bets as a control. An
            adapter is put on it, instead of on the base that it names.
        device: `cpu`, `mps`, `cuda` for every GPU, or `cuda:N`. The default is the best there is.
        batch_size: How many prompts run at once. It is halved when memory runs out.
        control_model: Another name for `base_model`.
        dtype: `float32`, `bfloat16` or `float16`. The default is bfloat16 on a GPU that has it,
            and else float32.
        own_weights: False ignores full weights that lie beside an adapter, as version 0.2 did.

    Raises:
        CuemarkError: The device is not there, or the files are no model that can be audited.

    Example:
        >>> from cuemark.audit.local import LocalModel
        >>> model = LocalModel("./merged", base_model="./original")  # doctest: +SKIP
    """

    def __init__(
        self,
        name: StrPath,
        *,
        base_model: StrPath | Base | None = None,
        device: str | None = None,
        batch_size: int = 16,
        control_model: StrPath | None = None,
        dtype: str | None = None,
        own_weights: bool = True,
    ) -> None:
        if batch_size < 1:
            raise CuemarkError("'batch_size' must be at least 1")
        if base_model and control_model and str(base_model) != str(control_model):
            raise CuemarkError("--control-model is another name for --base-model: give only one")
        if device is not None:
            loading.check_device(device)
        self.name = str(name)
        self.device = device
        self.dtype = loading.audit_dtype(device, dtype)
        self.batch_size = batch_size
        given = base_model or control_model
        self.checkpoint = locate(self.name, str(given) if given else None, own_weights)
        self.base = self._base(given)
        self._batches: list[Batch] = []
        self._is_scoring_base = False

    def _base(self, given: StrPath | Base | None) -> Base | None:
        if isinstance(given, Base):
            self.device, self.dtype = given.device, given.dtype
            return given
        if given or not self.is_adapter:
            return Base(given, device=self.device, dtype=self.dtype) if given else None
        try:
            return Base(self.checkpoint.weights, device=self.device, dtype=self.dtype)
        except CuemarkError as error:
            raise CuemarkError(
                f"{self.name}: its base model is missing: give a copy with --base-model ({error})"
            ) from error

    @property
    def is_adapter(self) -> bool:
        """Whether `network` is the base's network with an adapter on it."""
        return self.checkpoint.is_adapter_alone

    @cached_property
    def tokenizer(self) -> Any:
        return loading.load_tokenizer(self.name, self.base.name if self.base else None)

    @cached_property
    def base_tokenizer(self) -> Any:
        """The suspect's serves a base that was saved without one."""
        has_own = self.base and loading.has_tokenizer(self.base.name)
        return self.base.tokenizer if self.base and has_own else self.tokenizer

    @cached_property
    def network(self) -> Any:
        if self.base and self.is_adapter:
            return self.base.with_adapter(self.name)
        where = loading.placement(self.device, self.dtype)
        return loading.refusing_nan(loading.load_checkpoint(self.checkpoint, **where))

    @contextmanager
    def as_base(self) -> Iterator[Base]:
        """Yield the untouched base. It is a network of its own, so `network` stays usable."""
        if self.base is None:
            raise CuemarkError(f"{self.name}: has no known base model: name it with --base-model")
        if self.is_adapter:
            # The adapter decides whether a multimodal base is loaded whole.
            _ = self.network
        yield self.base

    @cached_property
    def _fingerprint(self) -> stored.Record:
        role = "base" if self.is_adapter else "control"
        return fingerprint(self.name) | ({role: self.base.fingerprint} if self.base else {})

    @property
    def control_name(self) -> str:
        return str(self.base.fingerprint["name"]) if self.base else ""

    def identity(self, alphabet: str) -> stored.Record:
        def survives(character: str) -> bool:
            tokens = self.tokenizer.encode(f"a{character} b", add_special_tokens=False)
            return character in decode(self.tokenizer, tokens)

        drops = [code_point(character) for character in alphabet if not survives(character)]
        return {"kind": "local", **self._fingerprint, "dtype": self.dtype, "drops": drops}

    def encode(self, prompt: str, chat: bool, user_turn: str | None = None) -> list[int]:
        return _tokens(self.tokenizer, [_text(self.tokenizer, prompt, chat, user_turn)], chat)[0]

    def _in_batches(
        self,
        waiting: list[tuple[Request, T]],
        work: Callable[[list[tuple[Request, T]]], list[Answer]],
        deliver: Deliver,
        most: int | None = None,
        name: str | None = None,
    ) -> None:
        while batch := waiting[: min(self.batch_size, most or self.batch_size)]:
            try:
                answers = work(batch)
            except Exception as error:
                if not loading.is_out_of_memory(error):
                    raise CuemarkError(f"{name or self.name}: failed to run: {error}") from error
                answers = None
            if answers is None:
                self._halve(len(batch))
                continue
            for (request, _), answer in zip(batch, answers, strict=True):
                deliver(request, answer)
            del waiting[: len(batch)]

    def _halve(self, size: int) -> None:
        if size == 1:
            raise CuemarkError(f"{self.name}: out of memory even with one prompt at a time")
        self.batch_size = size // 2
        self._batches.clear()
        loading.free_memory()

    def score(
        self, requests: Sequence[Request], alphabet: str, sampling: Sampling, deliver: Deliver
    ) -> None:
        self._score(requests, alphabet, sampling, deliver, None)

    def score_control(
        self, requests: Sequence[Request], alphabet: str, sampling: Sampling, deliver: Deliver
    ) -> None:
        with self.as_base() as base:
            self._score(requests, alphabet, sampling, deliver, base)

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.tokenizer)

    @cached_property
    def _base_vocabulary(self) -> Vocabulary:
        return Vocabulary(self.base_tokenizer)

    def _score(
        self,
        requests: Sequence[Request],
        alphabet: str,
        sampling: Sampling,
        deliver: Deliver,
        base: Base | None,
    ) -> None:
        asked = base or self
        network, tokenizer = asked.network, self.base_tokenizer if base else self.tokenizer
        vocabulary = self._base_vocabulary if base else self._vocabulary
        # A base often has no chat template, and an adapter's control is to see what it saw.
        template = tokenizer if tokenizer.chat_template and not self.is_adapter else self.tokenizer
        earlier = self._batches if bool(base) == self._is_scoring_base else []
        self._batches, self._is_scoring_base = [], bool(base)
        waiting = []
        for request in requests:
            text = _text(template, request.prompt, sampling.chat, sampling.user_turn)
            rivals = tokenize_rivals(
                text, alphabet, lambda rows: _tokens(tokenizer, rows, sampling.chat)
            )
            if not rivals.context:
                deliver(
                    request, Answer(Status.FAILED, detail="no token comes before the character")
                )
            elif refusal := _too_long(
                network, len(rivals.context), max(map(len, rivals.endings.values()))
            ):
                deliver(request, refusal)
            else:
                waiting.append((request, rivals))

        def work(batch: list[tuple[Request, Rivals]]) -> list[Answer]:
            rows = [rivals for _, rivals in batch]
            cached = earlier.pop(0) if earlier else None
            if not (cached and cached.continues_into(rows)):
                cached = Batch(network, len(rows))
            forks = cached.forks(rows, vocabulary)
            self._batches.append(cached)
            return [
                Answer(Status.ANSWERED, prompt_tokens=len(row.context), forks=each)
                for row, each in zip(rows, forks, strict=True)
            ]

        self._in_batches(waiting, work, deliver, None if takes_padding(network) else 1, asked.name)

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        self._batches = []
        waiting = []
        for request in requests:
            tokens = self.encode(request.prompt, sampling.chat, sampling.user_turn)
            if refusal := _too_long(self.network, len(tokens), sampling.max_tokens):
                deliver(request, refusal)
            else:
                waiting.append((request, tokens))
        # Longest first, so that a batch size that is too large shows at once.
        waiting.sort(key=lambda encoded: -len(encoded[1]))
        self._in_batches(waiting, lambda batch: self._generate(batch, sampling), deliver)

    def _generate(self, batch: list[tuple[Request, list[int]]], sampling: Sampling) -> list[Answer]:
        config = self._configure(sampling)
        width = max(len(tokens) for _, tokens in batch)
        rows = [[config.pad_token_id] * (width - len(tokens)) + tokens for _, tokens in batch]
        mask = [[0] * (width - len(tokens)) + [1] * len(tokens) for _, tokens in batch]
        draw = SeededDraw([request.seed for request, _ in batch], sampling)
        with torch.inference_mode():
            output = self.network.generate(
                input_ids=torch.tensor(rows, device=self.network.device),
                attention_mask=torch.tensor(mask, device=self.network.device),
                generation_config=config,
                logits_processor=LogitsProcessorList([draw] if sampling.temperature else []),
            )
        answers = []
        stops = config.eos_token_id or []
        for (_, prompt), tokens in zip(batch, output[:, width:].tolist(), strict=True):
            end = next((index for index, token in enumerate(tokens) if token in stops), None)
            text = decode(self.tokenizer, tokens[:end])
            is_cut = end is None and is_unfinished_thought(self._spelled(prompt[-12:] + tokens))
            status = Status.NO_CONTENT if is_cut else Status.ANSWERED
            answers.append(Answer(status, text, "length" if end is None else "stop", len(prompt)))
        return answers

    def _spelled(self, tokens: list[int]) -> str:
        """With special tokens, since a template may itself open the model's thinking."""
        return str(self.tokenizer.decode(tokens))

    @cached_property
    def _stop_tokens(self) -> list[int]:
        own = self.network.generation_config.eos_token_id
        stops = {*(own if isinstance(own, list) else [own]), self.tokenizer.eos_token_id}
        return sorted(stops - {None})

    def _configure(self, sampling: Sampling) -> Any:
        config = GenerationConfig(  # type: ignore[no-untyped-call]
            max_new_tokens=sampling.max_tokens,
            eos_token_id=self._stop_tokens or None,
            pad_token_id=next(iter(self._stop_tokens), self.tokenizer.pad_token_id or 0),
            use_cache=True,
            do_sample=False,
        )
        # Replaced, not merged: a checkpoint's repetition penalty works against a repeating mark.
        inner = self.network.get_base_model() if self.checkpoint.adapter else self.network
        inner.generation_config = config
        return config


def _text(tokenizer: Any, prompt: str, chat: bool, user_turn: str | None) -> str:
    # Tokenizers refuse a lone surrogate.
    prompt = prompt.encode(errors="replace").decode()
    if not chat:
        return prompt
    if not tokenizer.chat_template:
        raise CuemarkError(f"{tokenizer.name_or_path}: has no chat template: use --api completions")
    if user_turn is None:
        return chat_opening(tokenizer, prompt)
    return chat_opening(tokenizer, user_turn) + prompt


def _tokens(tokenizer: Any, texts: list[str], chat: bool) -> list[list[int]]:
    rows = tokenizer(
        texts, add_special_tokens=not chat, return_attention_mask=False, verbose=False
    )["input_ids"]
    # Some tokenizers close every text, and a closed text is not continued.
    end = None if chat else tokenizer.eos_token_id
    return [row[:-1] if row[-1:] == [end] else row for row in rows]


def _too_long(network: Any, prompt: int, more: int) -> Answer | None:
    context = getattr(network.config.get_text_config(), "max_position_embeddings", None)
    if not context or prompt + more <= context:
        return None
    detail = f"{prompt} + {more} tokens exceed the context, {context}"
    return Answer(Status.TOO_LONG, "", detail, prompt)
