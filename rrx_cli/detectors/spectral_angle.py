"""The spectral angle mapper, as a cosine so that high is alike: xᵀt / (‖x‖ ‖t‖)."""

from __future__ import annotations

import numpy as np

from rrx_cli.detectors.base import Abilities, Array, Background, Model, TargetDetector
from rrx_cli.errors import FitError


class SpectralAngle(TargetDetector):
    """Cosine of the spectral angle to the target; it ignores the background."""

    _abilities = Abilities(fits_background=False)

    def fit(self, background: Background) -> Model:
        """Gives each target's direction, and where a spectrum of zeros lies."""
        origin = background.origin()
        means = np.column_stack([examples.mean(axis=1) for examples in background.targets()])
        spectra = means - origin[:, None]
        if not (np.abs(spectra) > 1e-12 * np.abs(origin).max()).any(axis=0).all():
            raise FitError("a target of zeros has no direction, so no angle to it exists")
        return {"origin": origin, "directions": unit_length(spectra).T}

    def score_targets(self, model: Model, pixels: Array) -> Array:
        """Gives the cosine of each pixel's angle to each target."""
        spectra = pixels - model["origin"][:, None]
        cosines: Array = np.dot(model["directions"], spectra) / _lengths(spectra)
        return cosines

    def flops(self, bands: int) -> float:
        """Counts a length and a few dot products."""
        return 16.0 * bands


def unit_length(spectra: Array) -> Array:
    """Scales each column to length 1. A spectrum of zeros has no direction, and stays zero."""
    return spectra / _lengths(spectra)


def _lengths(spectra: Array) -> Array:
    lengths: Array = np.sqrt(np.einsum("ij,ij->j", spectra, spectra))
    return np.where(lengths > 0, lengths, 1)
