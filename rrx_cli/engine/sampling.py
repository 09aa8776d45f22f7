"""Samples by position, so that they are the same whatever the format or the blocks.

Each pixel gets a pseudo-random key, and the lowest keys are the sample.

So the sample depends on the seed and the valid pixels alone, never on how they were read.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rrx_cli.detectors import compiled
from rrx_cli.detectors.base import Array
from rrx_cli.detectors.quadratic import spans
from rrx_cli.engine.plan import plan_blocks
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.steps import Job, Outcome
from rrx_cli.geo.grid import Window
from rrx_cli.scene.scene import Scene

NO_CUTOFF = 2**64 - 1

_KEYS_IN_CACHE = 2**15
_MOST_CELLS = 100_000
_CELL_VALUES = 2_000_000


def _scramble(values: Array) -> Array:
    """SplitMix64's finaliser. It is one-to-one, so no two pixels of a scene share a key."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values ^= values >> np.uint64(shift)
        values *= np.uint64(factor)
    values ^= values >> np.uint64(31)
    return values


def salt_of(seed: int, scene_number: int) -> int:
    """Gives the number that makes the keys differ from seed to seed, and from scene to scene."""
    salt = _scramble(np.array([seed + 1], np.uint64)) + np.uint64(scene_number)
    return int(_scramble(salt)[0])


def lowest_keys(window: Window, valid: Array | None, salt: int, cutoff: int) -> tuple[Array, Array]:
    """Gives the flat positions and the keys of the valid pixels with keys up to `cutoff`."""
    row_starts = np.arange(*window.ranges[0], dtype=np.uint64) << np.uint64(32)
    row_starts += np.uint64(window.col)
    row_starts += np.uint64(salt)
    low = _has_low_key(row_starts, window.width, cutoff)
    if valid is not None:
        low &= valid
    positions = np.flatnonzero(low)
    keys = np.empty(len(positions), np.uint64)
    for span in spans(len(positions), _KEYS_IN_CACHE):
        rows = positions[span] // window.width
        cols = positions[span] - rows * window.width
        keys[span] = _scramble(row_starts[rows] + cols.astype(np.uint64))
    return positions, keys


def _has_low_key(row_starts: Array, width: int, cutoff: int) -> Array:
    low = np.empty((len(row_starts), width), bool)
    if not compiled.low_keys(row_starts, width, cutoff, low):
        cols = np.arange(width, dtype=np.uint64)
        for span in spans(len(row_starts), max(_KEYS_IN_CACHE // width, 1)):
            low[span] = _scramble(row_starts[span, None] + cols) <= np.uint64(cutoff)
    return low


def lowest(keys: Array, count: int) -> Array:
    """Gives the places of the `count` lowest keys, in no order."""
    if len(keys) <= count:
        return np.arange(len(keys))
    return np.argpartition(keys, count)[:count]


class Reservoir:
    """Keeps the `size` lowest keys that it is offered, with a column of values for each."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.cutoff = NO_CUTOFF if size else 0
        """No higher key can still get in."""
        self._keys: list[Array] = []
        self._values: list[Array] = []

    def add(self, keys: Array, values: Array) -> None:
        """Offers keys, with a column of values for each."""
        self._keys.append(keys)
        self._values.append(values)
        if sum(map(len, self._keys)) > 1.5 * self.size:
            self.contents()

    def contents(self) -> tuple[Array, Array]:
        """Gives the lowest keys so far and their columns, in no order, and drops the rest."""
        keys, values = self._keys[0], self._values[0]
        if len(self._keys) > 1:
            keys, values = np.concatenate(self._keys), np.concatenate(self._values, axis=1)
        self._keys, self._values = [], []
        if len(keys) > self.size:
            kept = lowest(keys, self.size)
            keys, values = keys[kept], values.take(kept, axis=1)
            self.cutoff = int(keys.max(initial=0))
        self._keys, self._values = [keys], [values]
        return keys, values


def cell_side(scene: Scene, wanted: int) -> int:
    """Gives the wanted side of a square cell, or less if its bands would not fit in memory."""
    return min(wanted, math.isqrt(_CELL_VALUES // len(scene.indexes)))


def scattered_cells(area: Window, height: int, width: int) -> list[Window]:
    """Lists the cells of an area from (0, 0), so that any first few are spread over it."""
    lattice = Window(0, 0, -(-area.height // height), -(-area.width // width))
    cutoff = NO_CUTOFF // -(-lattice.size // _MOST_CELLS)
    places, keys = lowest_keys(lattice, None, salt_of(0, 0), cutoff)
    rows, cols = np.divmod(places[np.argsort(keys)], lattice.width)
    corners = zip((rows * height).tolist(), (cols * width).tolist(), strict=True)
    return [Window(row, col, height, width).clipped(area) for row, col in corners]


def first_results(
    function: Callable[[Job, Window], Outcome | None],
    job: Job,
    cells: Sequence[Window],
    enough: int,
    scene: Scene,
    runner: Runner,
) -> Iterator[Outcome]:
    """Yields function(job, cell) for the cells in turn, until `enough` were not None."""
    workers = plan_blocks(scene, runner).workers
    count = 0
    for start in range(0, len(cells), enough):
        for result in runner.map(function, job, sorted(cells[start : start + enough]), workers):
            if result is not None:
                count += 1
                yield result
        if count >= enough:
            return
