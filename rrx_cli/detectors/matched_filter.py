"""The linear target detectors, with P = (Σ + λ (tr Σ / d) I)⁻¹, u = x − μ and s = t − μ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.detectors.base import Abilities, Array, Background, Model, Needs, TargetDetector
from rrx_cli.detectors.kernel import fit_pixels_parameter, pixel_limit, ridge_parameter
from rrx_cli.detectors.quadratic import inverse_factor, squared_norms
from rrx_cli.errors import FitError

# Past this, float32 rounding of a pixel would show in its score.
_FLOAT32_CONDITION = 1e9
_FLOAT32_RANGE = 1e15


@dataclass(frozen=True)
class _WhitenedTargets(TargetDetector):
    ridge: float = ridge_parameter(1e-3)
    fit_pixels: int | str = fit_pixels_parameter("all")

    def needs(self) -> Needs:
        return Needs(fit_pixels=pixel_limit(self.fit_pixels), moments=True)

    def _whiten(self, background: Background) -> tuple[Array, Array, Array, type]:
        """μ, the triangular A with AᵀA = P, As as (bands, targets), and the type to score in."""
        moments = background.moments()
        variance = np.trace(moments.covariance) / len(moments.mean)
        if not variance > 0:
            raise FitError("the fitted pixels are all alike; fit on more with --fit-pixels")
        factor = inverse_factor(moments.covariance / variance, self.ridge) / np.sqrt(variance)
        means = np.column_stack([examples.mean(axis=1) for examples in background.targets()])
        whitened = factor @ (means - moments.mean[:, None])
        if not (np.square(whitened).sum(axis=0) > 1e-9).all():
            raise FitError("a target equals the scene's mean spectrum, so nothing can stand out")
        in_range = 1 / _FLOAT32_RANGE < np.sqrt(variance) < _FLOAT32_RANGE
        if in_range and np.square(factor).sum() * variance < _FLOAT32_CONDITION:
            return moments.mean, factor, whitened, np.float32
        return moments.mean, factor, whitened, np.float64

    def dtype(self, model: Model) -> type[np.floating[Any]]:
        return np.float32 if model["weights"].dtype == np.float32 else np.float64

    def memory(self, bands: int) -> int:
        return 5 * 8 * bands * bands


class MatchedFilter(_WhitenedTargets):
    """Matched filter: about the share of a pixel that the target covers.

    The score is uᵀPs / sᵀPs: 0 at the scene's mean, and 1 at the target.
    """

    _abilities = Abilities(noise=(5, 0.02), averages_examples=True)

    def fit(self, background: Background) -> Model:
        """Gives each target's weights Ps / sᵀPs, and their product with the mean."""
        mean, factor, whitened, dtype = self._whiten(background)
        weights = (factor.T @ whitened / np.square(whitened).sum(axis=0)).T
        return {"weights": weights.astype(dtype), "offset": (weights @ mean).astype(dtype)}

    def score_targets(self, model: Model, pixels: Array) -> Array:
        """Gives each target's share of each pixel, as (targets, pixels)."""
        scores: Array = np.dot(model["weights"], pixels)
        scores -= model["offset"][:, None]
        return scores

    def flops(self, bands: int) -> float:
        """Counts a few dot products."""
        return 8.0 * bands


class AdaptiveCosine(_WhitenedTargets):
    """Adaptive cosine estimator: the target's shape, whatever its brightness.

    The score is sign(uᵀPs) (uᵀPs)² / (sᵀPs · uᵀPu), from −1 to 1.
    """

    def fit(self, background: Background) -> Model:
        """Gives the mean, the whitening factor, and each target's weights Ps / √(sᵀPs)."""
        mean, factor, whitened, dtype = self._whiten(background)
        weights = (factor.T @ whitened / np.linalg.norm(whitened, axis=0)).T
        arrays = {"weights": weights, "mean": mean, "factor": factor}
        return {name: array.astype(dtype) for name, array in arrays.items()}

    def score_targets(self, model: Model, pixels: Array) -> Array:
        """Gives the signed squared cosine of each whitened pixel with each target."""
        centred = pixels - model["mean"][:, None]
        distances = squared_norms(model["factor"], np.zeros_like(model["mean"]), centred)
        along = np.dot(model["weights"], centred)
        tiny = np.finfo(pixels.dtype).tiny
        scores: Array = np.clip(along * np.abs(along) / np.maximum(distances, tiny), -1, 1)
        return scores
