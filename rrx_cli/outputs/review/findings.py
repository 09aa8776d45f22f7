"""All that the page holds of a scene's findings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.outputs.geography import geometries, lon_lat
from rrx_cli.outputs.review.budget import Demand
from rrx_cli.outputs.review.outlines import box_around, trace
from rrx_cli.outputs.review.pictures import Pictures, chip_side
from rrx_cli.outputs.review.spectra import spectra_of
from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array

_EARTH_RADIUS_METRES = 6_371_000


@dataclass(frozen=True)
class Finding:
    record: dict[str, Any]
    """Its fields in the list of objects."""
    runs: Array

    @property
    def peak(self) -> Window:
        return Window(self.record["peak_row"], self.record["peak_col"], 1, 1)

    def demand(self, bands: int, dates: int) -> Demand:
        return Demand(chip_side(box_around(self.runs)), len(self.runs), bands, dates)


@dataclass(frozen=True)
class Imagery:
    """What findings are looked at in. Without the scene there are only the scores."""

    pictures: Pictures
    threshold: float
    scene: Scene | None
    earlier: Mapping[int, Scene]
    """Of a change: the dates that could be opened, by their place in the report, latest first."""

    def look_at(self, finding: Finding) -> dict[str, Any]:
        """Threads may look side by side."""
        number = self._date_before(finding)
        before = None if number is None else self.earlier[number]
        seen = self.pictures.chips(box_around(finding.runs), finding.record["peak_score"], before)
        if self.scene:
            dates, scores = (self.scene, before), self.pictures.scores
            seen |= spectra_of(finding.runs, finding.peak, *dates, scores, self.threshold)
        return seen | ({"before": number} if before else {})

    def _date_before(self, finding: Finding) -> int | None:
        """The latest on which no cloud hid the place."""
        if len(self.earlier) > 1:
            for number, date in self.earlier.items():
                if date.read(finding.peak).complete().count:
                    return number
        return next(iter(self.earlier), None)


def places_of(findings: Sequence[Finding], grid: Grid, most_runs: int) -> list[dict[str, Any]]:
    """Outlines in pixels, and on the Earth where the grid says where that is."""
    traced = [trace(finding.runs, most_runs) for finding in findings]
    exact = geometries(grid, [each.exact for each in traced])
    widened = geometries(grid, [each.widened for each in traced])
    rows, cols = np.array([finding.peak[:2] for finding in findings]).reshape(-1, 2).T + 0.5
    peaks = lon_lat(grid, rows, cols).round(8).T.tolist()
    places = []
    for outlines, geometry, margin, peak in zip(traced, exact, widened, peaks, strict=True):
        place: dict[str, Any] = {"outline": outlines.exact, "outline_step": outlines.step}
        if geometry and margin:
            place |= {"geometry": geometry, "widened_geometry": margin, "peak_lon_lat": peak}
        else:
            place["widened_outline"] = outlines.widened
        places.append(place)
    return places


def pixel_width_metres(grid: Grid) -> float | None:
    """On the ground, in the middle of the scene; close enough for a scale bar."""
    rows, cols = np.full(2, grid.height / 2), grid.width / 2 + np.arange(2)
    lons, lats = np.radians(lon_lat(grid, rows, cols))
    east = ((lons[1] - lons[0] + np.pi) % (2 * np.pi) - np.pi) * np.cos(lats.mean())
    width = float(_EARTH_RADIUS_METRES * np.hypot(east, lats[1] - lats[0]))
    return float(f"{width:.4g}") if width > 0 else None
