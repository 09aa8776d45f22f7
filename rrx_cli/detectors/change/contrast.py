"""Local contrast: how a pixel's residual differs from the mean residual around it.

Haze, thin cloud and their shadows are smooth, and drop out. A clearing or a building stays.
"""

from __future__ import annotations

import numpy as np

from rrx_cli.detectors.base import Array, Model
from rrx_cli.detectors.change.box_means import trimmed, valid_mean
from rrx_cli.detectors.change.residuals import best_predicted, fit_whitening, median_of, norms

HALO = 4


def local_residuals(residuals: Array) -> Array:
    """(bands, rows, columns) with the halo and NaN at nodata; the result has no halo."""
    return np.asarray(trimmed(residuals, HALO) - valid_mean(residuals, 2 * HALO + 1))


def fit_contrast(sample: Array) -> Model:
    """From local residuals, as (bands, pixels)."""
    kept = best_predicted(np.square(sample).sum(axis=0))
    whitening = fit_whitening(sample[:, kept])["whitening"]
    whitening = whitening / np.sqrt(median_of(norms(whitening, sample)))
    return {"whitening": whitening.astype(np.float32)}


def contrast_scores(model: Model, residuals: Array) -> Array:
    """In multiples of their median. `residuals` come with the halo, and the scores have none."""
    own = trimmed(residuals, HALO)
    # The pixel must have changed itself, or a ring around every strong change would score too.
    local, plain = (
        norms(model["whitening"], each.reshape(len(own), -1))
        for each in (local_residuals(residuals), own)
    )
    return np.asarray(np.minimum(local, plain).reshape(own.shape[1:]))
