"""A finding's spectrum, and the background around it."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from rrx_cli.outputs.rasters import flagged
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


def spectra_of(
    runs: Array, peak: Window, scene: Scene, earlier: Scene | None, scores: Layer, threshold: float
) -> dict[str, Any]:
    """The mean of the finding's pixels near its peak: it finds others better than the peak does."""
    window = _around(peak, scene)
    values = physical_values(scene, window)
    own = _pixels_of(runs, window) & ~np.isnan(values[0])
    if not own.any():
        return {}
    background = _background(values, scores.read(window), threshold)
    if background.shape[1] < _FEWEST_BACKGROUND_PIXELS:  # a large finding fills the window
        topmost = runs[runs["row"].argmin()]
        edge = _around(Window(int(topmost["row"]), int(topmost["start"]), 1, 1), scene)
        background = _background(physical_values(scene, edge), scores.read(edge), threshold)
    curves = {}
    if background.size:
        levels = np.percentile(background, list(_BACKGROUND_PERCENTILES.values()), axis=1)
        curves = dict(zip(_BACKGROUND_PERCENTILES, levels, strict=True))
    if earlier and _has_same_bands(earlier, scene):
        before = physical_values(earlier, window)[:, own]
        if (before := before[:, ~np.isnan(before[0])]).size:
            curves["before"] = before.mean(axis=1)
    return {
        "spectrum": [float(f"{value:.7g}") for value in values[:, own].mean(axis=1)],
        "spectrum_pixels": int(own.sum()),
        "curves": {name: packed(curve) for name, curve in curves.items()},
    }


def _around(pixel: Window, scene: Scene) -> Window:
    return pixel.grown(_REACH_PIXELS).clipped(scene.grid.window)


def _pixels_of(runs: Array, window: Window) -> Array:
    pixels = np.zeros((window.height, window.width), bool)
    near = runs[(runs["row"] >= window.row) & (runs["row"] < window.rows.stop)]
    for row, start, stop in near[["row", "start", "stop"]].tolist():
        pixels[row - window.row, max(start - window.col, 0) : max(stop - window.col, 0)] = True
    return pixels


def _background(values: Array, scores: Array, threshold: float) -> Array:
    """The spectra of the pixels that were scored and not flagged, as (bands, pixels)."""
    background: Array = values[:, ~(flagged(scores, threshold) | np.isnan(scores + values[0]))]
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
