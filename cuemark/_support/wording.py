"""Small helps for messages."""


def counted(count: int, noun: str) -> str:
    """A number with its noun, which must make its plural with an s."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def one_line(error: BaseException, longest: int) -> str:
    """A library's message, cut to fit into one of ours."""
    return " ".join(str(error).split())[:longest]
