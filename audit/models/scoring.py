"""One local network's scores for the character that follows each prompt."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import Any

from . import forward_passes, side_tokens
from .forward_passes import GrowingPrompt, Logarithms
from .interface import Answer, Status
from .token_scores import Question, Tokens, Vocabulary, questions, tokenize_rivals

# Enough for every bet of several keys, so that the suspects of one base share its answers.
_MOST_REMEMBERED = 4096
_UNRELATED = "The ferry left{0} at noon{0}"

#: A prompt's context and forks, or the answer that says why it has none.
Prepared = tuple[Tokens, list[Question]] | Answer
Run = Callable[[list[Tokens]], Logarithms]


def encode(tokenizer: Any, texts: list[str], chat: bool) -> list[list[int]]:
    rows = tokenizer(
        texts, add_special_tokens=not chat, return_attention_mask=False, verbose=False
    )["input_ids"]
    # Some tokenizers close every text, and a closed text is not continued.
    end = None if chat else tokenizer.eos_token_id
    return [row[:-1] if row[-1:] == [end] else row for row in rows]


def context_length(network: Any) -> int | None:
    """None for an architecture that has no limit."""
    return getattr(network.config.get_text_config(), "max_position_embeddings", None)


def too_long(network: Any, prompt: int, more: int) -> Answer | None:
    context = context_length(network)
    if not context or prompt + more <= context:
        return None
    detail = f"{prompt} + {more} tokens exceed the context, {context}"
    return Answer(Status.TOO_LONG, "", detail, prompt)


class Scorer:
    """Texts are as the tokenizer is to get them. With `chat` they spell their special tokens."""

    def __init__(self, network: Any, tokenizer: Any) -> None:
        self.network, self.tokenizer = network, tokenizer
        self._growing: list[GrowingPrompt] = []
        self._looks_ahead = cache(self._try_looking_ahead)
        self._takes_side_tokens = cache(partial(side_tokens.takes_side_tokens, network))
        self._remembered: dict[tuple[tuple[str, ...], str, bool], list[Answer]] = {}
        self._prepared = lru_cache(_MOST_REMEMBERED)(self._prepare)

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.tokenizer)

    def _prepare(self, text: str, towards: str | None, alphabet: str, chat: bool) -> Prepared:
        rivals = tokenize_rivals(text, alphabet, partial(encode, self.tokenizer, chat=chat))
        if not rivals.context:
            return Answer(Status.FAILED, detail="no token comes before the character")
        longest = max(map(len, rivals.endings.values()))
        refusal = too_long(self.network, len(rivals.context), longest)
        return refusal or (rivals.context, questions(rivals, self._vocabulary, towards))

    def whole(self, texts: Sequence[str], alphabet: str, chat: bool) -> Iterator[Answer]:
        """Every fork after each text. The next call goes on from these texts' caches."""
        earlier, self._growing = self._growing, []
        for text in texts:
            prepared = self._prepared(text, None, alphabet, chat)
            run = partial(forward_passes.one_by_one, self.network)
            if not isinstance(prepared, Answer) and forward_passes.resumes_from_cache(self.network):
                self._growing.append(_taken_from(earlier, prepared[0]))
                run = partial(self._growing[-1].after, self.network, prepared[0])
            yield from answers_from([prepared], run)

    def traced(self, texts: Sequence[str], alphabet: str, chat: bool) -> list[Answer]:
        """The forks on the way to each text's last character. The network never gets that early.

        Each fork's tokens come from its own text alone. Where they begin another fork's, as they
        do along one passage, one forward pass serves both.
        """
        run = self.forward_pass(alphabet)
        with forward_passes.in_float32(self.network):
            return answers_from(self.towards_last(texts, alphabet, chat), run)

    def towards_last(self, texts: Sequence[str], alphabet: str, chat: bool) -> list[Prepared]:
        return [self._prepared(text[:-1], text[-1], alphabet, chat) for text in texts]

    def remembered(self, texts: Sequence[str], alphabet: str, chat: bool) -> list[Answer]:
        """Like `traced`, for a network that is as it was the last time."""
        asked = (tuple(texts), alphabet, chat)
        if asked not in self._remembered:
            if sum(map(len, self._remembered.values())) > _MOST_REMEMBERED:
                self._remembered.clear()
            self._remembered[asked] = self.traced(texts, alphabet, chat)
        return self._remembered[asked]

    def forward_pass(self, alphabet: str) -> Run:
        """The quickest way to run many prefixes in which none is told of a later token."""
        is_careful = self._looks_ahead(alphabet)
        run = forward_passes.one_by_one if is_careful else forward_passes.in_one_pass
        return partial(run, self.network)

    def takes_side_tokens(self, alphabet: str) -> bool:
        row = self._unrelated(alphabet)[0]
        return not self._looks_ahead(alphabet) and self._takes_side_tokens(row)

    def _unrelated(self, alphabet: str) -> list[Tokens]:
        """A text and two endings, with a mark that no key has any part in."""
        texts = [_UNRELATED.format(alphabet[0]), alphabet[1] + " and", "yet " + alphabet[-1]]
        return list(map(tuple, encode(self.tokenizer, texts, chat=True)))

    def _try_looking_ahead(self, alphabet: str) -> bool:
        start, one, other = self._unrelated(alphabet)
        with forward_passes.in_float32(self.network):
            return forward_passes.looks_ahead(self.network, start, (one, other))


def _taken_from(earlier: list[GrowingPrompt], context: Tokens) -> GrowingPrompt:
    fitting = [each for each in earlier if context[:-1][: len(each.fed)] == each.fed]
    if not fitting:
        return GrowingPrompt()
    earlier.remove(longest := max(fitting, key=lambda each: len(each.fed)))
    return longest


def answers_from(prepared: Sequence[Prepared], run: Run) -> list[Answer]:
    waiting: dict[Tokens, list[Question]] = {}
    for each in prepared:
        for question in () if isinstance(each, Answer) else each[1]:
            waiting.setdefault(question.before, []).append(question)
    forks = {
        question: question.fork(logarithms)
        for before, logarithms in run(list(waiting))
        for question in waiting[before]
    }
    return [
        each
        if isinstance(each, Answer)
        else Answer(
            Status.ANSWERED,
            prompt_tokens=len(each[0]),
            forks=tuple(forks[question] for question in each[1]),
        )
        for each in prepared
    ]
