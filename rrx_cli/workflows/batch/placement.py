"""When and roughly where a scene was taken, without reading its pixels."""

from __future__ import annotations

import math
from contextlib import closing

import numpy as np

from rrx_cli.engine.runner import running_locally
from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.outputs.geography import lon_lat
from rrx_cli.scenes.acquisition import acquisition_time
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.opening import open_scene
from rrx_cli.settings import Settings
from rrx_cli.workflows.batch.entry import Placement
from rrx_cli.workflows.batch.found import Found

_POINTS_A_SIDE = 9
# For edges that bulge between the points.
_RADIUS_MARGIN = 1.1


def place_scene(found: Found, settings: Settings) -> Placement:
    with (
        running_locally(settings.run, Feedback()),
        closing(open_scene(found.typed, settings.scene, Feedback())) as scene,
    ):
        acquired, circle = acquisition_time(scene), _circle_around(scene.source.grid)
    if not acquired:
        raise InputError(
            f"{found.key} has no acquisition time, so --since cannot put it in order. Its metadata "
            "states none; put the date in its name, as 20260611, 2026-06-11 or 2026162."
        )
    where = (list(found.typed), list(found.files)) if found.is_local else ([], [])
    return Placement(acquired.isoformat().replace("+00:00", "Z"), circle, *where)


def may_overlap(one: Placement, other: Placement) -> bool:
    """False only if both have a place on the Earth, and they lie apart."""
    if not one.circle or not other.circle:
        return True
    reach = one.circle[2] + other.circle[2]
    return _degrees_between(*one.circle[:2], *other.circle[:2]) <= reach


def _circle_around(grid: Grid) -> list[float] | None:
    """A circle, unlike a box, needs no care at the antimeridian or a pole."""
    shares = np.linspace(0, 1, _POINTS_A_SIDE)
    rows, cols = np.meshgrid(shares * grid.height, shares * grid.width)
    points = lon_lat(grid, rows.ravel(), cols.ravel()).T
    if np.isnan(points).any():
        return None
    centre = points[len(points) // 2].tolist()
    radius = max(_degrees_between(*centre, *point) for point in points.tolist())
    return [*centre, radius * _RADIUS_MARGIN]


def _degrees_between(*degrees: float) -> float:
    """Along the great circle through two pairs of longitude and latitude (the haversine)."""
    lon, lat, other_lon, other_lat = map(math.radians, degrees)
    north, east = math.sin((other_lat - lat) / 2), math.sin((other_lon - lon) / 2)
    haversine = north**2 + math.cos(lat) * math.cos(other_lat) * east**2
    return math.degrees(2 * math.asin(math.sqrt(min(haversine, 1))))
