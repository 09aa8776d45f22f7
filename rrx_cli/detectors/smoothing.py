"""The mean of the scores around each pixel, which favours targets of several pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rrx_cli.detectors.base import Array
from rrx_cli.detectors.compact import Margins


@dataclass(frozen=True)
class MeanFilter:
    side: int

    @property
    def halo(self) -> int:
        return self.side // 2

    def __call__(self, scores: Array, missing: Margins) -> Array:
        """Nodata stays nodata. A missing neighbour counts as 0, unlike the target: a mean of
        fewer values would be noisier, and edges would be flagged more often."""
        scores = np.pad(scores, missing, constant_values=np.nan)
        sums = np.nan_to_num(scores)
        for _ in range(2):  # down the rows; then the same, transposed
            count = len(sums) - self.side + 1
            sums = np.sum([sums[step : step + count] for step in range(self.side)], axis=0).T
        own = scores[self.halo : -self.halo, self.halo : -self.halo]
        return np.where(np.isnan(own), np.nan, sums / self.side**2)
