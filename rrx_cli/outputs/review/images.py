"""Arrays as pictures that a page holds within itself."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np
import rasterio
from rasterio.io import MemoryFile

from rrx_cli.scenes.formats.gdal import open_dataset
from rrx_cli.scenes.source import Array

_NODATA_GREY = 128
_SCORE_LEVELS = 63
# From black through purple and orange to pale yellow: lightness alone tells the order.
_RAMP = np.array([(0, 0, 4), (87, 16, 110), (188, 55, 84), (249, 142, 9), (252, 255, 164)])
_LEVELS = np.linspace(0, len(_RAMP) - 1, _SCORE_LEVELS)
_SCORE_COLOURS = np.array(
    [(0, 0, 0, 0)]
    + [[*(np.interp(at, range(len(_RAMP)), part) for part in _RAMP.T), 255] for at in _LEVELS]
).astype(np.uint8)


def colour_image(rgba: Array, most_bytes: int | None = None) -> str:
    """A PNG; or a JPEG, with nodata in grey, if that would be too large."""
    planes = np.moveaxis(rgba, 2, 0)
    image = _encoded(planes[:3] if planes[3].all() else planes, "PNG")
    if most_bytes is None or len(image) <= most_bytes:
        return image
    opaque = np.where(planes[3] > 0, planes[:3], _NODATA_GREY).astype(np.uint8)
    image = _encoded(opaque, "JPEG", quality=85)
    return image if len(image) <= most_bytes else _encoded(opaque, "JPEG", quality=60)


def score_image(scores: Array, low: float, high: float, most_bytes: int | None = None) -> str:
    share = np.clip((scores.astype(float) - low) / (high - low if high > low else 1), 0, 1)
    levels = np.nan_to_num(1 + np.sqrt(share) * (_SCORE_LEVELS - 1)).round().astype(np.uint8)
    if most_bytes is not None:
        return colour_image(_SCORE_COLOURS[levels], most_bytes)
    return _encoded(levels[None], "PNG", dict(enumerate(map(tuple, _SCORE_COLOURS.tolist()))))


def _encoded(planes: Array, driver: str, palette: Any = None, **options: Any) -> str:
    layout = dict(zip(("count", "height", "width"), planes.shape, strict=True))
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), MemoryFile() as file:
        with open_dataset(file.name, "w", driver=driver, dtype="uint8", **layout, **options) as out:
            out.write(planes)
            if palette:
                out.write_colormap(1, palette)
        return f"data:image/{driver.lower()};base64,{base64.b64encode(file.read()).decode()}"
