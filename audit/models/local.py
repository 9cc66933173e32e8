"""A model on this machine, through transformers."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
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
    from .generation import SeededDraw, decode
    from .token_scores import Batch, Rivals, Vocabulary, takes_padding, tokenize_rivals

T = TypeVar("T")


class LocalModel:
    """A hub id, a folder, a PEFT adapter or a GGUF file. The weights load when first needed.

    The stepwise test's control is an adapter's base model, or else any `control_model`.
    """

    def __init__(
        self,
        name: StrPath,
        *,
        base_model: StrPath | None = None,
        device: str | None = None,
        batch_size: int = 16,
        control_model: StrPath | None = None,
    ) -> None:
        if batch_size < 1:
            raise CuemarkError("'batch_size' must be at least 1")
        if device is not None:
            loading.check_device(device)
        self.name = str(name)
        self.base = loading.base_of(self.name, str(base_model) if base_model else None)
        self.device = device
        self.batch_size = batch_size
        if self.base and control_model:
            raise CuemarkError(f"{name}: is an adapter, so its base model is its control")
        self._control = (
            LocalModel(control_model, device=device, batch_size=batch_size)
            if control_model
            else None
        )
        self._batches: list[Batch] = []
        self._is_scoring_base = False

    @cached_property
    def tokenizer(self) -> Any:
        return loading.load_tokenizer(self.name, self.base)

    @cached_property
    def network(self) -> Any:
        return loading.load_model(self.name, self.base, **loading.placement(self.device))

    @cached_property
    def _fingerprint(self) -> stored.Record:
        others = {"base": self.base, "control": self._control and self._control.name}
        return loading.fingerprint(self.name) | {
            role: loading.fingerprint(name) for role, name in others.items() if name
        }

    @property
    def control_name(self) -> str:
        control = self._fingerprint.get("base") or self._fingerprint.get("control")
        return str(control["name"]) if control else ""

    def identity(self, alphabet: str) -> stored.Record:
        def survives(character: str) -> bool:
            tokens = self.tokenizer.encode(f"a{character} b", add_special_tokens=False)
            return character in decode(self.tokenizer, tokens)

        drops = [code_point(character) for character in alphabet if not survives(character)]
        return {"kind": "local", **self._fingerprint, "drops": drops}

    def encode(self, prompt: str, chat: bool, user_turn: str | None = None) -> list[int]:
        return self._tokens([self._text(prompt, chat, user_turn)], chat)[0]

    def _text(self, prompt: str, chat: bool, user_turn: str | None) -> str:
        # Tokenizers refuse a lone surrogate.
        prompt = prompt.encode(errors="replace").decode()
        if not chat:
            return prompt
        if not self.tokenizer.chat_template:
            raise CuemarkError(f"{self.name}: has no chat template: use --api completions")
        opening = self.tokenizer.apply_chat_template(
            [{"role": "user", "content": prompt if user_turn is None else user_turn}],
            tokenize=False,
            add_generation_prompt=True,
            enable_thinking=False,
        )
        return str(opening) if user_turn is None else f"{opening}{prompt}"

    def _tokens(self, texts: list[str], chat: bool) -> list[list[int]]:
        rows = self.tokenizer(
            texts, add_special_tokens=not chat, return_attention_mask=False, verbose=False
        )["input_ids"]
        # Some tokenizers close every text, and a closed text is not continued.
        end = None if chat else self.tokenizer.eos_token_id
        return [row[:-1] if row[-1:] == [end] else row for row in rows]

    def _too_long(self, prompt: int, more: int) -> Answer | None:
        context = getattr(self.network.config.get_text_config(), "max_position_embeddings", None)
        if not context or prompt + more <= context:
            return None
        detail = f"{prompt} + {more} tokens exceed the context, {context}"
        return Answer(Status.TOO_LONG, "", detail, prompt)

    def _in_batches(
        self,
        waiting: list[tuple[Request, T]],
        work: Callable[[list[tuple[Request, T]]], list[Answer]],
        deliver: Deliver,
        most: int | None = None,
    ) -> None:
        while batch := waiting[: min(self.batch_size, most or self.batch_size)]:
            try:
                answers = work(batch)
            except Exception as error:
                if not loading.is_out_of_memory(error):
                    raise CuemarkError(f"{self.name}: failed to run: {error}") from error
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
        self._score(requests, alphabet, sampling, deliver, of_base=False)

    def score_control(
        self, requests: Sequence[Request], alphabet: str, sampling: Sampling, deliver: Deliver
    ) -> None:
        if self._control:
            self._control.score(requests, alphabet, sampling, deliver)
        else:
            self._score(requests, alphabet, sampling, deliver, of_base=True)

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.tokenizer)

    def _score(
        self,
        requests: Sequence[Request],
        alphabet: str,
        sampling: Sampling,
        deliver: Deliver,
        of_base: bool,
    ) -> None:
        earlier = self._batches if of_base == self._is_scoring_base else []
        self._batches, self._is_scoring_base = [], of_base
        waiting = []
        for request in requests:
            text = self._text(request.prompt, sampling.chat, sampling.user_turn)
            rivals = tokenize_rivals(text, alphabet, lambda rows: self._tokens(rows, sampling.chat))
            if not rivals.context:
                deliver(
                    request, Answer(Status.FAILED, detail="no token comes before the character")
                )
            elif refusal := self._too_long(
                len(rivals.context), max(map(len, rivals.endings.values()))
            ):
                deliver(request, refusal)
            else:
                waiting.append((request, rivals))

        def work(batch: list[tuple[Request, Rivals]]) -> list[Answer]:
            rows = [rivals for _, rivals in batch]
            cached = earlier.pop(0) if earlier else None
            if not (cached and cached.continues_into(rows)):
                cached = Batch(self.network, len(rows))
            forks = cached.forks(rows, self._vocabulary)
            self._batches.append(cached)
            return [
                Answer(Status.ANSWERED, prompt_tokens=len(row.context), forks=each)
                for row, each in zip(rows, forks, strict=True)
            ]

        with self.network.disable_adapter() if of_base else nullcontext():
            self._in_batches(waiting, work, deliver, None if takes_padding(self.network) else 1)

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        self._batches = []
        waiting = []
        for request in requests:
            tokens = self.encode(request.prompt, sampling.chat, sampling.user_turn)
            if refusal := self._too_long(len(tokens), sampling.max_tokens):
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
        inner = self.network.get_base_model() if self.base else self.network
        inner.generation_config = config
        return config
