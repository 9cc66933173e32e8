"""A model on this machine, through transformers."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from cuemark import CuemarkError, stored
from cuemark._support.atomic import StrPath
from cuemark._support.wording import one_line
from cuemark.characters import code_point
from cuemark.errors import needs_extra

from .interface import Answer, Deliver, Request, Sampling, Status, View, is_unfinished_thought

with needs_extra("audit", "a local model"):
    import torch
    from transformers import GenerationConfig, LogitsProcessorList

    from ..weights import Nudges, UnreadableError, whitened_changes
    from . import loading
    from .base import Base
    from .chat import chat_opening
    from .checkpoints import fingerprint, locate
    from .generation import SeededDraw, decode
    from .scoring import Scorer, encode, too_long


class LocalModel:
    """A hub id, a folder, a PEFT adapter or a GGUF file. The weights load when first needed.

    Args:
        name: The suspect.
        base_model: The model that it was tuned from, whose weights and probabilities it is
            compared with. An adapter is put on it, instead of on the base that it names.
        device: `cpu`, `mps`, `cuda` for every GPU, or `cuda:N`. The default is the best there is.
        batch_size: How many texts are generated at once. It is halved when memory runs out.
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
        self._nudges: Nudges | None = None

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

    def as_base(self) -> Base:
        """Return the untouched base. It is a network of its own, so `network` stays usable."""
        if self.base is None:
            raise CuemarkError(f"{self.name}: has no known base model: name it with --base-model")
        if self.is_adapter:
            # The adapter decides whether a multimodal base is loaded whole.
            _ = self.network
        return self.base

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
        return encode(self.tokenizer, [_text(self.tokenizer, prompt, chat, user_turn)], chat)[0]

    @property
    def views(self) -> list[View]:
        return list(View) if self.base else [View.OWN]

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self.network, self.tokenizer)

    def _asked(
        self, view: View, requests: Sequence[Request], sampling: Sampling
    ) -> tuple[Scorer, list[str]]:
        """The network that answers for a view, and the texts that it gets."""
        template = self.tokenizer
        if view == View.OWN:
            scorer = self._scorer
        else:
            scorer = self.as_base().scorer(self.base_tokenizer)
            # A base often has no chat template, and an adapter's base is to see what it saw.
            if scorer.tokenizer.chat_template and not self.is_adapter:
                template = scorer.tokenizer
        return scorer, [
            _text(template, r.prompt, sampling.chat, sampling.user_turn) for r in requests
        ]

    def score(
        self, requests: Sequence[Request], alphabet: str, sampling: Sampling, deliver: Deliver
    ) -> None:
        self._score(View.OWN, requests, alphabet, sampling, deliver)

    def score_control(
        self, requests: Sequence[Request], alphabet: str, sampling: Sampling, deliver: Deliver
    ) -> None:
        self._score(View.BASE, requests, alphabet, sampling, deliver)

    def _score(
        self,
        view: View,
        requests: Sequence[Request],
        alphabet: str,
        sampling: Sampling,
        deliver: Deliver,
    ) -> None:
        scorer, texts = self._asked(view, requests, sampling)
        with self._running(view):
            answers = list(scorer.whole(texts, alphabet, sampling.chat))
        _deliver_all(requests, answers, deliver)

    def trace(
        self,
        view: View,
        requests: Sequence[Request],
        alphabet: str,
        sampling: Sampling,
        deliver: Deliver,
    ) -> None:
        scorer, texts = self._asked(view, requests, sampling)
        if view in (View.OWN, View.BASE):
            trace = scorer.remembered if view == View.BASE else scorer.traced
            with self._running(view):
                answers: Iterable[Answer] = trace(texts, alphabet, sampling.chat)
        else:
            answers = self._readings(view, texts, alphabet, sampling.chat)
        _deliver_all(requests, answers, deliver)

    def _readings(
        self, view: View, texts: list[str], alphabet: str, chat: bool
    ) -> Iterator[Answer]:
        """Weights that cannot be read give answers that say why, and the other sources go on."""
        suspect, base, left = self.network, self.as_base(), len(texts)
        reader = base.reader(self.base_tokenizer)
        read = reader.nudged if view == View.NUDGED else reader.sequels
        with self._running(view):
            try:
                if self._nudges is None:
                    self._nudges = whitened_changes(base.calibration(self.base_tokenizer), suspect)
                for answer in read(self._nudges, texts, alphabet, chat):
                    left -= 1
                    yield answer
                return
            except UnreadableError as error:
                cause = str(error)
            except RuntimeError as error:
                # Some quantised kernels have no backward pass. A lack of memory can be mended.
                if loading.is_out_of_memory(error):
                    raise
                cause = f"the base failed on it: {one_line(error, 200)}"
        yield from [Answer(Status.FAILED, detail=cause)] * left

    @contextmanager
    def _running(self, view: View = View.OWN) -> Iterator[None]:
        name = self.name if view == View.OWN else self.base
        try:
            yield
        except Exception as error:
            if loading.is_out_of_memory(error):
                raise CuemarkError(
                    f"{name}: out of memory even with one prompt at a time"
                ) from None
            raise CuemarkError(f"{name}: failed to run: {error}") from error

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        waiting = []
        for request in requests:
            tokens = self.encode(request.prompt, sampling.chat, sampling.user_turn)
            if refusal := too_long(self.network, len(tokens), sampling.max_tokens):
                deliver(request, refusal)
            else:
                waiting.append((request, tokens))
        # Longest first, so that a batch size that is too large shows at once.
        waiting.sort(key=lambda encoded: -len(encoded[1]))
        while batch := waiting[: self.batch_size]:
            with self._running():
                answers = self._generate_if_it_fits(batch, sampling)
            if answers:
                _deliver_all([request for request, _ in batch], answers, deliver)
                del waiting[: len(batch)]
            else:
                self.batch_size = len(batch) // 2
                loading.free_memory()

    def _generate_if_it_fits(
        self, batch: list[tuple[Request, list[int]]], sampling: Sampling
    ) -> list[Answer]:
        try:
            return self._generate(batch, sampling)
        except Exception as error:
            if len(batch) == 1 or not loading.is_out_of_memory(error):
                raise
            return []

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


def _deliver_all(requests: Sequence[Request], answers: Iterable[Answer], deliver: Deliver) -> None:
    for request, answer in zip(requests, answers, strict=True):
        deliver(request, answer)
