"""The usual change detectors, as yardsticks. Both dates are (bands, pixels), with no nodata."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, stats

Array = NDArray[Any]


def _standardised(pixels: Array) -> Array:
    return np.asarray(stats.zscore(pixels, axis=1))


def change_vector(before: Array, after: Array) -> Array:
    """The length of the difference between the standardised dates."""
    return np.asarray(np.linalg.norm(_standardised(after) - _standardised(before), axis=0))


def ir_mad(before: Array, after: Array, rounds: int = 30) -> Array:
    """The root of the χ² of iteratively reweighted multivariate alteration (Nielsen 2007)."""
    both, bands = _standardised(np.vstack([before, after])), len(before)
    weights, last = np.ones(both.shape[1]), np.zeros(bands)
    for _ in range(rounds):
        x, y = np.split(both - np.average(both, 1, weights)[:, None], [bands])
        covariance = np.cov(both, aweights=weights) + 1e-9 * np.eye(2 * bands)
        roots = [linalg.cholesky(covariance[s, s]) for s in (np.s_[:bands], np.s_[bands:])]
        to_x, to_y = map(linalg.inv, roots)
        left, correlations, right = linalg.svd(to_x.T @ covariance[:bands, bands:] @ to_y)
        alterations = (to_x @ left).T @ x - (to_y @ right.T).T @ y
        chi_square = (1 / np.maximum(2 * (1 - correlations), 1e-12)) @ alterations**2
        weights = stats.chi2.sf(chi_square, bands)
        if np.abs(correlations - last).max() < 1e-3:
            break
        last = correlations
    return np.asarray(np.sqrt(chi_square))


def otsu_threshold(scores: Array) -> float:
    """The cut that puts the most variance between the two sides."""
    ordered = np.sort(scores)
    below = np.arange(1, len(ordered))
    excess = np.cumsum(ordered - ordered.mean())[:-1]
    return float(ordered[np.argmax(excess**2 / (below * (len(ordered) - below)))])
