"""Reads the JSON that users bring: in any usual encoding, and within limits on size and depth."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.scenes.locations import paths
from rrx_cli.text import decode

MAX_JSON_BYTES = 30_000_000
MAX_JSON_DEPTH = 100
_STRING = re.compile(rb'"[^"]*"')
_NOT_A_BRACKET = bytes(set(range(256)) - set(b"[]{}"))


def starts_like_json(start: bytes) -> bool:
    """Whether the first bytes of a file open a JSON object, or a list of them."""
    return bool(re.match(r'\s*(\[\s*)?\{\s*(["\'}]|$)|\s*\[\s*\]\s*$', decode(start)))


def read_json(path: str, limit: int = MAX_JSON_BYTES) -> Any:
    if paths.size_of(path) > limit:
        raise InputError(f"{paths.shown(path)} is past the limit of {limit:,} bytes for JSON")
    return parse_json(decode(paths.read_start(path, limit)), paths.shown(path))


def parse_json(text: str, name: str) -> Any:
    if _depth(text) > MAX_JSON_DEPTH:
        raise InputError(f"{name} is nested past the limit of {MAX_JSON_DEPTH} levels")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON ({error})") from None


def _depth(text: str) -> int:
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    brackets = np.frombuffer(_STRING.sub(b"", unescaped).translate(None, _NOT_A_BRACKET), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.where(opens, np.int8(1), np.int8(-1)).cumsum(dtype=np.int32).max(initial=0))
