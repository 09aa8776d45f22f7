"""The compact-target filter: a score divided by the largest of its four line openings.

A road or a shore survives the opening along its own direction, so its ratio is near 1.
Something shorter than the line in every direction does not, and its ratio is high.
"""

from __future__ import annotations

import numpy as np

from rrx_cli.detectors.base import Array


def compact_halo(length: int) -> int:
    return length - 1


def keep_compact(scores: Array, length: int) -> Array:
    """Filter non-negative scores that come with a halo; the result has none.

    A line passes over nodata (NaN), but counts only if most of it lies on data. So a gap
    neither cuts a road into targets nor hides a target beside it.
    """
    halo, (height, width) = compact_halo(length), scores.shape
    # In the flattened image each direction is one stride, and the halo absorbs the wrap-around.
    flat = np.ascontiguousarray(scores).ravel()
    holes = np.isnan(flat)
    has_holes = bool(holes.any())
    opened = np.full(len(flat), np.nan, flat.dtype)
    for stride in (1, width - 1, width, width + 1):
        lows = _slide(np.fmin, flat, length, stride)
        if has_holes:
            lows[2 * _count(holes, length, stride) >= length] = np.nan
        highs = _slide(np.fmax, lows, length, stride)
        target = opened[halo * stride :][: len(highs)]
        np.fmax(target, highs, out=target)

    core = slice(halo, height - halo), slice(halo, width - halo)
    own, background = scores[core], opened.reshape(height, width)[core]
    # With no line to judge by, or nothing to divide, a pixel is ordinary.
    background = np.where(np.isnan(background), own, background)
    floor = np.maximum(own * np.float32(1e-12), np.finfo(np.float32).tiny)
    ratio: Array = np.maximum(own, floor) / np.maximum(background, floor)
    return ratio


def _slide(pick: np.ufunc, values: Array, length: int, stride: int) -> Array:
    """`pick` over each run of `length` values a stride apart, by doubling the run."""
    covered = 1
    while covered < length:
        step = min(covered, length - covered)
        values = pick(values[: -step * stride], values[step * stride :])
        covered += step
    return values


def _count(flags: Array, length: int, stride: int) -> Array:
    size = len(flags) - (length - 1) * stride
    counts = np.zeros(size, np.int16)
    for step in range(length):
        counts += flags[step * stride :][:size]
    return counts
