"""A model behind an OpenAI-compatible endpoint."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from cuemark import CuemarkError, stored
from cuemark._support.atomic import StrPath
from cuemark.characters import parse_code_points

from . import begun, logprobs, responses, token_ids
from .dialect import ECHOES, Dialect, user_turn_sent
from .interface import Access, Answer, Deliver, Needs, Request, Sampling, Status, View
from .pacing import StoppedError
from .probing import PLAIN_PROMPT, Prober
from .transport import LONGEST_DETAIL, RATE_LIMITED, Reply, Transport, checked_url

if TYPE_CHECKING:
    from .local import LocalModel

_RESERVED = {"model", "prompt", "messages", "stream", "n"}
_SHRINKING = 4


class _UnansweredError(Exception):
    """A failure that is one prompt's own."""

    def __init__(self, reply: Reply) -> None:
        self.reply = reply


@dataclass(eq=False)
class EndpointModel:
    """A model behind a server that speaks OpenAI's completions or chat protocol.

    It is sent only the fields that a probe has shown the server to take.

    Args:
        endpoint: The base URL of the API.
        model: The model's name on that server.
        api_key_env: The environment variable that holds the key, if not `OPENAI_API_KEY`.
        concurrency: How many requests are under way at once.
        rate: The most requests a minute.
        retries: How often a request is sent again after a fault that may pass.
        timeout: The seconds to wait for an answer.
        extra_body: More fields for each request. A None takes a field away.
        base_model: The model that it was fine-tuned from, to be run here as its control.
        device: Where the base model runs.

    Raises:
        CuemarkError: If the URL or a number is unusable, or the base model is not there.

    Example:
        >>> from cuemark.audit.endpoint import EndpointModel
        >>> EndpointModel("http://localhost:8000", "suspect").endpoint
        'http://localhost:8000/v1'
    """

    endpoint: str
    model: str
    api_key_env: str | None = None
    concurrency: int = 4
    rate: float | None = None
    retries: int = 3
    timeout: float = 120.0
    extra_body: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    base_model: StrPath | None = None
    device: str | None = None

    def __post_init__(self) -> None:
        self.endpoint = checked_url(self.endpoint)
        if not (1 <= self.concurrency <= 256 and 0 <= self.retries <= 20):
            raise CuemarkError("'concurrency' must be from 1 to 256, and 'retries' from 0 to 20")
        if not 0 < self.timeout < math.inf or not (self.rate is None or 0 < self.rate < math.inf):
            raise CuemarkError("'timeout' and 'rate' must be above 0")
        if reserved := _RESERVED & set(self.extra_body):
            raise CuemarkError(f"'extra_body' must not set {', '.join(sorted(reserved))}")
        self._transport = Transport(
            self.endpoint, self.api_key_env, self.rate, self.retries, self.timeout
        )
        self._dialect = Dialect()
        self._is_probed = False
        self._rivals_at_once = 1
        if self.base_model is None and self.device is not None:
            raise CuemarkError("'device' is where a base model runs, and none is given")
        self.base = None if self.base_model is None else _local(self.base_model, self.device)

    @cached_property
    def _control(self) -> stored.Record:
        if self.base is None:
            return {}
        from .loading import fingerprint

        return fingerprint(self.base.name)

    @property
    def control_name(self) -> str:
        return str(self._control.get("name", ""))

    def identity(self, alphabet: str) -> stored.Record:
        extra = dict(self.extra_body)
        own = {"kind": "endpoint", "name": self.model, "endpoint": self.endpoint, "extra": extra}
        return own | ({"control": self._control} if self._control else {})

    def probe(self, needs: Needs) -> Access:
        self._transport.pacer.stopping.clear()
        access = Prober(self._transport, self._body, self.extra_body, needs).run()
        if self.base is None or not needs.bets:
            return access
        # A base that cannot be asked must show before the service is told any of the mark.
        sampling = replace(needs.sampling, chat=access.api == "chat")
        trial = [Request("probe", f"{PLAIN_PROMPT}A", 0)]
        self.trace(View.BASE, trial, "AB", sampling, lambda *_: None)
        return replace(access, control=self.control_name)

    def adopt(self, access: Access) -> None:
        self._dialect = Dialect.from_record(access.dialect or {})
        self._is_probed = access.dialect is not None
        self._rivals_at_once = self._dialect.rivals

    def ways(self, alphabet_size: int) -> dict[str, Access]:
        return {
            "probabilities, all rivals in one request": Access(bets="probabilities"),
            "probabilities, one rival a request": Access(bets="probabilities", cost=alphabet_size),
            "the top k": Access(bets="top-k"),
            "text only, 32 samples a request": Access(count=32),
            "text only, one sample a request": Access(),
        }

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        self._ask_all(requests, lambda request: self._text(request, sampling), deliver)

    def score(
        self, requests: Sequence[Request], alphabet: str, sampling: Sampling, deliver: Deliver
    ) -> None:
        echo = self._chosen_tokens if self._dialect.id_requests else self._echoes
        method = echo if self._dialect.echo else self._top
        self._ask_all(requests, lambda request: method(request, alphabet, sampling), deliver)

    @property
    def views(self) -> list[View]:
        return [View.BASE] if self.base else []

    def trace(
        self,
        view: View,
        requests: Sequence[Request],
        alphabet: str,
        sampling: Sampling,
        deliver: Deliver,
    ) -> None:
        """The base model's scores, after the very turns that the server is sent."""
        if self.base is None:
            raise CuemarkError("this audit has a control: give its base model again")
        as_sent = replace(sampling, user_turn=user_turn_sent(sampling))
        self.base.trace(View.OWN, requests, alphabet, as_sent, deliver)

    def _ask_all(
        self, requests: Sequence[Request], answer: Callable[[Request], Answer], deliver: Deliver
    ) -> None:
        stopping = self._transport.pacer.stopping
        stopping.clear()

        def answer_or_failure(request: Request) -> Answer:
            try:
                return answer(request)
            except _UnansweredError as error:
                return _failure(error.reply)

        def ask(request: Request) -> None:
            try:
                received = answer_or_failure(request)
                deliver(request, replace(received, detail=received.detail[:LONGEST_DETAIL]))
            except StoppedError:
                pass
            except BaseException:
                stopping.set()
                raise

        # Leaving the pool waits for requests under way, so even Ctrl-C loses no paid answer.
        with ThreadPoolExecutor(self.concurrency) as pool:
            try:
                for future in as_completed([pool.submit(ask, request) for request in requests]):
                    future.result()
            except BaseException:
                stopping.set()
                raise

    def _body(self, dialect: Dialect, prompt: str, sampling: Sampling, seed: int) -> stored.Record:
        fields = dialect.fields(sampling, self.extra_body, seed)
        return {"model": self.model} | fields | dialect.prompt_field(prompt, sampling)

    def _send(
        self, body: stored.Record, sampling: Sampling, can_shrink: bool = False
    ) -> dict[str, Any]:
        """Return the response. A failure ends the run, unless it is this prompt's own."""
        reply = self._transport.send(body, can_shrink=can_shrink)
        is_unnamed = not self._is_probed and "max_tokens" in body and sampling.chat
        if is_unnamed and responses.error_fields(reply.response).get("param") == "max_tokens":
            # A plan of the first release has no probe.
            self._dialect = self._dialect.without("max_tokens")
            body["max_completion_tokens"] = body.pop("max_tokens")
            reply = self._transport.send(body)
        is_too_much = can_shrink and reply.was_too_much
        if not (reply.ok or is_too_much) and _failure(reply).status == Status.FAILED:
            reply = self._once_more_if_well(body, sampling, reply)
        if not reply.ok:
            raise _UnansweredError(reply)
        return reply.response

    def _once_more_if_well(self, body: stored.Record, sampling: Sampling, reply: Reply) -> Reply:
        plain = body | self._dialect.prompt_field(PLAIN_PROMPT, sampling)
        if reply.status != RATE_LIMITED and self._transport.send(plain, retries=0).ok:
            # The server is well now, which it may not have been a moment ago.
            reply = self._transport.send(body, retries=0) if reply.may_pass else reply
            if reply.status != RATE_LIMITED:
                return reply
        raise self._transport.ended(reply)

    def _text(self, request: Request, sampling: Sampling) -> Answer:
        spoilers = parse_code_points(self._dialect.spoilers)
        taken = begun.take_back(request.prompt, spoilers, self._dialect.syllable_length)
        if taken is None:
            return self._continued(request, sampling)
        shorter = request._replace(prompt=taken.prompt)
        answer = self._continued(shorter, replace(sampling, max_tokens=taken.room))
        written = [answer.text, *answer.more]
        text, *more = (begun.continuation(each, taken.had, spoilers) for each in written)
        return replace(answer, text=text, more=tuple(more), raw=written)

    def _continued(self, request: Request, sampling: Sampling) -> Answer:
        body = self._body(self._dialect, request.prompt, sampling, request.seed)
        return _read(self._send(body, sampling), request, sampling)

    def _echoes(self, request: Request, alphabet: str, sampling: Sampling) -> Answer:
        """Every rival is sent alike, in the alphabet's order."""
        dialect, sampling = self._dialect, replace(sampling, max_tokens=1)
        rows: list[list[float | None]] = []
        while rivals := alphabet[len(rows) :][: self._rivals_at_once]:
            prompts = [request.prompt + each for each in rivals]
            body = self._body(dialect, prompts[0], sampling, request.seed) | ECHOES[dialect.echo]
            if is_batch := len(prompts) > 1:
                body["prompt"] = [each.encode(errors="replace").decode() for each in prompts]
            try:
                response = self._send(body, sampling, can_shrink=is_batch)
            except _UnansweredError as error:
                if not (is_batch and error.reply.was_too_much):
                    raise
                self._rivals_at_once = min(self._rivals_at_once, -(-len(rivals) // _SHRINKING))
                continue
            if len(echoed := logprobs.echoed(response)) != len(rivals):
                return _scores(None, alphabet, response)
            # llama-cpp-python goes past the limit to finish a character.
            written = None if is_batch else responses.completion_tokens(response)
            trailing = dialect.trailing * (1 if written is None else written)
            rows += [row[: len(row) - trailing] for row in echoed]
        return _scores(logprobs.endings(rows), alphabet, response)

    def _chosen_tokens(self, request: Request, alphabet: str, sampling: Sampling) -> Answer:
        dialect, sampling = self._dialect, replace(sampling, max_tokens=1)
        plain = replace(sampling, chat=False, user_turn=None)

        def complete(fields: stored.Record) -> dict[str, Any]:
            return self._send(self._body(dialect, "", plain, request.seed) | fields, plain)

        body = self._body(dialect, request.prompt, sampling, request.seed)
        response = self._send(body | token_ids.WITH_IDS, sampling)
        context = next(iter(token_ids.prompt_ids(response)), ())
        rows = token_ids.rival_rows(
            request.prompt, context, alphabet, dialect.id_requests, complete
        )
        return _scores(rows, alphabet, response)

    def _top(self, request: Request, alphabet: str, sampling: Sampling) -> Answer:
        greedy = replace(sampling, temperature=0.0)
        body = self._body(self._dialect, request.prompt, greedy, request.seed)
        response = self._send(body | self._dialect.top_fields(sampling.chat), sampling)
        answer, choices = _read(response, request, sampling), logprobs.generated(response)
        fork = logprobs.top_fork(choices, alphabet) or logprobs.written_fork(answer.text, alphabet)
        return replace(
            answer,
            status=Status.ANSWERED if choices else answer.status,
            forks=(fork,) if fork else (),
            raw=[each.to_record() for each in choices],
        )


def _read(response: Mapping[str, Any], request: Request, sampling: Sampling) -> Answer:
    answer = responses.read_success(response)
    if sampling.user_turn is None:
        return answer
    # Mistral and llama.cpp send the begun answer back before its continuation.
    text, *more = (each.removeprefix(request.prompt) for each in (answer.text, *answer.more))
    return replace(answer, text=text, more=tuple(more))


def _scores(rows: list[list[float]] | None, alphabet: str, response: Mapping[str, Any]) -> Answer:
    model = responses.read_success(response).model
    if rows is None:
        return Answer(Status.FAILED, detail="no probability for some rivals", model=model)
    forks = (logprobs.echo_fork(rows, alphabet),)
    return Answer(Status.ANSWERED, model=model, forks=forks, raw=rows)


def _local(name: StrPath, device: str | None) -> "LocalModel":
    # A server alone needs neither torch nor transformers.
    from .local import LocalModel

    return LocalModel(name, device=device)


def _failure(reply: Reply) -> Answer:
    return responses.read_failure(reply.status, reply.response, reply.said)
