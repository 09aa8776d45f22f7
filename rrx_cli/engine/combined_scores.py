"""The scores of several pairs of dates in one scratch file, so that more dates need no memory."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from rrx_cli.detectors.base import Array
from rrx_cli.engine.store import ScoreFile


def combined(
    so_far: ScoreFile | None, more: ScoreFile, combine: Callable[[Array, Array], Array]
) -> ScoreFile:
    """Pixel by pixel. Both are used up."""
    if so_far is None:
        return more
    result = ScoreFile(more.grid, Path(more.path).parent)
    for window in more.grid.window.split(256, 1024):
        result.write(window, combine(so_far.layer.read(window), more.layer.read(window)))
    so_far.discard()
    more.discard()
    return result
