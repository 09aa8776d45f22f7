"""Cuts a scene into windows that suit its layout, the memory budget and the work."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from rrx_cli.engine.runner import Runner
from rrx_cli.frozen import frozen
from rrx_cli.geo.grid import Window
from rrx_cli.readers.gdal import cache_bytes
from rrx_cli.scene.scene import Scene

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

# Python with NumPy and GDAL loaded, and the windows of the output passes.
BASELINE_BYTES = 120_000_000
# A thread's chunk buffers, and what the allocator keeps for it.
_WORKER_BYTES = 16_000_000
# Larger blocks are no faster.
_BLOCK_BYTES = 48_000_000
_SMALLEST_BLOCK_BYTES = 2_000_000
# About half a second, so that progress shows and Ctrl-C is prompt.
_BLOCK_FLOPS = 3e10
_WORTH_A_THREAD_FLOPS = 5e7
# local-rx cuts a window into tiles of this width, and a sliver costs nearly as much as a tile.
_TILE_SIDE = 64


@frozen
class Plan:
    """The windows of one pass over a scene."""

    runner: Runner
    windows: list[Window]
    workers: int
    """How many blocks may be worked on at once."""

    def run(
        self,
        label: str,
        function: Callable[[Job, Any], Outcome],
        job: Job,
        items: Iterable[Any] | None = None,
    ) -> Iterable[Outcome]:
        """Yields function(job, window) in order, with progress. `items` may replace windows."""
        results = self.runner.map(function, job, items or self.windows, self.workers)
        return self.runner.feedback.track(results, len(self.windows), label)


def plan_blocks(
    scene: Scene,
    runner: Runner,
    flops: float = 0,
    held_bytes: int = 0,
    worker_bytes: int = 0,
    halo: int = 0,
) -> Plan:
    """Chooses the windows of a pass, and how many threads work on them, within the budget.

    `flops` is the cost of a pixel; `held_bytes` is kept once, `worker_bytes` by each thread.
    """
    source = scene.source
    # A reader may hold every band, and a copy. Keys, masks and scores come on top.
    pixel_bytes = 2 * len(source.bands) * source.dtype.itemsize + 32
    if halo:
        pixel_bytes += 16 * len(scene.indexes)
    fixed = BASELINE_BYTES + cache_bytes(runner.memory_mb) + held_bytes
    spare = runner.memory_mb * 1_000_000 - fixed
    worker_bytes += _WORKER_BYTES + scene.reader_bytes()
    workers = min(max(spare // (worker_bytes + 2 * _SMALLEST_BLOCK_BYTES), 1), runner.threads)
    if spare < worker_bytes:
        runner.feedback.warn(
            f"--memory {runner.memory_mb} is less than this scene's layout and this detector "
            "need; rrx uses one thread and small blocks, and may still exceed it"
        )
    block_bytes = min(
        max((spare // workers - worker_bytes) // 2, _SMALLEST_BLOCK_BYTES), _BLOCK_BYTES
    )
    flops += 20 * len(scene.indexes)
    all_workers = sum(runner.cluster.threads()) if runner.cluster else workers
    share = max(scene.area.size / (2 * all_workers), _WORTH_A_THREAD_FLOPS / flops)
    pixels = max(int(min(block_bytes / pixel_bytes, _BLOCK_FLOPS / flops, share)), 1)
    if halo:
        side = max(min(math.isqrt(block_bytes // pixel_bytes) - 2 * halo, math.isqrt(pixels)), 8)
        if side > _TILE_SIDE:
            side -= side % _TILE_SIDE
        return Plan(runner, list(scene.grid.window.split(side, side)), workers)
    return Plan(runner, list(_windows(scene.area, source.block_shape, pixels)), workers)


def _windows(area: Window, block_shape: tuple[int, int], pixels: int) -> Iterator[Window]:
    """Whole stored blocks, as many as fit; or the parts of one block, one after another."""
    height, width = block_shape
    blocks = max(pixels // (min(height, area.height) * min(width, area.width)), 1)
    columns = (area.cols.stop - 1) // width + 1 - area.col // width
    if blocks >= columns:
        height, width = height * (blocks // columns), area.cols.stop
    else:
        width *= -(-columns // -(-columns // blocks))  # as even as whole blocks allow
    for cell in area.cells(height, width):
        cell = cell.clipped(area).shifted(-area.row, -area.col)
        parts = -(-cell.height // max(pixels // cell.width, 1))
        yield from cell.split(-(-cell.height // parts), min(cell.width, pixels))
