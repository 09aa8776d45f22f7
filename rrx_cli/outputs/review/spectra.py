"""A finding's spectrum, and the background around it."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from rrx_cli.outputs.review.reading import physical_values
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array

_REACH_PIXELS = 16
_FEWEST_BACKGROUND_PIXELS = 20
_BACKGROUND_PERCENTILES = {"low": 5, "median": 50, "high": 95}


def describe_bands(scene: Scene) -> dict[str, Any]:
    wavelengths = [band.wavelength for band in scene.bands]
    quantities = {band.quantity for band in scene.bands}
    return {
        "numbers": [index + 1 for index in scene.indexes],
        "count": len(scene.source.bands),
        "names": [band.name for band in scene.bands],
        "wavelengths": wavelengths if all(wavelengths) else None,
        "quantity": quantities.pop() if len(quantities) == 1 else None,
    }


def spectra_at(
    peak: Window, edge: Window, scene: Scene, earlier: Scene | None, scores: Layer, threshold: float
) -> dict[str, Any]:
    """Of the peak pixel. A finding that fills the peak's surroundings is read at its edge too."""
    spectrum = physical_values(scene, peak).ravel()
    if not np.isfinite(spectrum).all():
        return {}
    background = _background(peak, scene, scores, threshold)
    if background.shape[1] < _FEWEST_BACKGROUND_PIXELS:
        background = np.hstack([background, _background(edge, scene, scores, threshold)])
    curves = {}
    if background.size:
        levels = np.percentile(background, list(_BACKGROUND_PERCENTILES.values()), axis=1)
        curves = dict(zip(_BACKGROUND_PERCENTILES, levels, strict=True))
    if earlier and _has_same_bands(earlier, scene):
        curves["before"] = physical_values(earlier, peak).ravel()
    return {
        "spectrum": [float(f"{value:.7g}") for value in spectrum],
        "curves": {
            name: packed(curve) for name, curve in curves.items() if np.isfinite(curve).all()
        },
    }


def _background(around: Window, scene: Scene, scores: Layer, threshold: float) -> Array:
    """The spectra of the nearby pixels that were scored and not flagged, as (bands, pixels)."""
    window = around.grown(_REACH_PIXELS).clipped(scene.grid.window)
    values = physical_values(scene, window)
    background: Array = values[:, (scores.read(window) <= threshold) & ~np.isnan(values[0])]
    return background


def _has_same_bands(earlier: Scene, scene: Scene) -> bool:
    if len(earlier.bands) != len(scene.bands):
        return False
    pairs = ((a.wavelength, b.wavelength) for a, b in zip(earlier.bands, scene.bands, strict=True))
    return all(abs(one / other - 1) < 0.05 for one, other in pairs if one and other)


def packed(curve: Array) -> list[Any]:
    """A curve that is only drawn: its range, and 16 bits a value in base64."""
    low, high = float(curve.min()), float(curve.max())
    levels = np.round((curve - low) / (high - low or 1) * 65535).astype("<u2")
    return [float(f"{low:.6g}"), float(f"{high:.6g}"), base64.b64encode(levels.tobytes()).decode()]
