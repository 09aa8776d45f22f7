"""A netCDF or HDF5 file as a source."""

from __future__ import annotations

from collections.abc import Sequence

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.containers.bands import bands_of
from rrx_cli.scenes.formats.containers.catalog import Catalog
from rrx_cli.scenes.formats.containers.choice import axis_order, choose_variables, listing
from rrx_cli.scenes.formats.containers.georeferencing import place
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array, Source
from rrx_cli.scenes.views.stack import Stack
from rrx_cli.settings import SceneSettings


def open_catalog(catalog: Catalog, settings: SceneSettings, feedback: Feedback) -> Source:
    variables = choose_variables(catalog, settings.variable, feedback)
    orders = [axis_order(catalog, variable, settings.band_axis) for variable in variables]
    shapes = {
        tuple(variable.shape[order.index(axis)] for axis in "rc")
        for variable, order in zip(variables, orders, strict=True)
    }
    if len(shapes) > 1:
        raise InputError(
            f"{paths.shown(catalog.path)}: these variables differ in size: {listing(variables)}"
        )
    placement = place(catalog, variables[0], orders[0])
    parts = [
        variable.source(placement.grid, bands_of(catalog, variable, order), order)
        for variable, order in zip(variables, orders, strict=True)
    ]
    source = parts[0] if len(parts) == 1 else Stack(catalog.path, parts, placement.grid)
    return _Flipped(source) if placement.bottom_up else source


class _Flipped(Source):
    def __init__(self, source: Source) -> None:
        self.parts, self.path, self.grid = [source], source.path, source.grid
        self.bands, self.dtype, self.block_shape = source.bands, source.dtype, source.block_shape

    def read(self, window: Window, indexes: Sequence[int]) -> Array:
        stored = window._replace(row=self.grid.height - window.rows.stop)
        return self.parts[0].read(stored, indexes)[:, ::-1]
