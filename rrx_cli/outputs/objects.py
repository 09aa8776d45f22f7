"""Connected groups of flagged pixels, found from their horizontal runs, so blocks leave no seam."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.outputs.rasters import flagged
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.source import Array

# What a run costs at the peak of grouping.
_BYTES_A_RUN = 400
_RUN = np.dtype(
    [
        ("row", "i4"),
        ("start", "i4"),
        ("stop", "i4"),
        ("peak_col", "i4"),
        ("peak", "f8"),
        ("sum", "f8"),
    ]
)


@dataclass(frozen=True)
class Objects:
    """Arrays with one entry an object, the highest peak first. Pixels touch at corners too."""

    pixels: Array
    row: Array
    """Of the centre, where the top left pixel is (0, 0)."""
    col: Array
    peak: Array
    peak_row: Array
    peak_col: Array
    mean: Array
    _runs: Array
    _first_run: Array
    _run_count: Array

    def __len__(self) -> int:
        return len(self.pixels)

    def runs(self, index: int) -> Array:
        """The object's rows of pixels, each with its `row`, `start` and `stop`."""
        return self._runs[self._first_run[index] :][: self._run_count[index]]


def find_objects(scores: Layer, threshold: float, min_area: int, memory_mb: int) -> Objects:
    runs = _all_runs(scores, threshold, max(memory_mb, 100) * 1_000_000 // _BYTES_A_RUN)
    labels = _connect(runs, scores.grid.width)
    # Within an object, the run that holds the peak comes first.
    order = np.lexsort((-runs["peak"], labels))
    runs, labels = runs[order], labels[order]
    run_count = np.bincount(labels)
    first = run_count.cumsum() - run_count
    lengths = runs["stop"] - runs["start"]
    pixels = np.bincount(labels, lengths).astype(np.int64)
    ranking = np.argsort(-runs["peak"][first], kind="stable")
    ranking = ranking[pixels[ranking] >= min_area]

    def mean_of(sums: Array) -> Array:
        return np.asarray(np.bincount(labels, sums)[ranking] / pixels[ranking])

    peaks = runs[first[ranking]]
    return Objects(
        pixels[ranking],
        mean_of(runs["row"].astype(float) * lengths),
        mean_of((runs["start"] + runs["stop"] - 1) / 2 * lengths),
        peaks["peak"],
        peaks["row"],
        peaks["peak_col"],
        mean_of(runs["sum"]),
        runs,
        first[ranking],
        run_count[ranking],
    )


def _all_runs(scores: Layer, threshold: float, limit: int) -> Array:
    parts, total = [], 0
    for window in scores.windows():
        block = scores.read(window)
        places = np.flatnonzero(flagged(block, threshold))
        values = block.ravel()[places].astype(float)
        starts = np.flatnonzero((np.diff(places, prepend=-2) != 1) | (places % window.width == 0))
        if (total := total + len(starts)) > limit:
            raise InputError(
                f"the flagged pixels form more than {limit:,} separate runs, too many to list "
                "as objects; raise the threshold, or --memory"
            )
        lengths = np.diff(starts, append=len(places))
        runs = np.zeros(len(starts), _RUN)
        runs["row"] = places[starts] // window.width + window.row
        runs["start"] = places[starts] % window.width + window.col
        runs["stop"] = runs["start"] + lengths
        if len(starts):
            runs["peak"] = np.maximum.reduceat(values, starts)
            runs["sum"] = np.add.reduceat(values, starts)
            at_peak = np.flatnonzero(values == np.repeat(runs["peak"], lengths))
            runs["peak_col"] = runs["start"] + at_peak[np.searchsorted(at_peak, starts)] - starts
        parts.append(runs)
    runs = np.concatenate(parts)
    return runs[np.lexsort((runs["start"], runs["row"]))]


def _connect(runs: Array, width: int) -> Array:
    """A label for each of the sorted runs, shared by those that touch."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not len(runs):
        return np.zeros(0, np.intp)
    stride = width + 2
    starts, stops = (runs["row"].astype(np.int64) * stride + runs[end] for end in ("start", "stop"))
    # The runs in the next row that touch a run are consecutive.
    first = np.searchsorted(stops, starts + stride, "left")
    counts = np.searchsorted(starts, stops + stride, "right") - first
    upper = np.repeat(np.arange(len(runs)), counts)
    lower = np.arange(len(upper)) + np.repeat(first - (counts.cumsum() - counts), counts)
    cut = np.flatnonzero(stops[:-1] == starts[1:])  # one run, across two windows
    links = np.concatenate([upper, cut]), np.concatenate([lower, cut + 1])
    graph = coo_array((np.ones(len(links[0]), bool), links), shape=(len(runs),) * 2)
    labels: Array = connected_components(graph, directed=False)[1]
    return labels
