"""Change as what is left over when a pixel's later spectrum y is predicted from its earlier one x.

    ŷ = gain·x + offset + w(h)·Bz        z = [x, 1, cos Wx/√D, sin Wx/√D]
    r = (y − ŷ) / √((|y| + k)(|ŷ| + k))
    score = rᵀ(C + (tr C / d) I)⁻¹r / (1 + 0.2 h)

The linear part is the chronochrome of Schaum and Stocker (1997). Whatever happened to the whole
scene is learnt, and so is not change. r is close to log(y / ŷ), so that dark ground counts as much
as bright. h is the pixel's RX score in the earlier date, a band: the fit has seen few pixels with
a high one, so they get the plain gain and offset, and must differ by more.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.detectors.base import Array, Background, Detector, Model
from rrx_cli.detectors.fourier import feature_chunks, feature_projections, random_frequencies

# The fit keeps the pixels that it predicts best, so that a burn or flood does not teach it.
_KEPT_SHARE, _ROUNDS = 0.6, 5
_MOST_COMPONENTS = 32
_PIXELS_A_PREDICTOR = 20
# In spreads. A hot pixel in the sample would otherwise decide every covariance.
_FARTHEST = 10
# k, as a share of the band's median.
_DARK_SHARE = 0.1
_RARE, _RARITY_WEIGHT = 10.0, 0.2
# Dates that are all but identical have no noise to measure change against.
_LEAST_VARIANCE, _LEAST_MEDIAN = 1e-4, 0.2


@dataclass(frozen=True)
class ChangeDetector(Detector):
    """Gets the earlier date's bands and then the later's, each centred and over its spread."""

    before_bands: int
    features: int
    """D; 0 for the linear form."""
    ridge: float
    sigma_scale: float

    def fit(self, background: Background) -> Model:
        raise NotImplementedError("ratios need each band's zero, which `fit_sample` takes")

    def fit_sample(self, sample: Array, zeros: Array, seed: int) -> Model:
        """`sample` is in random order. `zeros` is what a physical 0 has become in each band."""
        x, y = np.split(sample, [self.before_bands])
        model = _components(x) | _ratio_scale(y, zeros[self.before_bands :])
        model["counterparts"] = _counterparts(x, y)
        components = model["basis"] @ x
        model["frequencies"] = self._frequencies(components, seed)
        predictors = _predictors(components, model["frequencies"])
        rarity = _rarity(model, components)
        plain = x[model["counterparts"]]
        kept = _lowest(np.square(_centred(y - plain)).sum(axis=0))
        for _ in range(_ROUNDS):
            model |= _gain_and_offset(plain[:, kept], y[:, kept])
            baseline = plain * model["gain"] + model["offset"]
            weights = self._regress(predictors[:, kept], (y - baseline)[:, kept], len(components))
            residuals = _ratios(model, y, baseline + _trust(rarity) * (weights @ predictors))
            model |= _whitening(residuals[:, kept])
            kept = _lowest(np.square(model["whitening"] @ residuals).sum(axis=0))
        linear, constant, fourier = np.split(weights, [len(components), len(components) + 1], 1)
        fourier = fourier / np.sqrt(max(len(model["frequencies"]), 1))
        model |= {"linear": linear, "constant": constant, "fourier": fourier}
        model = {k: v.astype(np.float32) if v.dtype.kind == "f" else v for k, v in model.items()}
        scores = self.score(model | {"median": np.float32(1)}, sample.astype(np.float32))
        return model | {"median": np.array(max(np.median(scores), _LEAST_MEDIAN), np.float32)}

    def _frequencies(self, components: Array, seed: int) -> Array:
        bands, pixels = components.shape
        count = min(self.features, pixels // (5 * _PIXELS_A_PREDICTOR))
        distances = np.linalg.norm(components - np.roll(components, 1, axis=1), axis=0)
        sigma = float(np.median(distances[distances > 0])) if distances.any() else 1.0
        return random_frequencies(count, bands, self.sigma_scale * sigma, seed)

    def _regress(self, predictors: Array, targets: Array, linear: int) -> Array:
        products = predictors @ predictors.T / predictors.shape[1]
        ridge = np.full(len(products), self.ridge)
        ridge[:linear] = min(self.ridge, 1e-4)
        crossed = predictors @ targets.T / predictors.shape[1]
        return np.asarray(np.linalg.solve(products + np.diag(ridge), crossed).T)

    def score(self, model: Model, pixels: Array) -> Array:
        """In multiples of the median score."""
        residuals, rarity = self._residuals(model, pixels)
        whitened = model["whitening"] @ residuals
        scores: Array = np.einsum("ij,ij->j", whitened, whitened)
        scores /= (1 + _RARITY_WEIGHT * rarity) * model["median"]
        return scores

    def deviations(self, model: Model, pixels: Array) -> Array:
        """How far each later band lies above its prediction, in its usual errors."""
        return np.asarray(self._residuals(model, pixels)[0] / model["usual_error"])

    def _residuals(self, model: Model, pixels: Array) -> tuple[Array, Array]:
        x, y = pixels[: self.before_bands], pixels[self.before_bands :]
        components = model["basis"] @ x
        rarity = _rarity(model, components)
        predicted = model["linear"] @ components
        predicted += model["constant"]
        if len(model["frequencies"]):
            predicted += feature_projections(model["frequencies"], model["fourier"], components)
        predicted *= _trust(rarity)
        predicted += x[model["counterparts"]] * model["gain"]
        predicted += model["offset"]
        return _ratios(model, y, predicted), rarity

    def dtype(self, model: Model) -> type[np.floating[Any]]:
        return np.float32

    def flops(self, bands: int) -> float:
        return bands * (bands / 2 + 200) + self.features * (2.0 * bands + 200)

    def memory(self, bands: int) -> int:
        return 8 * (bands**2 + 4 * (2 * self.features) ** 2)


def _centred(values: Array) -> Array:
    return np.asarray(values - np.median(values, axis=1, keepdims=True))


def _lowest(scores: Array) -> Array:
    return np.asarray(scores <= np.quantile(scores, _KEPT_SHARE))


def _components(x: Array) -> dict[str, Array]:
    """The leading principal components, which predict as well as hundreds of bands."""
    near = x.clip(-_FARTHEST, _FARTHEST)
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.cov(near)))
    count = min(_MOST_COMPONENTS, max(x.shape[1] // _PIXELS_A_PREDICTOR, 1))
    variances, basis = variances[::-1][:count], vectors.T[::-1][:count]
    return {"basis": basis, "precision": 1 / (np.maximum(variances, 0) + 1e-3) / len(basis)}


def _rarity(model: Model, components: Array) -> Array:
    return np.asarray(model["precision"] @ np.square(components))


def _trust(rarity: Array) -> Array:
    return np.asarray(1 / (1 + np.square(np.minimum(rarity / _RARE, 1e6))))


def _counterparts(x: Array, y: Array) -> Array:
    """For each later band the earlier one in its place, unless another resembles it far more."""
    earlier, later = (_centred(each).clip(-_FARTHEST, _FARTHEST) for each in (x, y))
    lengths = np.outer(np.linalg.norm(later, axis=1), np.linalg.norm(earlier, axis=1))
    unexplained = 1 - (later @ earlier.T / np.where(lengths, lengths, 1)).clip(0, 1) ** 2
    best = unexplained.argmin(axis=1)
    if len(x) != len(y):
        return np.asarray(best)
    is_far_better = unexplained.min(axis=1) < unexplained.diagonal() / 2
    return np.where(is_far_better, best, np.arange(len(y)))


def _predictors(components: Array, frequencies: Array) -> Array:
    linear, count = len(components), len(frequencies)
    predictors = np.ones((linear + 1 + 2 * count, components.shape[1]))
    predictors[:linear] = components
    for span, features in feature_chunks(frequencies, components) if count else ():
        predictors[linear + 1 :, span] = features / np.sqrt(count)
    return predictors


def _gain_and_offset(x: Array, y: Array) -> dict[str, Array]:
    """From the ratio of the spreads. A regression would find no gain where both are noise."""
    earlier, later = x.std(axis=1, keepdims=True), y.std(axis=1, keepdims=True)
    varies = np.minimum(earlier, later) > 1e-6
    gain = np.where(varies, later / np.where(varies, earlier, 1), 1)
    return {"gain": gain, "offset": (y - gain * x).mean(axis=1, keepdims=True)}


def _ratio_scale(y: Array, zeros: Array) -> dict[str, Array]:
    values = y - zeros[:, None]
    dark = _DARK_SHARE * np.median(np.abs(values), axis=1, keepdims=True)
    # Ratios mean nothing in a band of both signs. A large k makes them plain differences.
    is_signed = np.quantile(values, 0.05, axis=1, keepdims=True) < -dark
    dark = np.where(is_signed, 100 * dark + _FARTHEST, np.maximum(dark, _DARK_SHARE))
    ratios = (y / np.sqrt((np.abs(values) + dark) * (np.abs(zeros[:, None]) + dark))).clip(-9, 9)
    spreads = np.maximum(ratios.std(axis=1), 0.1 / (np.abs(zeros) + dark[:, 0]))[:, None]
    # Halfway between one unit for all bands and one for each.
    return {"zero": zeros[:, None], "dark": dark, "unit": np.sqrt(spreads * spreads.mean())}


def _ratios(model: Model, observed: Array, predicted: Array) -> Array:
    first, second = observed - model["zero"], predicted - model["zero"]
    for level in (first, second):
        np.abs(level, out=level)
        level += model["dark"]
    first *= second
    np.sqrt(first, out=first)
    first *= model["unit"]
    return np.asarray(np.divide(np.subtract(observed, predicted, out=second), first, out=first))


def _whitening(residuals: Array) -> dict[str, Array]:
    """The ridge is large: without it, noise in the weakest bands outscores real change."""
    bands, count = residuals.shape
    covariance = residuals @ residuals.T / count
    covariance += max(np.trace(covariance) / bands, _LEAST_VARIANCE) * np.eye(bands)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    return {"whitening": whitening, "usual_error": np.sqrt(covariance.diagonal())[:, None]}
