"""Several sources as the bands of one."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.grid import Grid, Window
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.roles import SPECTRAL
from rrx_cli.scenes.source import Array, Source, both
from rrx_cli.scenes.views.collarless import without_collars
from rrx_cli.scenes.views.regrid import footprint, on_grid
from rrx_cli.settings import MAX_SIDE, SceneSettings


class Stack(Source):
    """Of parts that all lie on the grid."""

    def __init__(self, path: str, parts: Sequence[Source], grid: Grid) -> None:
        self.path, self.parts, self.grid = path, parts, grid
        self.bands = tuple(band for part in parts for band in part.bands)
        self.dtype = np.result_type(*(part.dtype for part in parts))
        self.block_shape = max((part.block_shape for part in parts), key=lambda shape: shape[0])
        self.sidecars: list[str] = []

    def _requests(self, indexes: Sequence[int]) -> Iterator[tuple[Source, list[int], slice]]:
        """Each part that is needed, its own indexes, and their place in the result."""
        first = filled = 0
        for part in self.parts:
            if own := [n - first for n in indexes if first <= n < first + len(part.bands)]:
                yield part, own, slice(filled, filled + len(own))
            first, filled = first + len(part.bands), filled + len(own)

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        out = np.empty((len(indexes), window.height, window.width), self.dtype)
        requests = list(self._requests(indexes))
        # In one order, threads within the same tile would queue up for each file's decoding.
        random.Random(hash(window)).shuffle(requests)
        for part, own, place in requests:
            out[place] = part.read(window, own)
        return out

    def read_mask(self, window: Window, indexes: Sequence[int]) -> Array | None:
        allowed = None
        for part, own, _ in self._requests(indexes):
            allowed = both(allowed, part.read_mask(window, own))
        return allowed

    def files(self) -> list[str]:
        return super().files() + self.sidecars


def align(
    path: str, sources: Sequence[Source], settings: SceneSettings, feedback: Feedback
) -> Stack:
    """The sources on the finest of their grids, or on that grid at another pixel size."""
    imagery = [source for source in sources if _spectral_indexes(source)] or sources
    # Grids that say the most come first.
    grids = sorted(
        (source.grid for source in imagery),
        key=lambda grid: (not grid.transform, not grid.crs, not grid.gcps, not grid.rpcs),
    )
    placed, grid = [source for source in sources if source.grid.transform], grids[0]
    if len(placed) == len(sources):
        alike = (each for each in grids if each.shares_crs_with(grid))
        finest = min(alike, key=lambda g: (float(f"{math.prod(g.pixel_size):.6g}"), -g.window.size))
        grid = replace(finest, crs=finest.crs or grid.crs)
    elif len(sources) > 1:
        feedback.warn("some bands have no map grid, so they are stacked pixel by pixel")
    resolution = settings.resolution
    if resolution is not None:
        if len(placed) < len(sources):
            raise InputError(f"{paths.shown(path)} has no map grid, so --resolution has no meaning")
        grid = grid.at_resolution(resolution)
        if max(grid.shape) > MAX_SIDE or grid.shape == (1, 1):
            raise InputError(
                f"{paths.shown(path)}: --resolution {resolution:g} gives {grid.width}×"
                f"{grid.height} pixels. It is in the units of the scene's CRS, in which a pixel "
                f"is now {placed[0].grid.pixel_size[0]:g} wide."
            )
    for source in placed if grid.transform else ():
        overlap = footprint(source.grid, grid, grid.window)
        if not overlap.size:
            raise InputError(f"{paths.shown(source.path)} does not overlap the other bands")
        covered = footprint(grid, source.grid, source.grid.window).size / grid.window.size
        if covered < 0.5 and source in imagery:
            feedback.warn(f"{paths.shown(source.path)} covers only {covered:.0%} of the scene")
        elif overlap.size < 0.95 * source.grid.window.size:
            feedback.notice("the bands differ in extent; the scene has that of the finest")
    find_fill = settings.nodata is None
    if find_fill and resolution is not None:
        sources = [without_collars(source, _spectral_indexes(source)) for source in sources]
    return Stack(path, [on_grid(source, grid, find_fill=find_fill) for source in sources], grid)


def _spectral_indexes(source: Source) -> list[int]:
    layers = enumerate(source.bands)
    return [n for n, band in layers if band.role in (None, SPECTRAL) and not band.unusable]
