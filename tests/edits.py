"""What authors do to a marked text. An edit takes the text, another marked page and a `Random`."""

from cuemark.characters import USABLE


def _stretch(text, rng):
    """Up to a quarter of the text. It starts about the first pass, and often within a mark."""
    marks = [offset for offset, character in enumerate(text[:1500]) if character in USABLE]
    start = rng.choice(marks) if marks and rng.random() < 0.5 else rng.randrange(len(text[:1500]))
    return start, start + rng.randint(1, max(len(text) // 4, 1))


def delete(text, page, rng):
    start, end = _stretch(text, rng)
    return text[:start] + text[end:]


def retype(text, page, rng):
    start, end = _stretch(text, rng)
    seen = (each for each in text[start:end] if each not in USABLE)
    return text[:start] + "".join(seen) + text[end:]


def swap(text, page, rng):
    paragraphs = text.split("\n\n")
    first, second = rng.randrange(len(paragraphs[:4])), rng.randrange(len(paragraphs))
    paragraphs[first], paragraphs[second] = paragraphs[second], paragraphs[first]
    return "\n\n".join(paragraphs)


def paste(text, page, rng):
    paragraphs = text.split("\n\n")
    paragraphs.insert(rng.randrange(len(paragraphs[:4])), rng.choice(page.split("\n\n")[:4]))
    return "\n\n".join(paragraphs)


def append(text, page, rng):
    unmarked = "".join(each for each in page if each not in USABLE)
    return text + f"\n{unmarked}" * rng.randint(1, 6)


EDITS = {edit.__name__: edit for edit in (delete, retype, swap, paste, append)}
