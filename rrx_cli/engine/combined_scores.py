"""The scores of several pairs of dates in one scratch file, so that more dates need no memory."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from rrx_cli.detectors.base import Array
from rrx_cli.engine.store import ScoreFile
from rrx_cli.scenes.grid import Grid, Window

Combine = Callable[[Array, Array], Array]


class CombinedScores(ScoreFile):
    """Stores what it is given, combined with the scores so far. Those must outlast the writing."""

    def __init__(
        self, grid: Grid, folder: Path, so_far: ScoreFile | None, combine: Combine
    ) -> None:
        super().__init__(grid, folder)
        self._so_far, self._combine = so_far, combine

    def write(self, window: Window, scores: Array) -> None:
        if self._so_far:
            scores = self._combine(self._so_far.layer.read(window), scores)
        super().write(window, scores)

    def finish(self) -> ScoreFile:
        """Discards the scores so far."""
        if self._so_far:
            self._so_far.discard()
        self._so_far = None
        return self


def combined(so_far: ScoreFile | None, more: ScoreFile, combine: Combine) -> ScoreFile:
    """Both are used up."""
    if so_far is None:
        return more
    result = CombinedScores(more.grid, Path(more.path).parent, so_far, combine)
    for window in more.layer.windows():
        result.write(window, more.layer.read(window))
    more.discard()
    return result.finish()
