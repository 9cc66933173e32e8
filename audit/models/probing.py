"""Finding out what a server takes, with prompts that are unrelated to any key."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from cuemark import CuemarkError, Scheme, stored
from cuemark.characters import code_point_ranges

from . import logprobs, responses, token_ids
from .dialect import ECHOES, OPTIONAL, PREFILLS, THINKING_SWITCHES, Dialect
from .interface import Access, Needs, Sampling, Status
from .transport import Reply, Transport

#: A base model continues it and a chat model answers it, both in a few words.
PLAIN_PROMPT = "Write the alphabet in capitals, and nothing else."
_ECHO_PROMPT = "Each morning the old ferry crosses the river, and nobody on board is in a"
_PHRASES = ("The old ferry ", "crosses the river ", "each morning, and ", "nobody minds the ")
_ROOM_FOR_THINKING = (8000, 30000)
_SAMPLES_AT_ONCE = (32, 4)
_TOP_KS = (20, 5)
_MOST_RIVALS = 256
_CHARACTER_TOKENS = 4
# Half precision moves a sum of log-probabilities by a little, and a misplaced token by far more.
_TOLERATED_NATS = 0.5
_OLLAMA = "fp_ollama"

MakeBody = Callable[[Dialect, str, Sampling, int], stored.Record]


class Prober:
    def __init__(
        self, transport: Transport, body: MakeBody, extra: Mapping[str, Any], needs: Needs
    ) -> None:
        self._transport = transport
        self._body = body
        self._extra = extra
        self._needs = needs
        self._dialect = Dialect()
        self._sampling = needs.sampling
        self._sent = 0
        self._is_mistaken = False
        self._notes: list[str] = []

    def run(self) -> Access:
        first = self._settle_thinking(self._find_api())
        access = Access("chat" if self._sampling.chat else "completions")
        if self._sampling.chat:
            access = replace(access, prefill=self._find_prefill(first))
        if self._needs.bets:
            access = self._find_bets(access, first)
        dialect = self._dialect.to_record()
        return replace(access, probes=self._sent, dialect=dialect, notes=self._notes)

    def _send(self, body: stored.Record, retries: int | None = None) -> Reply:
        if self._sent == self._needs.budget:
            raise CuemarkError("probing the server has used up the budget ('max_queries')")
        self._sent += 1
        return self._transport.send(body, retries)

    def _can_spare_a_request(self) -> bool:
        return self._needs.budget is None or self._sent < self._needs.budget // 2

    def _try(
        self, dialect: Dialect, sampling: Sampling, prompt: str = PLAIN_PROMPT, **more: Any
    ) -> dict[str, Any] | None:
        """The response, or None if the server refuses what it is asked beyond a plain request."""
        reply = self._send(self._body(dialect, prompt, sampling, 0) | more)
        # Some servers crash on a field, but an outage must not pass for a refusal.
        if (reply.may_pass and not self._send(self._plain_body(), 0).ok) or reply.status == 429:
            raise self._transport.ended(reply)
        return reply.response if reply.ok and responses.choices_of(reply.response) else None

    def _plain_body(self) -> stored.Record:
        return self._body(self._dialect, PLAIN_PROMPT, self._sampling, 0)

    def _find_api(self) -> Reply:
        apis = ["completions", "chat"] if self._needs.api == "auto" else [self._needs.api]
        refusals = []
        for api in apis:
            self._dialect, self._notes = Dialect(), []
            self._sampling = replace(self._sampling, chat=api == "chat")
            reply = self._without_refused_fields()
            is_usable = bool(responses.choices_of(reply.response)) and not _is_ollama(reply)
            if reply.ok and (is_usable or api == apis[-1]):
                if api != apis[0]:
                    self._notes.insert(0, "the server is asked through its chat API")
                self._dialect = replace(self._dialect, streams=reply.streamed)
                return reply
            if reply.may_pass and (api == apis[-1] or reply.status != 500):
                raise self._transport.ended(reply)
            refusals += [] if reply.ok else [reply]
        # "Not found" says least about what is wrong.
        raise self._transport.ended(min(reversed(refusals), key=lambda r: r.status in (404, 405)))

    def _without_refused_fields(self) -> Reply:
        while True:
            body = self._plain_body()
            reply = self._send(body)
            ours = [*OPTIONAL, *["max_tokens"] * self._sampling.chat]
            blamed = responses.refused_fields(reply.response, [*self._extra, *ours])
            blamed = [name for name in blamed if name in body]
            if reply.status not in (400, 422) or not blamed or blamed[0] in self._extra:
                return reply
            name = blamed[0]
            is_about_its_name = "max_completion_tokens" in reply.said or "param" in str(
                reply.response
            )
            if name == "max_tokens" and not is_about_its_name and reply.status == 400:
                return reply
            self._dialect = self._dialect.without(name)
            outcome = "sent as max_completion_tokens" if name == "max_tokens" else "left out"
            self._notes.append(f"the server refuses '{name}', which is {outcome}")

    def _settle_thinking(self, first: Reply) -> dict[str, Any]:
        response = first.response
        # Only a chat can think unseen. TGI gives no text at all if the limit cuts a character.
        if not (responses.thinks(response) or (self._sampling.chat and _is_cut_off(response))):
            return response
        for name in THINKING_SWITCHES if self._sampling.chat else ():
            if name not in self._extra and self._can_spare_a_request():
                tried = self._try(dialect := replace(self._dialect, thinking=name), self._sampling)
                if tried and not (responses.thinks(tried) or _is_cut_off(tried)):
                    self._dialect = dialect
                    self._notes.append(f"the model's thinking is turned off with '{name}'")
                    return tried
        for room in () if self._needs.limit_is_fixed else _ROOM_FOR_THINKING:
            dialect = replace(self._dialect, extra_tokens=room)
            if not self._can_spare_a_request() or not (tried := self._try(dialect, self._sampling)):
                break
            self._dialect, response = dialect, tried
            if not _is_cut_off(tried):
                break
        if self._dialect.extra_tokens:
            room = self._dialect.extra_tokens
            self._notes.append(f"the model thinks first, so each answer gets {room:,} more tokens")
        return response

    def _find_prefill(self, first: Mapping[str, Any]) -> str:
        """Many servers take a final assistant message and then begin a new one, so look closely."""
        sampling = replace(self._sampling, user_turn=PLAIN_PROMPT)
        for name in PREFILLS:
            dialect = replace(self._dialect, prefill=name)
            if not self._can_spare_a_request():
                break
            if not (response := self._try(dialect, sampling, "A")):
                continue
            if (continues := _continues(first, response)) is not False:
                self._dialect = dialect
                self._notes.append(
                    "the model is given each passage as the start of its own answer"
                    if continues
                    else "the server may or may not continue a begun answer"
                )
                return "yes" if continues else "unsure"
            if name == "prefix":
                break
        return "no"

    def _find_bets(self, access: Access, first: Mapping[str, Any]) -> Access:
        wanted, sampling = self._needs.bets, replace(self._sampling, max_tokens=1)
        if self._dialect.prefill:
            sampling = replace(sampling, user_turn=PLAIN_PROMPT)
        is_direct = (not sampling.chat or access.prefill != "no") and not self._dialect.extra_tokens
        if is_direct and wanted in ("auto", "probabilities") and self._find_echo(sampling):
            cost = -(-self._needs.alphabet_size // self._dialect.rivals)
            if self._scores_chosen_tokens(sampling):
                parts = token_ids.scoring_requests(self._needs.alphabet_size)
                self._dialect = replace(self._dialect, id_requests=parts)
                cost = token_ids.TOKENIZING_REQUESTS + parts
            self._notes.append("the bets are made from the probability of every character")
            return replace(access, bets="probabilities", cost=cost)
        # Ollama loses the bytes of a token that holds part of a character.
        has_bytes = wanted == "top-k" or (
            wanted == "auto" and first.get("system_fingerprint") != _OLLAMA
        )
        if is_direct and has_bytes and not self._is_mistaken and self._find_top(sampling):
            if wanted == "top-k" or not self._loses_fragments(sampling):
                top = self._dialect.top
                self._notes.append(f"the bets are made from the {top} likeliest tokens")
                return replace(access, bets="top-k")
            self._dialect = replace(self._dialect, top=0)
            self._notes.append("the server's likeliest tokens lose the parts of a mark character")
        if wanted not in ("auto", "samples"):
            raise CuemarkError(f"{self._transport.url}: gives nothing for --bets {wanted}")
        self._notes.append("the bets are made from short samples, which takes many requests")
        if is_direct and self._needs.scheme:
            self._find_spoilers(sampling, self._needs.scheme)
        return replace(access, count=self._find_count(sampling))

    def _find_echo(self, sampling: Sampling) -> bool:
        for name in [*ECHOES] if sampling.chat else ["echo"]:
            greedy = replace(sampling, temperature=0.0)
            response = self._try(self._dialect, greedy, _ECHO_PROMPT, **ECHOES[name])
            told = len(next(iter(logprobs.echoed(response or {})), []))
            # A server that ignores `echo` tells of the one token that it generated.
            if response is None or told < 8:
                continue
            is_apart = "prompt" in response or "prompt_logprobs" in response
            if not (
                is_apart or "temperature" in self._dialect.omitted or logprobs.is_aligned(response)
            ):
                self._notes.append("the server's probabilities contradict its own output")
                self._is_mistaken = True
                return False
            self._dialect = replace(self._dialect, echo=name, trailing=int(not is_apart))
            if not sampling.chat:
                body = self._body(self._dialect, "", sampling, 0) | ECHOES[name]
                reply = self._send(body | {"prompt": [_ECHO_PROMPT] * 2})
                if reply.ok and list(map(len, logprobs.echoed(reply.response))) == [told] * 2:
                    self._dialect = replace(self._dialect, rivals=_MOST_RIVALS)
            return True
        return False

    def _scores_chosen_tokens(self, sampling: Sampling) -> bool:
        """It must give two letters the probabilities that the echo gives them."""
        dialect, letters = self._dialect, "nz"
        plain = replace(sampling, chat=False, user_turn=None)
        if not self._can_spare_a_request():
            return False
        response = self._try(dialect, sampling, _ECHO_PROMPT, **token_ids.WITH_IDS)
        if not (contexts := token_ids.prompt_ids(response or {})):
            return False

        def complete(fields: stored.Record) -> dict[str, Any]:
            return self._send(self._body(dialect, "", plain, 0) | fields).response

        chosen = token_ids.rival_rows(_ECHO_PROMPT, contexts[0], letters, 1, complete)
        if chosen is None:
            return False
        errors = []
        for letter, own in zip(letters, chosen, strict=True):
            echo = self._try(dialect, sampling, _ECHO_PROMPT + letter, **ECHOES[dialect.echo])
            row = next(iter(logprobs.echoed(echo or {})), [])
            last = row[: len(row) - dialect.trailing][-len(own) :]
            errors.append(abs(math.fsum(own) - math.fsum(filter(None, last))))
        return max(errors) < _TOLERATED_NATS

    def _loses_fragments(self, sampling: Sampling) -> bool:
        if not (scheme := self._needs.scheme) or not self._can_spare_a_request():
            return False
        greedy = replace(sampling, temperature=0.0, max_tokens=_CHARACTER_TOKENS)
        line, syllable = _marked_line(scheme)
        prompt, fields = line + scheme.guard + syllable[:-1], self._dialect.top_fields(greedy.chat)
        response = self._try(self._dialect, greedy, prompt, **fields)
        return logprobs.loses_fragments(logprobs.generated(response or {}))

    def _find_spoilers(self, sampling: Sampling, scheme: Scheme) -> None:
        """Show less and less of a syllable, until the answer after it comes whole."""
        (line, syllable), guard = _marked_line(scheme), scheme.guard

        def is_spoiled(shown: str) -> bool:
            room = len((guard + syllable).removeprefix(shown).encode())
            greedy = replace(sampling, temperature=0.0, max_tokens=room)
            answer = responses.read_success(self._try(self._dialect, greedy, line + shown) or {})
            text = answer.text.removeprefix(line + shown)
            return responses.is_cut_off(answer) or text.startswith("\ufffd")

        if not (self._can_spare_a_request() and is_spoiled(guard + syllable[:-1])):
            return
        for shown, spoilers in {guard: scheme.alphabet, "": scheme.alphabet + guard}.items():
            if self._can_spare_a_request() and not is_spoiled(shown):
                ranges, length = code_point_ranges(spoilers), scheme.syllable_length
                self._dialect = replace(self._dialect, spoilers=ranges, syllable_length=length)
                self._notes.append(
                    "the server loses the rest of a begun syllable, so the model writes each anew"
                )
                return

    def _find_top(self, sampling: Sampling) -> bool:
        for top in _TOP_KS:
            dialect = replace(self._dialect, top=top)
            if response := self._try(dialect, sampling, **dialect.top_fields(sampling.chat)):
                # DeepSeek has answered with nothing but 0 and -9999.
                told = [p for each in logprobs.generated(response) for _, p in each.top if p > -700]
                self._dialect = dialect if len(told) > 1 else self._dialect
                return len(told) > 1
        return False

    def _find_count(self, sampling: Sampling) -> int:
        for count in _SAMPLES_AT_ONCE:
            if response := self._try(self._dialect, replace(sampling, count=count)):
                return min(count, len(responses.choices_of(response)))
        return 1


def _marked_line(scheme: Scheme) -> tuple[str, str]:
    """A line that repeats one syllable, which follows from the scheme alone, and that syllable.

    It ends where the syllable is due again, so any model that copies will write it next.
    """
    alphabet, length = scheme.alphabet, scheme.syllable_length
    syllable = "".join(alphabet[index * len(alphabet) // length] for index in range(length))
    return f"{scheme.guard}{syllable}".join(_PHRASES), syllable


def _is_ollama(reply: Reply) -> bool:
    """It puts the chat template around a completion too, where chat can at least be prefilled."""
    return reply.response.get("system_fingerprint") == _OLLAMA


def _is_cut_off(response: Mapping[str, Any]) -> bool:
    return responses.is_cut_off(responses.read_success(response))


def _continues(alone: Mapping[str, Any], begun: Mapping[str, Any]) -> bool | None:
    """Whether an answer begun with "A" was continued. None: there is no telling."""
    before, after = responses.prompt_tokens(alone), responses.prompt_tokens(begun)
    answer = responses.read_success(begun)
    if answer.status == Status.ANSWERED and answer.text.lstrip(" ,\n").startswith("B"):
        return True
    if before and after and before != after:
        # Closing a turn and opening another takes more tokens than these.
        return after - before <= 2
    return False if answer.text.startswith(("AB", "A B", "A, B")) else None
