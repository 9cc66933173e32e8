"""Sampling from a server that loses a character which follows part of a syllable.

TGI decodes an answer together with the prompt's last token. Where that is the last byte of a
mark character, the decoder rejects the whole run of bytes. So the model is left to write the
begun syllable again, and what it wrote in that place is dropped.
"""

from typing import NamedTuple

from cuemark.characters import GUARDS


class Begun(NamedTuple):
    """A prompt without its unfinished syllable, of whose characters it `had` so many.

    `room` is the number of tokens in which the whole syllable can be written.
    """

    prompt: str
    had: int
    room: int


def take_back(prompt: str, characters: str, syllable_length: int) -> Begun | None:
    """`characters` are those that spoil an answer: the alphabet, and perhaps its guard."""
    kept = prompt.rstrip(characters)
    had = sum(each not in GUARDS for each in prompt[len(kept) :])
    if kept == prompt or not kept or had >= syllable_length:
        return None
    guard = "".join(each for each in characters if each in GUARDS)
    widest = max(len(each.encode()) for each in characters if each not in GUARDS)
    return Begun(kept, had, len(guard.encode()) + widest * syllable_length)


def continuation(text: str, had: int, characters: str) -> str:
    """The text from the mark character that was due, or without any if it never got there."""
    places = [at for at, each in enumerate(text) if each in characters and each not in GUARDS]
    if len(places) <= had:
        return "".join(each for each in text if each not in characters)
    return text[places[had] :]
