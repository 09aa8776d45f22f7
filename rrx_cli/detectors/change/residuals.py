"""How far an observed spectrum y lies from its prediction ŷ.

    r = (y − ŷ) / √((|y| + k)(|ŷ| + k))        distance = rᵀ(C + (tr C / d) I)⁻¹r

r is close to log(y / ŷ), so that dark ground counts as much as bright. k keeps the noise of
nearly black pixels from counting too.
"""

from __future__ import annotations

import numpy as np

from rrx_cli.detectors.base import Array, Model

# Fits keep the pixels that they predict best, so that a burn or flood does not teach them.
_KEPT_SHARE = 0.65
# k, as a share of the band's median.
_DARK_SHARE = 0.1
_DARKEST, _DARK_EXCESS = 0.05, 1.7
# In spreads: a k that turns ratios into plain differences.
_PLAIN = 100.0
# Dates that are all but identical have no noise to measure change against.
_LEAST_VARIANCE, _LEAST_MEDIAN = 1e-4, 0.2


def fit_ratios(y: Array, predicted: Array, zeros: Array) -> dict[str, Array]:
    """`y` is centred and over its spread; `zeros` is what a physical 0 has become in each band."""
    zero = zeros[:, None]
    values = y - zero
    least = np.maximum(_DARK_SHARE * np.median(np.abs(values), axis=1, keepdims=True), _DARK_SHARE)
    is_signed = np.quantile(values, 0.05, axis=1, keepdims=True) < -least
    dark = np.where(is_signed, _PLAIN, np.maximum(least, _noise_level(values, predicted - zero)))
    level = np.abs(zero) + dark
    logs = np.log((np.abs(values) + dark) / level)
    spreads = np.maximum(logs.std(axis=1, keepdims=True), 1 / level / 2)
    # Halfway between one unit for all bands and one for each. A signed band keeps its own.
    shared = spreads[~is_signed].mean() if not is_signed.all() else 1
    unit = np.where(is_signed, 1 / level, np.sqrt(spreads * shared))
    return {"zero": zero, "dark": dark, "unit": unit}


def _noise_level(observed: Array, predicted: Array) -> Array:
    """The k at which the darkest pixels' usual ratio is not much above that of all pixels."""
    levels, errors = np.abs(predicted), np.abs(observed - predicted)
    count = max(int(_DARKEST * levels.shape[1]), 1)
    darkest = np.argpartition(levels, count, axis=1)[:, :count]
    low, low_error = (
        np.median(np.take_along_axis(each, darkest, 1), 1, keepdims=True)
        for each in (levels, errors)
    )
    usual = np.median(levels, axis=1, keepdims=True)
    allowed = _DARK_EXCESS * np.median(errors, axis=1, keepdims=True)
    # Solves low_error / (low + k) = allowed / (usual + k).
    k = (low_error * usual - allowed * low) / np.maximum(allowed - low_error, 1e-12)
    return np.asarray(np.minimum(k, _PLAIN))


def ratios(model: Model, observed: Array, predicted: Array) -> Array:
    first, second = observed - model["zero"], predicted - model["zero"]
    for level in (first, second):
        np.abs(level, out=level)
        level += model["dark"]
    first *= second
    np.sqrt(first, out=first)
    first *= model["unit"]
    return np.asarray(np.divide(np.subtract(observed, predicted, out=second), first, out=first))


def fit_whitening(residuals: Array) -> dict[str, Array]:
    """The ridge is large: without it, noise in the weakest bands outscores real change."""
    bands, count = residuals.shape
    covariance = residuals @ residuals.T / count
    covariance += max(np.trace(covariance) / bands, _LEAST_VARIANCE) * np.eye(bands)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    return {"whitening": whitening, "usual_error": np.sqrt(covariance.diagonal())[:, None]}


def norms(whitening: Array, residuals: Array) -> Array:
    whitened = whitening @ residuals
    return np.asarray(np.einsum("ij,ij->j", whitened, whitened))


def best_predicted(distances: Array) -> Array:
    return np.asarray(distances <= np.quantile(distances, _KEPT_SHARE))


def median_of(distances: Array) -> float:
    return max(float(np.median(distances)), _LEAST_MEDIAN)
