"""Which bands of two dates measure the same thing, judged by their values, not their names."""

from __future__ import annotations

import numpy as np

from rrx_cli.detectors.base import Array


def unexplained_shares(x: Array, y: Array) -> Array:
    """1 − r² of each later band, by row, with each earlier one. Both are centred already."""
    lengths = np.outer(np.linalg.norm(y, axis=1), np.linalg.norm(x, axis=1))
    return np.asarray(1 - (y @ x.T / np.where(lengths, lengths, 1)).clip(0, 1) ** 2)


def counterparts(unexplained: Array) -> Array:
    """For each later band the earlier one in its place, unless another resembles it far more."""
    later, earlier = unexplained.shape
    best = unexplained.argmin(axis=1)
    if later != earlier:
        return np.asarray(best)
    is_far_better = unexplained.min(axis=1) < unexplained.diagonal() / 2
    return np.where(is_far_better, best, np.arange(later))


def comparable_bands(unexplained: Array) -> Array:
    """Of the later bands, at most one for each earlier band.

    The others show what the earlier date could not have seen, and that would pass for change.
    """
    later, earlier = unexplained.shape
    if later <= earlier:
        return np.arange(later)
    from scipy.optimize import linear_sum_assignment

    return np.asarray(linear_sum_assignment(np.log(unexplained + 1e-6))[0])
