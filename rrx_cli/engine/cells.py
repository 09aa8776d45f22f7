"""Parts of a scene that stand for the whole, whatever its format."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rrx_cli.engine.plan import plan_blocks
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.sampling import NO_CUTOFF, lowest_keys, salt_of
from rrx_cli.engine.steps import Job, Result
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Scene

_MOST_CELLS = 100_000
_CELL_VALUES = 2_000_000


def cell_side(scene: Scene, wanted: int) -> int:
    """Less than wanted where the bands are so many that a cell would not fit in memory."""
    return min(wanted, math.isqrt(_CELL_VALUES // len(scene.indexes)))


def scattered_cells(area: Window, height: int, width: int) -> list[Window]:
    """The cells of an area from (0, 0), in a fixed order whose every start is spread over it."""
    lattice = Window(0, 0, -(-area.height // height), -(-area.width // width))
    cutoff = NO_CUTOFF // -(-lattice.size // _MOST_CELLS)
    places, keys = lowest_keys(lattice, None, salt_of(0, 0), cutoff)
    rows, cols = np.divmod(places[np.argsort(keys)], lattice.width)
    corners = zip((rows * height).tolist(), (cols * width).tolist(), strict=True)
    return [Window(row, col, height, width).clipped(area) for row, col in corners]


def first_results(
    function: Callable[[Job, Window], Result | None],
    job: Job,
    cells: Sequence[Window],
    enough: int,
    scene: Scene,
    runner: Runner,
) -> Iterator[Result]:
    """Of function(job, cell), going through the cells until enough of them have given one."""
    lanes, count = plan_blocks(scene, runner).lanes, 0
    for start in range(0, len(cells), enough):
        for result in runner.map(function, job, sorted(cells[start : start + enough]), lanes):
            if result is not None:
                count += 1
                yield result
        if count >= enough:
            return
