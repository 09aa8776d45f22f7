"""The list of objects, as records, CSV and GeoJSON."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rrx_cli.outputs.objects import Objects
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.source import Array
from rrx_cli.text import spreadsheet_safe

TOP_BANDS = 3
FIELDS = (
    *("rank", "pixels", "area_m2", "longitude", "latitude", "row", "col"),
    *("peak_score", "mean_score", "peak_row", "peak_col", "top_bands", "top_band_deviations"),
)
_AT_A_TIME = 5000


@dataclass(frozen=True)
class ObjectTraits:
    """What the scene says about each object's peak pixel. Arrays have one row an object."""

    top_bands: Array
    """The numbers of the bands in which it differs most."""
    deviations: Array
    """By how many standard deviations of the background."""
    extra: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """Further columns by name, as plain numbers, text or None."""


@dataclass(frozen=True)
class ObjectList:
    grid: Grid
    objects: Objects
    traits: ObjectTraits | None = None

    def records(self, start: int, stop: int) -> list[dict[str, Any]]:
        from rrx_cli.outputs.geography import lon_lat, pixel_areas  # PROJ is slow to start

        found, part = self.objects, slice(start, stop)
        rows, cols = found.row[part], found.col[part]
        lons, lats = lon_lat(self.grid, rows + 0.5, cols + 0.5).round(8)
        areas = (pixel_areas(self.grid, rows, cols) * found.pixels[part]).round(4)
        columns = [
            *(found.pixels[part], areas, lons, lats, rows.round(2), cols.round(2)),
            *(found.peak[part], found.mean[part], found.peak_row[part], found.peak_col[part]),
        ]
        records = []
        for index, values in enumerate(zip(*(c.tolist() for c in columns), strict=True), start):
            known = [value if math.isfinite(value) else None for value in values]
            spectral: list[Any] = [[], []]
            if traits := self.traits:
                deviations = [round(value, 2) for value in traits.deviations[index].tolist()]
                spectral = [traits.top_bands[index].tolist(), deviations]
                spectral += [column[index] for column in traits.extra.values()]
            records.append(dict(zip(self._fields, [index + 1, *known, *spectral], strict=True)))
        return records

    @property
    def _fields(self) -> tuple[str, ...]:
        return *FIELDS, *(self.traits.extra if self.traits else ())

    def _batches(self) -> Iterator[list[dict[str, Any]]]:
        for start in range(0, len(self.objects), _AT_A_TIME):
            yield self.records(start, start + _AT_A_TIME)

    def write(self, table_path: Path, geojson_path: Path) -> None:
        from rrx_cli.outputs.geography import geometries, outline

        extra = self.traits.extra.values() if self.traits else ()
        is_ascii = all(str(cell).isascii() for column in extra for cell in column)
        encoding = "utf-8" if is_ascii else "utf-8-sig"  # or Excel would not read it as UTF-8
        with (
            table_path.open(
                "w", encoding=encoding, errors="backslashreplace", newline=""
            ) as table_file,
            geojson_path.open("w") as geojson,
        ):
            table = csv.DictWriter(table_file, self._fields)
            table.writeheader()
            geojson.write('{"type": "FeatureCollection", "features": [')
            for records in self._batches():
                outlines = [outline(self.objects.runs(record["rank"] - 1)) for record in records]
                for record, geometry in zip(records, geometries(self.grid, outlines), strict=True):
                    table.writerow(_as_cells(record))
                    feature = {"type": "Feature", "id": record["rank"], "geometry": geometry}
                    geojson.write(",\n" if record["rank"] > 1 else "\n")
                    geojson.write(json.dumps(feature | {"properties": record}))
            geojson.write("\n]}\n")


def _as_cells(record: dict[str, Any]) -> dict[str, Any]:
    """The lists as text. A leading sign would make a spreadsheet read a formula."""
    pairs = zip(record["top_bands"], record["top_band_deviations"], strict=True)
    return {name: spreadsheet_safe(value) for name, value in record.items()} | {
        "top_bands": " ".join(map(str, record["top_bands"])),
        "top_band_deviations": " ".join(f"b{band}:{value:+g}" for band, value in pairs),
    }
