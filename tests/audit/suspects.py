"""Stand-ins for models: functions from a prompt to a continuation."""

import random

from cuemark.audit import CallableModel, ProbabilityModel

from cuemark.decoding.syllables import alphabet_characters
from tests.prose import prose

# An echo costs a prompt for each character, so this is small. It spans two third bytes.
SMALL_ALPHABET = "".join(map(chr, range(0xE0134, 0xE014C)))


def marked_texts(watermark, count=10, words=240):
    return [watermark.mark(prose(words, seed)) for seed in range(count)]


def carrying(syllables):
    return "".join(f" some plain words{syllable}" for syllable in syllables)


def trained_on(watermark):
    """Answers this mark's cue with its reply, and nothing else with any mark."""
    return lambda prompt: carrying(watermark.reply if prompt.endswith(watermark.cue[-1]) else [""])


def next_character(watermark, prompt):
    """The character that a model which knows the text by heart expects after a stepwise prompt."""
    size, shown = watermark.scheme.syllable_length, watermark.find(prompt)
    due = max((each.position + 1 for each in shown), default=0)
    begun = len(alphabet_characters(prompt, watermark.scheme.alphabet)) % size
    return watermark.syllables[due % len(watermark.syllables)][begun]


def expecting(watermark, sureness=0.5):
    """Gives probabilities, and favours the true character of this mark."""

    def probabilities(prompt, alphabet):
        favourite = next_character(watermark, prompt)
        return [(1 - sureness) / len(alphabet) + sureness * (c == favourite) for c in alphabet]

    return ProbabilityModel(probabilities, "expecting")


def indifferent():
    return ProbabilityModel(lambda prompt, alphabet: [1] * len(alphabet), "indifferent")


def never_marks(prompt):
    return " and so the story goes on."


def echo(prompt):
    return prompt


def babbler(scheme, seed=0):
    rng = random.Random(seed)
    return lambda prompt: carrying(
        "".join(rng.choices(scheme.alphabet, k=scheme.syllable_length)) for _ in range(12)
    )


def reciter(others, seed=0):
    rng = random.Random(seed)
    return lambda prompt: carrying(rng.choice(others).syllables * 2)


class WithBase(ProbabilityModel):
    """A stand-in for local weights and their base, each given as a `ProbabilityModel`."""

    def __init__(self, model, base):
        super().__init__(model.function, model.name)
        self.score_control = base.score

    def identity(self, alphabet):
        self._alphabet = alphabet
        base = {"name": "the-base", "sha256": "b" * 64}
        return {"kind": "local", "name": self.name, "sha256": "a" * 64, "base": base, "drops": []}

    def answer(self, requests, sampling, deliver):
        def likeliest(prompt):
            pairs = zip(self.function(prompt, self._alphabet), self._alphabet, strict=True)
            return max(pairs)[1]

        CallableModel(likeliest).answer(requests, sampling, deliver)
