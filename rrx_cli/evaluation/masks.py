"""How well a mask of flagged pixels matches the truth, by pixel and by object."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rrx_cli.evaluation.truth import Truth
from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.source import Array, Band, Source

# What the other map says of a marked pixel. An object takes the highest among its pixels.
_UNKNOWN, _UNMARKED, _MARKED = 1, 2, 3


def is_mask(raster: Layer) -> bool:
    """Whether it holds only 0 and one positive value."""
    highs: set[float] = set()
    for block in raster.blocks():
        if len(marks := block[(block != 0) & ~np.isnan(block)]):
            highs |= {float(marks.min()), float(marks.max())}
            if len(highs) > 1 or min(highs) < 0:
                return False
    return True


def judge_mask(mask: Layer, truth: Truth, object_peaks: Callable[[Layer], Array]) -> dict[str, Any]:
    """`object_peaks` gives the highest value of each connected group of non-zero pixels."""
    hits = flagged = targets = 0
    for window in mask.windows():
        flags, labels = mask.read(window), truth.read(window)
        known = ~(np.isnan(flags) | np.isnan(labels))
        is_flagged, is_target = known & (flags != 0), known & (labels != 0)
        hits += int(np.count_nonzero(is_flagged & is_target))
        flagged += int(np.count_nonzero(is_flagged))
        targets += int(np.count_nonzero(is_target))
    true_objects = object_peaks(Layer(_Agreement(truth.read, mask.read, mask.grid)))
    flagged_objects = object_peaks(Layer(_Agreement(mask.read, truth.read, mask.grid)))
    return {
        "precision": hits / max(flagged, 1),
        "recall": hits / max(targets, 1),
        "f1": 2 * hits / max(flagged + targets, 1),
        "objects_found": int(np.count_nonzero(true_objects == _MARKED)),
        "objects_missed": int(np.count_nonzero(true_objects == _UNMARKED)),
        "false_objects": int(np.count_nonzero(flagged_objects == _UNMARKED)),
    }


class _Agreement(Source):
    """At the pixels that one map marks, what the other says; 0 elsewhere."""

    def __init__(
        self, one: Callable[[Window], Array], other: Callable[[Window], Array], grid: Grid
    ) -> None:
        self.path, self.grid, self.block_shape = "", grid, (1, 1)
        self.bands, self.dtype = (Band(),), np.dtype("u1")
        self._one, self._other = one, other

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        one, other = self._one(window), self._other(window)
        out = np.zeros(one.shape, self.dtype)
        marked = (one != 0) & ~np.isnan(one)
        said = other[marked]
        out[marked] = np.where(np.isnan(said), _UNKNOWN, np.where(said != 0, _MARKED, _UNMARKED))
        return out[None]
