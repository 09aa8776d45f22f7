"""A scene as a picture: which bands to show, and how to stretch them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array

NATURAL = "natural colour"
_NATURAL_NM = (665, 560, 480)
_NATURAL_NAMES = (("red", "b4", "b04"), ("green", "b3", "b03"), ("blue", "b2", "b02"))


def colour_bands(scene: Scene) -> tuple[list[int], str]:
    """Which of the scene's bands to show as red, green and blue, and what to call that."""
    bands = scene.bands
    wavelengths = np.array([band.wavelength or np.inf for band in bands])
    nearest = [int(np.abs(wavelengths - wanted).argmin()) for wanted in _NATURAL_NM]
    if (np.abs(wavelengths[nearest] - _NATURAL_NM) < 45).all():
        return nearest, NATURAL
    names = [(band.name or "").lower().rpartition("_")[2] for band in bands]
    named = [next((names.index(n) for n in each if n in names), -1) for each in _NATURAL_NAMES]
    if min(named) >= 0 and ("red" in names or _has_red_as_b4(set(names))):
        return named, NATURAL
    spread = [0, 1, 2] if len(bands) in (3, 4) else [len(bands) * n // 6 for n in (4, 2, 1)]
    return spread, "bands " + ", ".join(str(scene.indexes[n] + 1) for n in spread)


def _has_red_as_b4(names: set[str]) -> bool:
    """As Sentinel-2 and Landsat 8 do. Landsat 7 counts from a blue B1 to a panchromatic B8."""
    if names & {"b8a", "b08"}:
        return True
    return "b8" in names and ("b1" not in names or bool(names & {"b9", "b11", "b12"}))


@dataclass(frozen=True)
class Stretch:
    """From the values of three bands to colours. Pictures that share one can be compared."""

    low: Array
    span: Array

    @classmethod
    def of(cls, picture: Array, natural: bool) -> Stretch:
        """`picture` is (3, ...), with NaN at nodata."""
        colours = picture[:, ~np.isnan(picture).any(axis=0)].T
        if not len(colours):
            return cls(np.zeros(3), np.ones(3))
        low, high = np.percentile(colours, (1, 99), axis=0)
        span = high - low
        if natural:  # one gain keeps the hues; each band's own low takes the haze off
            span = np.full(3, 1.2 * span.max())
            low -= 0.03 * span
        return cls(low, np.where(span, span, 1))

    def rgba(self, picture: Array) -> Array:
        """(rows, columns, 4) in bytes, transparent at nodata."""
        valid = ~np.isnan(picture).any(axis=0)
        image = np.zeros((*valid.shape, 4), np.uint8)
        image[..., 3] = 255 * valid
        image[valid, :3] = 255 * np.clip((picture[:, valid].T - self.low) / self.span, 0, 1) ** 0.7
        return image
