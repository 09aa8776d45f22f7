"""The pixels that quality layers flag, as one layer on the scene's grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.quality import FlagRule
from rrx_cli.scenes.source import Array, Band, Source, in_intervals
from rrx_cli.scenes.views.exclusion import AnyOf
from rrx_cli.scenes.views.regrid import on_grid

_HIGHEST_SCALED_CODE = 0.31


def flagged_by(layers: Sequence[tuple[Source, Mapping[int, FlagRule]]], grid: Grid) -> Source:
    """Each source comes with the rules for some of its bands. To touch a flag is to have it."""
    parts = [on_grid(_Flags(source, rules), grid, touch=True) for source, rules in layers]
    return parts[0] if len(parts) == 1 else AnyOf(parts)


class _Flags(Source):
    def __init__(self, source: Source, rules: Mapping[int, FlagRule]) -> None:
        self.parts, self.path, self.grid = [source], source.path, source.grid
        self.bands, self.dtype, self.block_shape = (Band(),), np.dtype("u1"), source.block_shape
        self._rules = dict(sorted(rules.items()))

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        source, flags = self.parts[0], np.zeros((1, window.height, window.width), bool)
        planes = source.read(window, list(self._rules))
        for values, (index, rule) in zip(planes, self._rules.items(), strict=True):
            absent = in_intervals(values, source.bands[index].missing)
            if values.dtype.kind == "f":
                values = _as_codes(np.where(absent, 0, values))
            flags |= rule(values, absent)
        return flags.view(np.uint8)


def _as_codes(values: Array) -> Array:
    # Earth Engine's usual recipe divides every layer by 10,000, SCL and QA60 among them.
    unscaled = np.where((values > 0) & (values < _HIGHEST_SCALED_CODE), values * 10_000, values)
    codes: Array = np.rint(unscaled.clip(-1e18, 1e18)).astype(np.int64)
    return codes
