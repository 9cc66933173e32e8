"""A model on this machine, through transformers."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from cuemark import CuemarkError, stored
from cuemark.atomic import StrPath
from cuemark.characters import code_point
from cuemark.errors import needs_extra

from .interface import Answer, Deliver, Request, Sampling, Status

with needs_extra("audit", "a local model"):
    import torch
    from transformers import GenerationConfig

    from . import loading

_Encoded = tuple[Request, list[int]]


class LocalModel:
    """A hub id, a folder or a PEFT adapter. The weights load when the first answer is needed."""

    def __init__(
        self,
        name: StrPath,
        *,
        base_model: StrPath | None = None,
        device: str | None = None,
        batch_size: int = 16,
    ) -> None:
        if batch_size < 1:
            raise CuemarkError("'batch_size' must be at least 1")
        self.name = str(name)
        self.base = loading.base_of(self.name, str(base_model) if base_model else None)
        self.device = device
        self.batch_size = batch_size

    @cached_property
    def tokenizer(self) -> Any:
        return loading.load_tokenizer(self.name, self.base)

    @cached_property
    def network(self) -> Any:
        return loading.load_model(self.name, self.base, **loading.placement(self.device))

    @cached_property
    def _fingerprint(self) -> stored.Record:
        base = {"base": loading.fingerprint(self.base)} if self.base else {}
        return loading.fingerprint(self.name) | base

    def identity(self, alphabet: str) -> stored.Record:
        def survives(character: str) -> bool:
            tokens = self.tokenizer.encode(f"a{character} b", add_special_tokens=False)
            return character in self._decode(tokens)

        drops = [code_point(character) for character in alphabet if not survives(character)]
        return {"kind": "local", **self._fingerprint, "drops": drops}

    def encode(self, prompt: str, chat: bool) -> list[int]:
        # Tokenizers refuse a lone surrogate.
        prompt = prompt.encode(errors="replace").decode()
        if not chat:
            tokens: list[int] = self.tokenizer.encode(prompt, verbose=False)
            # Some tokenizers close every text, and a closed text is not continued.
            return tokens[:-1] if tokens[-1] == self.tokenizer.eos_token_id else tokens
        if not self.tokenizer.chat_template:
            raise CuemarkError(f"{self.name}: has no chat template: use --api completions")
        text = self.tokenizer.apply_chat_template(
            [{"role": "user", "content": prompt}], tokenize=False, add_generation_prompt=True
        )
        return list(self.tokenizer.encode(text, add_special_tokens=False, verbose=False))

    def _decode(self, tokens: Sequence[int]) -> str:
        # In one call: a mark character often spans several tokens.
        return str(
            self.tokenizer.decode(
                tokens, skip_special_tokens=True, clean_up_tokenization_spaces=False
            )
        )

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        context = getattr(self.network.config.get_text_config(), "max_position_embeddings", None)
        waiting: list[_Encoded] = []
        for request in requests:
            tokens = self.encode(request.prompt, sampling.chat)
            if context and len(tokens) + sampling.max_tokens > context:
                detail = (
                    f"{len(tokens)} + {sampling.max_tokens} tokens exceed the context, {context}"
                )
                deliver(request, Answer(Status.TOO_LONG, "", detail, len(tokens)))
            else:
                waiting.append((request, tokens))
        # Longest first, so that a batch size that is too large shows at once.
        waiting.sort(key=lambda encoded: -len(encoded[1]))
        while waiting:
            batch = waiting[: self.batch_size]
            answers = self._generate_if_it_fits(batch, sampling)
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
        torch.cuda.empty_cache()

    def _generate_if_it_fits(
        self, batch: list[_Encoded], sampling: Sampling
    ) -> list[Answer] | None:
        try:
            return self._generate(batch, sampling)
        except (RuntimeError, MemoryError) as error:
            # Only CUDA has an exception of its own; MPS and the CPU say it in words.
            worded = "out of memory" in str(error) or "can't allocate memory" in str(error)
            if worded or isinstance(error, torch.OutOfMemoryError | MemoryError):
                return None
            raise CuemarkError(f"{self.name}: generation failed: {error}") from error

    def _generate(self, batch: list[_Encoded], sampling: Sampling) -> list[Answer]:
        config = self._configure(sampling)
        width = max(len(tokens) for _, tokens in batch)
        rows = [[config.pad_token_id] * (width - len(tokens)) + tokens for _, tokens in batch]
        mask = [[0] * (width - len(tokens)) + [1] * len(tokens) for _, tokens in batch]
        torch.manual_seed(batch[0][0].seed)
        with torch.inference_mode():
            output = self.network.generate(
                input_ids=torch.tensor(rows, device=self.network.device),
                attention_mask=torch.tensor(mask, device=self.network.device),
                generation_config=config,
            )
        answers = []
        stops = config.eos_token_id or []
        for (_, prompt), tokens in zip(batch, output[:, width:].tolist(), strict=True):
            end = next((index for index, token in enumerate(tokens) if token in stops), None)
            stop_reason = "length" if end is None else "stop"
            text = self._decode(tokens[:end])
            answers.append(Answer(Status.ANSWERED, text, stop_reason, len(prompt)))
        return answers

    @cached_property
    def _stop_tokens(self) -> list[int]:
        own = self.network.generation_config.eos_token_id
        stops = {*(own if isinstance(own, list) else [own]), self.tokenizer.eos_token_id}
        return sorted(stops - {None})

    def _configure(self, sampling: Sampling) -> Any:
        drawing = {name: getattr(sampling, name) for name in ("temperature", "top_p", "top_k")}
        pad = self.tokenizer.pad_token_id
        config = GenerationConfig(  # type: ignore[no-untyped-call]
            max_new_tokens=sampling.max_tokens,
            eos_token_id=self._stop_tokens or None,
            pad_token_id=next(iter(self._stop_tokens), pad or 0),
            use_cache=True,
            do_sample=sampling.temperature > 0,
            **(drawing if sampling.temperature > 0 else {}),
        )
        # Replaced, not merged: a checkpoint's repetition penalty works against a repeating mark.
        inner = self.network.get_base_model() if self.base else self.network
        inner.generation_config = config
        return config
