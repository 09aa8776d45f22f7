"""A pass over the scores, in which each pixel's result depends on its neighbours."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from rrx_cli.detectors.base import Array
from rrx_cli.detectors.compact import CompactFilter, Margins
from rrx_cli.engine.plan import BASELINE_BYTES
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.score_pass import Store
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.layer import Layer
from rrx_cli.settings import DetectorSettings

_WINDOW = 256, 512


class ScoreFilter(Protocol):
    @property
    def halo(self) -> int: ...

    def __call__(self, scores: Array, missing: Margins) -> Array:
        """`scores` come with the halo, less what is `missing` beyond the scene's edges."""


def apply_compact_filter(
    store: Store, settings: DetectorSettings, runner: Runner, new_store: Callable[[], Store]
) -> Store:
    """The scores after the compact-target filter; or as they are, without it."""
    if settings.target_size is None:
        return store
    compact = CompactFilter(settings.target_size, settings.refine)
    return filter_scores(store, compact, runner, new_store)


def filter_scores(
    store: Store, score_filter: ScoreFilter, runner: Runner, new_store: Callable[[], Store]
) -> Store:
    """The filtered scores in a new store. The old one is discarded."""
    result, job = new_store(), (store.layer, score_filter)
    windows = list(store.layer.grid.window.split(*_WINDOW))
    lane_bytes = 50 * windows[0].grown(score_filter.halo).size + 4_000_000
    lanes = (runner.memory_mb * 1_000_000 - BASELINE_BYTES) // (2 * lane_bytes)
    blocks = runner.map_here(_filter_block, job, windows, min(max(lanes, 1), runner.threads))
    for window, scores in runner.feedback.track(blocks, len(windows), "Filtering"):
        result.write(window, scores)
    store.discard()
    return result


def _filter_block(job: tuple[Layer, ScoreFilter], window: Window) -> tuple[Window, Array]:
    layer, score_filter = job
    outer = window.grown(score_filter.halo)
    inside = outer.clipped(layer.grid.window)
    rows, cols = inside.within(outer)
    missing = (rows.start, outer.height - rows.stop), (cols.start, outer.width - cols.stop)
    return window, score_filter(layer.read(inside), missing)
