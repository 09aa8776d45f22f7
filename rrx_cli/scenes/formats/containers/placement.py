"""A grid, and the ways in which a container's coordinates give one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from rrx_cli.scenes.formats.containers.catalog import Variable
from rrx_cli.scenes.grid import ControlPoint, Grid, apply
from rrx_cli.scenes.source import Array

_CONTROL_LINES = 16


@dataclass(frozen=True)
class Placement:
    grid: Grid
    bottom_up: bool = False
    """Whether the stored rows must be reversed to lie on the grid."""


def lattice(size: int) -> list[int]:
    return sorted({round(value) for value in np.linspace(0, size - 1, _CONTROL_LINES).tolist()})


def even_step(values: Array) -> float | None:
    step = float(values[-1] - values[0]) / (len(values) - 1)
    error = np.abs(values - values[0] - step * np.arange(len(values))).max()
    return step if error < 0.1 * abs(step) else None


def from_centres(xs: Array, ys: Array, crs: CRS | None, stated: Affine | None) -> Placement:
    """From the centres of the columns and of the rows. `stated` has more digits, if it agrees."""
    shape = len(ys), len(xs)
    bottom_up = bool(ys[-1] > ys[0])
    ys = ys[::-1] if bottom_up else ys
    dx, dy = even_step(xs), even_step(ys)
    if not dx or not dy:
        points = tuple(
            ControlPoint(row + 0.5, col + 0.5, float(xs[col]), float(ys[row]))
            for row in lattice(shape[0])
            for col in lattice(shape[1])
        )
        return Placement(Grid(*shape, gcps=points, gcp_crs=crs), bottom_up)
    found = Grid(*shape, Affine(dx, 0, xs[0] - dx / 2, 0, dy, ys[0] - dy / 2), crs)
    return Placement(_preferring(stated, found), bottom_up)


def from_points(points: Sequence[ControlPoint], grid: Grid, stated: Affine | None) -> Grid:
    """The transform that the points lie on, as those of a rotated grid do; else the points."""
    rows, cols, xs, ys, _ = np.array(points).T
    pixels = np.column_stack([cols, rows, np.ones(len(rows))])
    fitted = Affine(*np.linalg.lstsq(pixels, np.column_stack([xs, ys]))[0].T.ravel().tolist())

    def error(transform: Affine) -> float:
        found_cols, found_rows = apply(~transform, xs, ys)
        return float(np.hypot(found_cols - cols, found_rows - rows).max())

    for transform in stated, fitted:
        if transform and transform.determinant and error(transform) < 0.1:
            return replace(grid, transform=transform)
    return Grid(*grid.shape, gcps=tuple(points), gcp_crs=grid.crs)


def _preferring(stated: Affine | None, found: Grid) -> Grid:
    exact = replace(found, transform=stated)
    return exact if stated and exact.lies_on(found) else found


def sampled_points(x: Variable, y: Variable, by_rows: bool) -> list[ControlPoint]:
    """A lattice of points from two images of coordinates, without those that are fill."""
    points = []
    for outer in lattice(x.shape[0]):
        xs, ys = x.unpacked((outer,)), y.unpacked((outer,))
        for inner in lattice(x.shape[1]):
            if abs(xs[inner]) < 1e9 and abs(ys[inner]) < 1e9:
                row, col = (outer, inner) if by_rows else (inner, outer)
                points.append(
                    ControlPoint(row + 0.5, col + 0.5, float(xs[inner]), float(ys[inner]))
                )
    return points


def in_degrees(variable: Variable, direction: str) -> bool:
    """`direction` is n or e. Plain 'degrees' are those of a rotated pole."""
    return bool(
        re.match(f"degrees?[_ ]?{direction}", str(variable.attributes.get("units")).lower())
    )
