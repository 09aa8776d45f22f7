"""Joins the data, the markup, the styles and the scripts into one HTML file."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

PAGE_NAME = "rrx_review.html"
_MARK = b'<meta name="generator" content="rrx review">'
# In the order in which they need each other.
_STYLES = ("base", "frame", "finding", "screens")
_SCRIPTS = (
    *("dom", "formats", "storage", "places", "decisions", "exports"),
    *("pictures", "chart", "views", "app"),
)


def as_json(data: Any) -> str:
    """ASCII without any '<', so that no text in it can end the element that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def write_page(data: Mapping[str, Any], path: Path) -> None:
    style = "\n".join(_asset(f"{name}.css") for name in _STYLES)
    script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    # The browser itself then refuses any request, and any script element but this one. The page
    # evaluates no text, but test drivers do.
    sources = f"img-src data:; style-src {_hash(style)}; script-src {_hash(script)} 'unsafe-eval'"
    page = Template(_asset("page.html")).substitute(
        policy=f"default-src 'none'; {sources}", style=style, script=script, data=as_json(data)
    )
    path.write_bytes(page.encode())


def is_review_page(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _MARK in file.read(500)
    except OSError:
        return False


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
