"""Which symbolic links of a folder become files in the output.

Most stay links: what they lead to may be private. But the Hugging Face cache, git-annex and DVC
keep each file in a store, under its hash, and a folder of theirs holds nothing but links.
"""

import re
from pathlib import Path

from ..formats.base import Source
from .discover import Other

_HASH = re.compile(r"[0-9a-f]{30}")


def stand_ins(folder: Path, entries: list[Source | Other]) -> set[Path]:
    """The links that stand for their files. A file outside the folder is itself never changed."""
    inside, links = folder.resolve(), [each for each in entries if each.path.is_symlink()]
    read = {e.path.resolve() for e in entries if isinstance(e, Source) and not e.path.is_symlink()}

    def stands_in(link: Source | Other) -> bool:
        target = link.path.resolve()
        if isinstance(link, Source):
            return target not in read and (not read or bool(_HASH.search(target.name)))
        return bool(_HASH.search(target.name)) and not target.is_relative_to(inside)

    return {each.path for each in links if each.path.is_file() and stands_in(each)}
