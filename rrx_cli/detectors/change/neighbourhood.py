"""A pixel's change score, weighed with its neighbours'. Real change comes in patches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rrx_cli.detectors.base import Array
from rrx_cli.detectors.compact import Margins

_LEAST_SCORE = 1e-3
_WIDE_SIDE = 11
_WIDE_WEIGHT = 0.4
# So that a strong change does not spill over its edge.
_MOST_SUPPORT = 20
# So that a small thing on its own is still found.
_MOST_LOSS = 2


@dataclass(frozen=True)
class NeighbourhoodFilter:
    """The geometric mean over 3×3 valid pixels, drawn towards that over 21×21."""

    @property
    def halo(self) -> int:
        return _WIDE_SIDE - 1

    def __call__(self, scores: Array, missing: Margins) -> Array:
        logs = np.log(np.maximum(np.pad(scores, missing, constant_values=np.nan), _LEAST_SCORE))
        margin = self.halo - 1
        near = _valid_mean(logs[margin:-margin, margin:-margin], [3])
        wide = _valid_mean(np.minimum(logs, np.float32(np.log(_MOST_SUPPORT))), [_WIDE_SIDE] * 2)
        near += np.maximum(_WIDE_WEIGHT * (wide - near), -np.float32(np.log(_MOST_LOSS)))
        return np.asarray(np.exp(near))


def _valid_mean(values: Array, sides: list[int]) -> Array:
    """After a box of each side in turn. The result lacks the margin, and is NaN where they are."""
    holes = np.isnan(values)
    if not holes.any():
        return _box_means(values, sides)
    margin = sum(side // 2 for side in sides)
    shares = _box_means((~holes).astype(values.dtype), sides)
    shares[holes[margin:-margin, margin:-margin]] = np.nan
    return np.asarray(_box_means(np.where(holes, 0, values), sides) / shares)


def _box_means(values: Array, sides: list[int]) -> Array:
    for side in sides:
        values = _running_sums(_running_sums(values, side).T, side).T / side**2
    return values


def _running_sums(values: Array, length: int) -> Array:
    """Of `length` rows each, by doubling: the order of additions does not depend on the window."""
    if length == 1:
        return values
    half = _running_sums(values, length // 2)
    sums: Array = half[: -(length // 2)] + half[length // 2 :]
    return sums[:-1] + values[length - 1 :] if length % 2 else sums
