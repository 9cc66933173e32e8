"""Finding a secret key by its content, whatever its name, encoding or packing."""

import re
from pathlib import Path

from .containers import heads

# "format": "cuemark.key", also inside another string
_FORMAT = re.compile(rb'cuemark\.(?:key|issuer-(?:secret|pending|request))\\*"')
# A page about the format names it too, but holds no such number.
_SECRET = re.compile(rb"[0-9a-fA-F]{64}")
_HEADER = 200


def holds_a_key(path: Path) -> bool:
    """Look into the opening of a file, and of each file in a tar or ZIP archive."""
    for _, head in heads(path):
        # Without its zero bytes, UTF-16 reads as ASCII.
        data = head.replace(b"\0", b"")
        if _FORMAT.search(data) and _SECRET.search(data):
            return True
        if path.suffix in (".key", ".pending", ".request") and b'"cuemark.' in data[:_HEADER]:
            return True
        if path.name == "issuer.db" and data.startswith(b"SQLite"):
            return True
    return False
