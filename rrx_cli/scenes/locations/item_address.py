"""How one Item of a saved search is typed: `search.json#item=ID`."""

from __future__ import annotations

import re
import zlib
from urllib.parse import quote, unquote

_MARK = "#item="
_LONGEST_NAME = 150


def item_address(file: str, item_id: str) -> str:
    return file + _MARK + quote(item_id, safe="", errors="surrogatepass")


def split_typed(typed: str) -> tuple[str, str | None]:
    """The file, and the Item's id if one is given."""
    file, found, item_id = typed.rpartition(_MARK)
    return (file, unquote(item_id, errors="surrogatepass")) if found else (typed, None)


def name_for_id(item_id: str) -> str:
    """A name for results. An id is text from elsewhere, and may look like a path.

    One that has to be changed gets a checksum, so that `a/b` and `a_b` stay apart.
    """
    plain = re.sub(r"[^\w.+=@,() -]", "_", item_id).lstrip(". -").rstrip(". ")
    plain = plain.encode()[:_LONGEST_NAME].decode(errors="ignore")
    if plain and plain == item_id:
        return plain
    return f"{plain.strip('_.') or 'item'}_{zlib.crc32(item_id.encode(errors='surrogatepass')):08x}"
