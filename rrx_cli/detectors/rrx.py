"""Randomized RX: zᵀ(ZᵀZ/m + λI)⁻¹z on the features z = [cos Wx, sin Wx]/√D, W ~ N(0, I/σ²)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rrx_cli.detectors.base import Array, Background, Model, Needs
from rrx_cli.detectors.kernel import (
    WIDTH_SAMPLE,
    KernelDetector,
    features_parameter,
    fit_pixels_parameter,
    pixel_limit,
)
from rrx_cli.detectors.quadratic import SquaredNorm, inverse_factor, spans

# Pixels at a time: their features stay in the processor's cache.
_CHUNK = 1024


@dataclass(frozen=True)
class RandomizedRX(KernelDetector):
    """Kernel RX on random Fourier features: accurate, and fast enough for any scene."""

    features: int = features_parameter(100)
    fit_pixels: int | str = fit_pixels_parameter(250_000)

    def needs(self) -> Needs:
        return Needs(sample=WIDTH_SAMPLE, fit_pixels=pixel_limit(self.fit_pixels))

    def fit(self, background: Background) -> Model:
        width, frequencies, products = self._feature_statistics(background)
        # The features' 1/√D is folded into the factor.
        factor = inverse_factor(products, self.ridge) / np.sqrt(self.features)
        return {**width, "frequencies": frequencies, "factor": factor.astype(np.float32)}

    def score(self, model: Model, pixels: Array) -> Array:
        scores = np.empty(pixels.shape[1], np.float32)
        norm = SquaredNorm(model["factor"], _CHUNK)
        for span, waves in _waves(model["frequencies"], pixels):
            norm(waves, scores[span])
        return scores

    def score_ridges(self, background: Background, pixels: Array, ridges: Sequence[float]) -> Array:
        """Scores (ridges, pixels) for many λ at the price of one, by one eigendecomposition."""
        _, frequencies, products = self._feature_statistics(background)
        values, vectors = np.linalg.eigh(products)
        weights = 1 / (np.maximum(values, 0) + np.array(ridges)[:, None]) / self.features
        scores = np.empty((len(ridges), pixels.shape[1]), np.float32)
        for span, waves in _waves(frequencies, pixels):
            scores[:, span] = weights @ np.square(vectors.T @ waves)
        return scores

    def _feature_statistics(self, background: Background) -> tuple[dict[str, Array], Array, Array]:
        width = self.width(background)
        shape = self.features, len(background.sample(1))
        frequencies = np.random.default_rng(background.seed).standard_normal(shape) / width["sigma"]
        if 1e-15 < width["sigma"] < 1e15:
            frequencies = frequencies.astype(np.float32)
        products = background.mean_of(partial(_wave_products, frequencies)) / self.features
        return width, frequencies, products

    def dtype(self, model: Model) -> type[np.floating[Any]]:
        return np.float32 if model["frequencies"].dtype == np.float32 else np.float64

    def flops(self, bands: int) -> float:
        return self.features * (2.0 * bands + 5 * self.features + 200)

    def memory(self, bands: int) -> int:
        return 6 * 8 * (2 * self.features) ** 2


def _waves(frequencies: Array, pixels: Array) -> Iterator[tuple[slice, Array]]:
    """[cos Wx, sin Wx] in float32, chunk by chunk, in one reused buffer."""
    half = len(frequencies)
    buffer = np.empty(2 * half * _CHUNK, np.float32)
    pixels = pixels.astype(frequencies.dtype, copy=False)
    for span in spans(pixels.shape[1], _CHUNK):
        waves = buffer[: 2 * half * (span.stop - span.start)].reshape(2 * half, -1)
        phases = np.matmul(frequencies, pixels[:, span], out=waves[half:])
        np.cos(phases, out=waves[:half])
        np.sin(phases, out=phases)
        yield span, waves


def _wave_products(frequencies: Array, pixels: Array) -> Array:
    total = np.zeros((2 * len(frequencies),) * 2)
    for _, waves in _waves(frequencies, pixels):
        precise = waves.astype(np.float64)
        total += precise @ precise.T
    return total
