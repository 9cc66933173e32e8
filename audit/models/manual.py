"""A chatbot without an API: prompts go out as files, and its answers are pasted into others."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from cuemark import CuemarkError, ReadOptions, read_documents, stored
from cuemark._support.atomic import StrPath, write_text
from cuemark._support.wording import counted

from .interface import Answer, Deliver, Request, Sampling, Status

#: Put in an answer's file instead of an answer.
STATUS_WORDS = {"[refused]": Status.REFUSED, "[failed]": Status.FAILED}


class AnswersAwaitedError(CuemarkError):
    """An audit of a `PastedModel` lacks answers, and goes on when it is run again with them.

    Example:
        >>> try:
        ...     audit("marked.jsonl", "owner.key", PastedModel("a chatbot", "chat"), "pasted")
        ... except AnswersAwaitedError as error:
        ...     print(error)
        8 answers awaited in chat: ...
    """


class PastedModel:
    """A chatbot without an API, whose prompts and answers you carry by hand as files.

    An audit of it raises `AnswersAwaitedError` until every `.answer.txt` is filled in.

    Args:
        name: What the evidence calls the chatbot.
        folder: Where the prompts are written and the answers are looked for.

    Example:
        >>> from cuemark.audit import PastedModel
        >>> PastedModel("a chatbot", "chat").name
        'a chatbot'
    """

    def __init__(self, name: str, folder: StrPath) -> None:
        self.name = name
        self.folder = Path(folder)

    def identity(self, alphabet: str) -> stored.Record:
        return {"kind": "pasted", "name": self.name}

    def answer(self, requests: Sequence[Request], sampling: Sampling, deliver: Deliver) -> None:
        awaited = 0
        for request in requests:
            # The hash keeps an answer from being taken for that of another plan's prompt.
            prompt = request.prompt.encode(errors="replace")
            stem = f"{request.id}-{hashlib.sha256(prompt).hexdigest()[:6]}"
            pasted = self.folder / f"{stem}.answer.txt"
            if not pasted.exists():
                write_text(self.folder / f"{stem}.prompt.txt", prompt.decode())
                pasted.touch()
            (document,) = read_documents(pasted, ReadOptions(format="text"))
            if status := STATUS_WORDS.get(document.text.strip().lower()):
                deliver(request, Answer(status, detail="as noted by hand"))
            elif document.text.strip():
                deliver(request, Answer(Status.ANSWERED, document.text, "pasted"))
            else:
                awaited += 1
        if awaited:
            raise AnswersAwaitedError(
                f"{counted(awaited, 'answer')} awaited in {self.folder}: "
                "paste each .prompt.txt into a new chat, save what comes back "
                f"(or {' or '.join(STATUS_WORDS)}) in its .answer.txt, and run this command again"
            )
