"""From the links in an Item to paths that GDAL opens."""

from __future__ import annotations

import os
import posixpath
import re
from urllib.parse import quote, unquote, urljoin, urlsplit

from rrx_cli.scenes.locations import paths

_SERVERS = ("http", "https", "ftp", "s3", "gs", "az")
_URL_PUNCTUATION = "%/:?#[]@!$&'()*+,;=~"


def resolved(href: str, base: str) -> str | None:
    """`base` is the located file that holds the link. None for a link that rrx does not follow."""
    href = href.strip()
    if "\0" in href:
        return None
    if scheme := re.match(r"([A-Za-z][\w+.-]*)://", href):
        kind = scheme[1].lower()
        if kind in ("http", "https"):
            return paths.locate(quote(href, _URL_PUNCTUATION, errors="replace"))
        # An Item on a server has no business with the files of this machine.
        is_allowed = kind in _SERVERS or (
            kind in ("file", "zip", "tar") and not paths.is_remote(base)
        )
        return paths.locate(kind + href[len(kind) :]) if is_allowed else None
    if base.startswith("/vsicurl/"):
        return _beside_url(href, base.removeprefix("/vsicurl/"))
    if paths.is_virtual(base):
        relative = unquote(href).lstrip("/")
        system, _, inside = base[1:].partition("/")
        folder = posixpath.dirname(inside)
        return f"/{system}/{posixpath.normpath(posixpath.join(folder, relative))}"
    if paths.is_virtual(href):
        return href
    spellings = dict.fromkeys([href, unquote(href), href.replace("\\", "/")])
    files = [os.path.normpath(os.path.join(os.path.dirname(base), each)) for each in spellings]
    return next(filter(os.path.exists, files), files[0])


def _beside_url(href: str, url: str) -> str | None:
    try:
        own = urlsplit(url)
        joined = urlsplit(urljoin(url, quote(href, _URL_PUNCTUATION, errors="replace")))
    except ValueError:
        return None
    if joined.scheme not in _SERVERS:
        return None
    if joined.netloc == own.netloc and not joined.query:  # a token for the Item serves its folder
        joined = joined._replace(query=own.query)
    return paths.locate(joined.geturl())
