"""Means over squares of valid pixels."""

from __future__ import annotations

import numpy as np

from rrx_cli.detectors.base import Array


def valid_mean(values: Array, *sides: int) -> Array:
    """Over a square of each side in turn; two make a tent. The last two axes are the image's.

    The result lacks the margin that the squares need, and is NaN where the values are.
    """
    holes = np.isnan(values[(0,) * (values.ndim - 2)])
    if not holes.any():
        return _box_means(values, sides)
    shares = _box_means((~holes).astype(values.dtype), sides)
    shares[trimmed(holes, sum(side // 2 for side in sides))] = np.nan
    return np.asarray(_box_means(np.where(holes, 0, values), sides) / shares)


def trimmed(image: Array, margin: int) -> Array:
    return image[..., margin : image.shape[-2] - margin, margin : image.shape[-1] - margin]


def _box_means(values: Array, sides: tuple[int, ...]) -> Array:
    for side in sides:
        for _ in range(2):
            values = _running_sums(values, side).swapaxes(-1, -2)
        values /= side**2
    return values


def _running_sums(values: Array, length: int) -> Array:
    """Of `length` rows each, by doubling: the order of additions does not depend on the window."""
    if length == 1:
        return values
    step = length // 2
    half = _running_sums(values, step)
    sums: Array = half[..., :-step, :] + half[..., step:, :]
    return sums[..., :-1, :] + values[..., length - 1 :, :] if length % 2 else sums
