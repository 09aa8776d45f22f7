"""Cuts polygons at the antimeridian and closes them over the poles, as RFC 7946 asks.

Rings are broken wherever they meet the border of the map, from -180 to 180 and pole to pole. With
the inside on its left, each piece is then joined to the next one anticlockwise along that border.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rrx_cli.scenes.source import Array
from rrx_cli.scenes.vectors.curves import unwrapped

# Anticlockwise from the south-west corner. No step is so long that a reader could take it the
# other way round the Earth.
_BORDER = np.array(
    [(lon, -90) for lon in range(-180, 181, 90)] + [(lon, 90) for lon in range(180, -181, -90)],
    float,
)
_PERIMETER = 1080


def meets_border(ring: Array) -> bool:
    lons, lats = ring.T
    west, east = lons.min(), lons.max()
    return bool(east - west > 180 or west <= -180 or east >= 180 or np.abs(lats).max() >= 90)


def cut_polygon(rings: Sequence[Array]) -> list[list[Array]]:
    """The outer ring comes first. Each has the inside on its left, and no edge of 180° or more."""
    arcs: list[Array] = []
    whole = []
    for ring in rings:
        pieces, is_broken = _arcs(unwrapped(ring))
        if is_broken:
            arcs += pieces
        else:
            whole += pieces
    polygons = [[ring] for ring in _joined(arcs)] + [[r] for r in whole if signed_area(r) > 0]
    polygons = polygons or [[np.vstack([_BORDER, _BORDER[0]])]]
    for hole in (ring for ring in whole if signed_area(ring) < 0):
        point = (hole[0] + hole[1]) / 2  # a corner may touch the outer ring
        next((each for each in polygons if _holds(each[0], point)), polygons[0]).append(hole)
    return polygons


def signed_area(ring: Array) -> float:
    """Positive for a ring that runs anticlockwise."""
    xs, ys = (ring - ring[0]).T
    return float(xs[:-1] @ ys[1:] - xs[1:] @ ys[:-1]) / 2


def _arcs(ring: Array) -> tuple[list[Array], bool]:
    """The runs of edges that lie inside the map, and whether the ring is broken at all."""
    ring = _with_crossings(ring)
    starts, ends = ring[:-1], ring[1:]
    turns = np.floor(((starts[:, 0] + ends[:, 0]) / 2 + 180) / 360)
    starts, ends = (xy - np.outer(turns, (360, 0)) for xy in (starts, ends))
    kept = ~((starts == ends) & (np.abs(starts) == (180, 90))).any(axis=1)
    continues = kept & np.roll(kept, 1) & (np.abs(starts - np.roll(ends, 1, axis=0))[:, 0] < 180)
    if continues.all():
        return [np.vstack([starts, starts[0]])], False
    order = np.roll(np.arange(len(starts)), -int(np.argmin(continues)))
    runs = np.split(order, np.flatnonzero(~continues[order])[1:])
    return [np.vstack([starts[run], ends[run[-1]]]) for run in runs if kept[run[0]]], True


def _with_crossings(ring: Array) -> Array:
    """With a point wherever an edge crosses the antimeridian."""
    west, east = np.sort([ring[:-1, 0], ring[1:, 0]], axis=0)
    lines = np.floor((west + 180) / 360) * 360 + 180
    edges = np.flatnonzero((west < lines) & (lines < east))
    starts, along = ring[edges], ring[edges + 1] - ring[edges]
    lats = starts[:, 1] + along[:, 1] * (lines[edges] - starts[:, 0]) / along[:, 0]
    return np.insert(ring, edges + 1, np.column_stack([lines[edges], lats]), axis=0)


def _along_border(point: Array) -> float:
    lon, lat = point.tolist()
    if lat == -90 or lon == 180:
        return float(lon + 180 + lat + 90)
    return float(540 + 180 - lon + 90 - lat)


def _joined(arcs: list[Array]) -> list[Array]:
    starts = np.array([_along_border(arc[0]) for arc in arcs])
    posts = np.array([_along_border(point) for point in _BORDER])
    rings, unused = [], set(range(len(arcs)))
    while unused:
        index, parts = min(unused), []
        while index in unused:
            unused.remove(index)
            end = _along_border(arcs[index][-1])
            parts.append(arcs[index])
            to_starts, to_posts = (starts - end) % _PERIMETER, (posts - end) % _PERIMETER
            index = int(to_starts.argmin())
            passed = [n for n in np.argsort(to_posts) if 0 < to_posts[n] < to_starts[index]]
            parts.append(_BORDER[passed])
        rings.append(np.vstack([*parts, parts[0][0]]))
    return [ring for ring in rings if signed_area(ring) > 0]


def _holds(ring: Array, point: Array) -> bool:
    (x0, y0), (x1, y1) = (ring[:-1] - point).T, (ring[1:] - point).T
    crossed = ((y0 > 0) != (y1 > 0)) & ((x0 * y1 - x1 * y0 > 0) == (y1 > y0))
    return bool(np.count_nonzero(crossed) % 2)
