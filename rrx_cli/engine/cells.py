"""Parts of a scene that stand for the whole, whatever its format."""

from __future__ import annotations

import numpy as np

from rrx_cli.engine.sampling import NO_CUTOFF, lowest_keys, salt_of
from rrx_cli.scenes.grid import Window

_MOST_CELLS = 100_000


def scattered_cells(area: Window, height: int, width: int) -> list[Window]:
    """The cells of an area from (0, 0), in a fixed order whose every start is spread over it."""
    lattice = Window(0, 0, -(-area.height // height), -(-area.width // width))
    cutoff = NO_CUTOFF // -(-lattice.size // _MOST_CELLS)
    places, keys = lowest_keys(lattice, None, salt_of(0, 0), cutoff)
    rows, cols = np.divmod(places[np.argsort(keys)], lattice.width)
    corners = zip((rows * height).tolist(), (cols * width).tolist(), strict=True)
    return [Window(row, col, height, width).clipped(area) for row, col in corners]
