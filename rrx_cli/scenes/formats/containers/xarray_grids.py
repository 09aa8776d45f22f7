"""What stackstac and rioxarray mean by their coordinates, after xarray has cropped or thinned."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from affine import Affine

from rrx_cli.errors import InputError
from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable, numbers_of
from rrx_cli.scenes.formats.containers.placement import even_step
from rrx_cli.scenes.grid import ControlPoint, apply
from rrx_cli.scenes.json_files import parse_json
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array


def stackstac_centres(
    catalog: Catalog, variable: Variable, xs: Array, ys: Array, mapped: Affine | None
) -> tuple[Array, Array]:
    """stackstac labels a pixel by its top-left corner, unless it was told otherwise.

    `mapped` is the transform of the grid mapping, which rioxarray may have added since.
    """
    attributes = {**variable.inherited, **variable.attributes}
    has_epsg = any(not each.shape for each in catalog.named("epsg"))
    if not has_epsg and not {"resolution", "resolution_xy", "spec"} & attributes.keys():
        return xs, ys
    stated = numbers_of(attributes.get("transform"))
    if stated is not None and len(stated) >= 6:
        dx, _, left, _, dy, top = stated[:6]
    elif has_epsg and mapped:
        dx, _, left, _, dy, top = mapped[:6]
    elif has_epsg:  # xarray dropped the attributes; stackstac snaps its bounds to the resolution
        dx, dy, left, top = abs(xs[1] - xs[0]), -abs(ys[1] - ys[0]), 0, 0
    else:
        return xs, ys
    if dx and dy and _are_whole((xs - left) / dx) and _are_whole((ys - top) / dy):
        return xs + dx / 2, ys + dy / 2
    return xs, ys


def _are_whole(numbers: Array) -> bool:
    return bool(np.abs(numbers - np.round(numbers)).max() < 0.01)


def kept_pixels(cols: Array, rows: Array) -> Affine | None:
    """From this file's pixels to the original's, if these are centres of the original's pixels."""
    across, down = even_step(cols), even_step(rows)
    if not (across and down and _are_whole(cols - 0.5) and _are_whole(rows - 0.5)):
        return None
    if min(cols.min(), rows.min()) < 0:
        return None
    return Affine(across, 0, cols[0] - across / 2, 0, down, rows[0] - down / 2)


def rioxarray_points(stated: object, path: str, kept: Affine | None) -> list[ControlPoint]:
    """From the GeoJSON in the attribute `gcps`."""
    name = f"{paths.shown(path)}: the attribute 'gcps'"
    points = []
    try:
        for feature in parse_json(str(stated), name)["features"]:
            col, row = (float(feature["properties"][key]) for key in ("col", "row"))
            place: Sequence[float | None] = feature["geometry"]["coordinates"]
            x, y, z = (float(value or 0) for value in [*place, 0][:3])
            col, row = apply(~kept, col, row) if kept else (col, row)
            points.append(ControlPoint(row, col, x, y, z))
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{name} is not a list of control points") from None
    return [point for point in points if np.isfinite(point).all()]
