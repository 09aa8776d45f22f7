"""How the page's bytes are shared out: the more findings, the smaller each picture."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MAX_FINDINGS = 1000
MAX_SCENES = 5000
MAX_PAGE_BYTES = 19_500_000

# Sizes as the page holds them, in base64 or JSON, and for noise, which compresses worst.
_COLOUR_CELL_BYTES, _SCORE_CELL_BYTES, _JPEG_CELL_BYTES = 4.1, 1.2, 0.6
_CHIP_BYTES, _RECORD_BYTES, _BAND_BYTES, _RUN_BYTES = 450, 1300, 20, 220
_PLANNED_BYTES, _OUTLINE_BYTES, _LEAST_PICTURE_BYTES = 18_000_000, 4_000_000, 4_000_000
_OVERVIEW_SHARE = 0.3
_LARGEST_CHIP, _SMALLEST_CHIP, _LARGEST_OVERVIEW = 256, 24, 720


@dataclass(frozen=True)
class Demand:
    """What one finding asks for."""

    runs: int
    """The horizontal runs of its pixels, which its outline grows with."""
    bands: int
    dates: int


@dataclass(frozen=True)
class Budget:
    chip_cells: int
    """The most cells a side of a chip."""
    overview_bytes: int
    outline_runs: int
    """An outline of more runs is coarsened."""

    @property
    def overview_cells(self) -> int:
        return min(math.isqrt(int(self.overview_bytes / _JPEG_CELL_BYTES)), _LARGEST_OVERVIEW)

    @classmethod
    def shared_by(cls, demands: Sequence[Demand], overviews: int, scenes: int) -> Budget:
        runs = [demand.runs for demand in demands]
        outline_runs = _fair_cap(runs, _OUTLINE_BYTES // _RUN_BYTES)
        fixed = _RECORD_BYTES * scenes + sum(
            _RECORD_BYTES
            + _CHIP_BYTES * (demand.dates + 1)
            + _BAND_BYTES * demand.bands
            + _RUN_BYTES * min(demand.runs, outline_runs)
            for demand in demands
        )
        pictures = max(_PLANNED_BYTES - fixed, _LEAST_PICTURE_BYTES)
        a_cell = sum(_COLOUR_CELL_BYTES * each.dates + _SCORE_CELL_BYTES for each in demands)
        cells = math.sqrt((1 - _OVERVIEW_SHARE) * pictures / max(a_cell, 1))
        return cls(
            int(np.clip(cells, _SMALLEST_CHIP, _LARGEST_CHIP)),
            int(_OVERVIEW_SHARE * pictures / max(overviews, 1)),
            outline_runs,
        )


def _fair_cap(sizes: Sequence[int], total: int) -> int:
    """The highest cap under which the sizes add up to at most the total."""
    for index, size in enumerate(sorted(sizes)):
        share = total // (len(sizes) - index)
        if size > share:
            return share
        total -= size
    return max(sizes, default=1)
