"""Random Fourier features [cos Wx, sin Wx], with W ~ N(0, I/σ²) (Rahimi and Recht 2007).

With D frequencies, the features over √D approximate the Gaussian kernel of width σ. These
functions leave the 1/√D to their callers, who fold it into a matrix.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from rrx_cli.detectors import compiled
from rrx_cli.detectors.base import Array, Background
from rrx_cli.detectors.quadratic import SquaredNorm, spans

# Pixels at a time: their features stay in the processor's cache.
_CHUNK = 1024
# A ridge below about 1e-7 can give a factor that magnifies the last bit of a sine this much. Then
# NumPy scores alone, so that the answer does not depend on whether the loops were compiled.
_LARGEST_MAGNIFICATION = 2000


def random_frequencies(count: int, bands: int, sigma: float, seed: int) -> Array:
    """W as (count, bands): float32, unless the pixels' units are too extreme for that."""
    frequencies = np.random.default_rng(seed).standard_normal((count, bands)) / sigma
    return frequencies.astype(np.float32) if 1e-15 < sigma < 1e15 else frequencies


def pixel_type(frequencies: Array) -> type[np.floating[Any]]:
    """The type in which these frequencies take their pixels."""
    return np.float32 if frequencies.dtype == np.float32 else np.float64


def feature_chunks(
    frequencies: Array, pixels: Array, numpy_only: bool = False
) -> Iterator[tuple[slice, Array]]:
    """Spans of the pixels, each with its features (2D, pixels) in one reused float32 buffer."""
    half = len(frequencies)
    buffer = np.empty(2 * half * _CHUNK, np.float32)
    pixels = pixels.astype(frequencies.dtype, copy=False)
    for span in spans(pixels.shape[1], _CHUNK):
        features = buffer[: 2 * half * (span.stop - span.start)].reshape(2 * half, -1)
        if numpy_only or not compiled.features(frequencies, pixels[:, span], features):
            phases = np.matmul(frequencies, pixels[:, span], out=features[half:])
            np.cos(phases, out=features[:half])
            np.sin(phases, out=phases)
        yield span, features


def feature_products(frequencies: Array, pixels: Array) -> Array:
    """The sum of zzᵀ over the pixels' features z, in float64."""
    total = np.zeros((2 * len(frequencies),) * 2)
    for _, features in feature_chunks(frequencies, pixels):
        precise = features.astype(np.float64)
        total += precise @ precise.T
    return total


def mean_products(frequencies: Array, background: Background) -> Array:
    """ZᵀZ/m over the fit pixels, with the features' 1/√D."""
    total = partial(feature_products, frequencies)
    return background.mean_of(total, pixel_type(frequencies)) / len(frequencies)


def feature_norms(frequencies: Array, factor: Array, pixels: Array) -> Array:
    """‖Az‖² for each pixel's features z, with a lower-triangular A."""
    norms = np.empty(pixels.shape[1], np.float32)
    pixels = pixels.astype(frequencies.dtype, copy=False)
    delicate = factor.diagonal().max() * np.sqrt(len(frequencies)) > _LARGEST_MAGNIFICATION
    if not delicate and compiled.feature_norms(frequencies, factor, pixels, norms):
        return norms
    norm = SquaredNorm(factor, _CHUNK)
    for span, features in feature_chunks(frequencies, pixels, numpy_only=delicate):
        norm(features, norms[span])
    return norms


def feature_projections(frequencies: Array, weights: Array, pixels: Array) -> Array:
    """weights @ z for each pixel's features z: (k, 2D) weights give (k, pixels), in float32."""
    weights = np.ascontiguousarray(weights, np.float32)
    projections = np.empty((len(weights), pixels.shape[1]), np.float32)
    pixels = pixels.astype(frequencies.dtype, copy=False)
    if compiled.feature_projections(frequencies, weights, pixels, projections):
        return projections
    for span, features in feature_chunks(frequencies, pixels):
        np.matmul(weights, features, out=projections[:, span])
    return projections
