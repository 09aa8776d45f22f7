"""`Scene`: the one interface to any input, and the rules for valid pixels."""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.source import Array, Band, Source, both, fill_in, in_intervals
from rrx_cli.scenes.views.decoded import decoded_bytes, decoded_once
from rrx_cli.scenes.views.exclusion import excluded

FILL, CLOUDS, EXCLUDED, OUTSIDE = "fill", "clouds", "excluded", "outside_area"


@dataclass(frozen=True)
class Block:
    window: Window
    data: Array
    """Stored values as (bands, rows, columns), before scale and offset."""
    live: Array
    """For each band, whether it has any data in this block."""
    valid: Array | None
    """The pixels that are valid in all the live bands; None for every pixel."""
    left_out: Mapping[str, int]
    """How many pixels with data each further rule took."""

    def complete(self) -> Block:
        """The block as one that needs every band, live here or not."""
        if self.live.all():
            return self
        return replace(self, valid=np.zeros(self.data.shape[1:], bool), left_out={})

    @property
    def count(self) -> int:
        return self.window.size if self.valid is None else int(np.count_nonzero(self.valid))


@dataclass(frozen=True)
class Scene:
    """A picklable description. Windows are in the scene's own pixels, from (0, 0)."""

    name: str
    source: Source
    area: Window
    """The part of the source that is the scene."""
    indexes: tuple[int, ...]
    """The source's bands in use, from 0."""
    dropped: Mapping[int, str] = field(default_factory=dict)
    """Why each other band is not."""
    layers: Mapping[str, Source] = field(default_factory=dict)
    find_fill: bool = True
    known_valid: bool = False
    """Whether a pass has found every pixel valid, so that later ones need not look."""

    def close(self) -> None:
        for source in self._sources():
            source.close()

    def _sources(self) -> list[Source]:
        return [self.source, *self.layers.values()]

    @property
    def grid(self) -> Grid:
        return self.source.grid.cropped(self.area)

    @property
    def bands(self) -> list[Band]:
        return [self.source.bands[index] for index in self.indexes]

    @property
    def scales(self) -> Array:
        return np.array([band.scale for band in self.bands], float)

    @property
    def offsets(self) -> Array:
        return np.array([band.offset for band in self.bands], float)

    def files(self) -> list[str]:
        return [file for source in self._sources() for file in source.files()]

    def reader_bytes(self) -> int:
        return sum(source.reader_bytes() for source in self._sources())

    def without(self, indexes: Iterable[int], reason: str) -> Scene:
        gone = dict.fromkeys(indexes, reason)
        kept = tuple(index for index in self.indexes if index not in gone)
        return replace(self, indexes=kept, dropped={**gone, **self.dropped})

    def for_several_passes(self, scratch: Path) -> Scene:
        """The same scene, keeping what it decodes in `scratch` if the disk has room to spare."""
        share = self.area.size / self.source.grid.window.size
        needed = share * sum(map(decoded_bytes, self._sources())) + 10 * self.area.size
        if 2 * needed > shutil.disk_usage(scratch).free:
            return self
        layers = {name: decoded_once(layer, scratch) for name, layer in self.layers.items()}
        return replace(self, source=decoded_once(self.source, scratch), layers=layers)

    def read(self, window: Window) -> Block:
        place = window.shifted(self.area.row, self.area.col)
        data = self.source.read(place, self.indexes)
        if self.known_valid:
            return Block(window, data, np.ones(len(data), bool), None, {})
        live, valid = self._with_data(data)
        valid = both(valid, self.source.read_mask(place, self.indexes))
        rules = {FILL: fill_in(data[n] for n in np.flatnonzero(live)) if self.find_fill else None}
        rules |= {name: excluded(layer, place) for name, layer in self.layers.items()}
        left_out = {}
        for name, flagged in rules.items():
            if flagged is not None and flagged.any():
                left_out[name] = int(
                    np.count_nonzero(flagged if valid is None else flagged & valid)
                )
                valid = both(valid, ~flagged)
        return Block(window, data, live, None if valid is None or valid.all() else valid, left_out)

    def _with_data(self, data: Array) -> tuple[Array, Array | None]:
        bands = self.bands
        live, valid = np.ones(len(bands), bool), None
        if data.dtype.kind != "f" and not any(band.missing for band in bands):
            return live, valid
        # Most bands of most blocks hold no nodata, and their range shows it at little cost.
        lows, highs = data.min(axis=1).min(axis=1), data.max(axis=1).max(axis=1)
        finite = np.isfinite(lows) & np.isfinite(highs)
        for n, (band, low, high) in enumerate(
            zip(bands, lows.tolist(), highs.tolist(), strict=True)
        ):
            if not finite[n] or any(low <= end and start <= high for start, end in band.missing):
                present = ~in_intervals(data[n], band.missing)
                live[n] = present.any()
                valid = both(valid, present) if live[n] else valid
        return live, valid if live.any() else np.zeros(data.shape[1:], bool)

    def describe_bands(self) -> dict[str, Any]:
        def entry(index: int) -> dict[str, Any]:
            band = self.source.bands[index]
            return {"band": index + 1, "name": band.name, "wavelength_nm": band.wavelength}

        return {
            "used": [
                entry(index) | {"scale": band.scale, "offset": band.offset}
                for index, band in zip(self.indexes, self.bands, strict=True)
            ],
            "dropped": [entry(n) | {"reason": why} for n, why in sorted(self.dropped.items())],
        }
