"""The columns of numbers below the header of a library's text file."""

from __future__ import annotations

import re

import numpy as np

from rrx_cli.scenes.source import Array


def number_columns(text: str, header_lines: int) -> Array:
    """As (columns, lines). Raises ValueError, naming the line."""
    rows: list[list[float]] = []
    for line, content in enumerate(text.split("\n")[header_lines:], header_lines + 1):
        if not (cells := content.strip("\x1a").split()):
            continue
        try:
            # Fortran fills a field with stars when its number does not fit.
            rows.append([float(re.sub(r"^\*+$", "nan", cell.replace(",", "."))) for cell in cells])
        except ValueError:
            raise ValueError(f"line {line}: {content.strip()[:40]!r} is not numbers") from None
        if len(cells) != len(rows[0]):
            raise ValueError(f"line {line} has {len(cells)} numbers, not {len(rows[0])}")
    if not rows:
        raise ValueError("it holds no numbers below its header")
    return np.array(rows).T
