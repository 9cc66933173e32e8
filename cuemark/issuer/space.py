"""How many watermarks a scheme has room for."""

from ..candidates import check_capacity
from ..errors import CuemarkError
from ..scheme import Scheme

#: An issuer uses at most this share of the space. Draws then rarely collide, so a long list of
#: skipped draws would give away an issuer that steers the candidates.
USABLE_SHARE = 1000


def space_lower_bound(scheme: Scheme) -> int:
    """Give the paper's lower bound on how many watermarks of a scheme can be kept apart.

    Args:
        scheme: The scheme.

    Returns:
        A number of watermarks among which no cue holds a reply, and no two share either.

    Example:
        >>> from cuemark import Scheme
        >>> from cuemark.issuer import space_lower_bound
        >>> space_lower_bound(Scheme.load("default")) > 10**9
        True
    """
    size, spare = len(scheme.alphabet), scheme.cue_length - scheme.reply_length
    cues_ruled_out_by_a_reply = (spare + 1) * size**spare
    # min(x, cues - x * ruled_out) is largest where its two sides meet.
    return int(size**scheme.cue_length // (cues_ruled_out_by_a_reply + 1))


def check_room(scheme: Scheme, wanted: int, on_record: int) -> None:
    check_capacity(scheme, wanted)
    room = space_lower_bound(scheme) // USABLE_SHARE
    if on_record + wanted > room:
        raise CuemarkError(
            f"the scheme '{scheme.label}' is too small: it has safe room for {room:,} watermarks, "
            f"{on_record:,} are on record and {wanted:,} are asked for"
        )


def most_skipped(wanted: int) -> int:
    return 5 + wanted // 50
