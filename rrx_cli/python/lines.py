"""A line scanner's lines, scored a few at a time as they arrive."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rrx_cli.blas import ONE_BLAS_THREAD
from rrx_cli.detector_setup import DetectorSetup
from rrx_cli.detectors.filters import CompactFilter
from rrx_cli.engine.fit import FittedModel
from rrx_cli.engine.moving_background import FadingSample, fit_sample
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.score import ScoreFilter, ready_to_score, score_block
from rrx_cli.errors import Feedback, FitError, InputError, UsageError
from rrx_cli.geo.grid import Window
from rrx_cli.model import Model
from rrx_cli.python import arrays
from rrx_cli.python.inputs import as_numbers, kind_of, require_only
from rrx_cli.python.wording import python_errors
from rrx_cli.readers.cf.datasets import is_xarray
from rrx_cli.readers.cf.variables import role_by_name
from rrx_cli.scene.source import Array
from rrx_cli.settings import SceneSettings, Settings, names_in

LINES_AT_A_TIME = 32
_OPTIONS = {*names_in("Detector"), "bands", "drop_bands", "nodata", "memory"} - {"screen"}
_NAME = "the lines"


def score_lines(
    lines: Any, setup: DetectorSetup, settings: Settings, feedback: Feedback
) -> Iterator[Array]:
    """Checks the arguments at once, and gives each line's scores as the lines are drawn."""
    require_only(settings, _OPTIONS, "lines")
    if setup.detector.halo():
        raise UsageError(
            f"{setup.settings.detector} looks at each pixel's neighbours, so it "
            "cannot follow lines; use -d rrx"
        )
    if isinstance(lines, str | bytes) or not isinstance(lines, Iterable):
        raise UsageError(f"expected lines of (pixels, bands), one by one, not {kind_of(lines)}")
    runner = Runner(1, settings.run.memory, feedback)
    groups = _groups_of(_with_bands_last(lines) if is_xarray(lines) else lines)
    if setup.saved:
        scores = _against_model(groups, setup.saved, settings.scene, runner)
    else:
        scores = _against_recent_lines(groups, setup, settings.scene, runner)
    if setup.settings.target_size:
        scores = _filtered(scores, CompactFilter(setup.settings.target_size, setup.settings.refine))
    return _line_by_line(scores)


def _line_by_line(groups: Iterable[Array]) -> Iterator[Array]:
    with python_errors():
        for group in groups:
            yield from (line.copy() for line in group)  # a line that is kept holds no others


def _groups_of(lines: Iterable[Any]) -> Iterator[Array]:
    """The lines as (lines, pixels, bands), in one buffer. A camera may reuse its own."""
    buffer, count = np.empty(0), 0
    for number, given in enumerate(lines):
        line = _checked(given, number, buffer.shape[1:])
        if not number:
            buffer = np.empty((LINES_AT_A_TIME, *line.shape), line.dtype)
        if line.dtype != buffer.dtype:
            buffer = buffer.astype(np.result_type(buffer, line), copy=False)
        buffer[count] = line
        count += 1
        if count == LINES_AT_A_TIME:
            yield buffer
            count = 0
    if count:
        yield buffer[:count]


def _checked(given: Any, number: int, shape: tuple[int, ...]) -> Array:
    if is_xarray(given):
        given = _with_bands_last(given)
    line = as_numbers(given)
    if shape and line.shape != shape:
        raise InputError(
            f"line {number} has the shape {line.shape}, but those before it have {shape}; every "
            "line must have the same pixels and bands"
        )
    if line.ndim != 2 or not line.size:
        raise InputError(f"line {number} has the shape {line.shape}, and a line is (pixels, bands)")
    return line


def _with_bands_last(data: Any) -> Any:
    """A DataArray's dimensions are known by name, whether it is one line or holds them all."""
    if hasattr(data, "data_vars"):
        raise UsageError("lines are arrays or DataArrays; `to_dataarray` makes one of a Dataset")
    return data.transpose(..., *(name for name in data.dims if role_by_name(str(name)) == "b"))


def _blank(lines: Array) -> Array:
    """Which lines hold one spectrum throughout, as a dropped or a saturated frame does."""
    blank = np.zeros(len(lines), bool)
    if lines.shape[1] > 1:
        for n in np.flatnonzero((lines[:, 0] == lines[:, -1]).all(axis=1)):
            blank[n] = (lines[n] == lines[n, 0]).all()
    return blank


def _against_model(
    groups: Iterable[Array], model: Model, settings: SceneSettings, runner: Runner
) -> Iterator[Array]:
    assert model.reference
    if settings.bands or settings.drop_bands:
        raise UsageError("a model knows its bands, so leave out --bands and --drop-bands")
    ready = ready_to_score(model.fitted, _NAME)
    unfiltered = replace(model, settings={**model.settings, "target_size": None})
    for lines in groups:
        lines = arrays.take_last(lines, arrays.model_indexes(model.reference, lines.shape[2]))
        scores = arrays.score_image(unfiltered, ready, lines, settings.nodata, runner)
        scores[_blank(lines)] = np.nan
        yield scores


def _against_recent_lines(
    groups: Iterable[Array], setup: DetectorSetup, settings: SceneSettings, runner: Runner
) -> Iterator[Array]:
    follower = None
    for lines in groups:
        follower = follower or _Follower(lines, setup, settings, runner)
        with ONE_BLAS_THREAD:
            scores = follower.score(lines)
        yield scores


class _Follower:
    """Adds each group of lines to a fading sample, refits on that, and then scores the group."""

    def __init__(
        self, first: Array, setup: DetectorSetup, settings: SceneSettings, runner: Runner
    ) -> None:
        scene = arrays.array_scene(first[:1], settings)
        setup.check_cost(scene, runner)
        self._setup, self._runner, self._nodata = setup, runner, settings.nodata
        self._indexes = scene.indexes
        self._has_warned = False
        self._sample = FadingSample(len(scene.indexes), setup.settings.seed)

    def score(self, lines: Array) -> Array:
        lines = arrays.take_last(lines, self._indexes)
        window = Window(0, 0, *lines.shape[:2])
        block = arrays.ImageBlocks(lines, self._nodata).read(window)
        valid = np.ones(lines.shape[:2], bool) if block.valid is None else block.valid.copy()
        valid[_blank(lines)] = False
        self._sample.add(lines, valid, block.live)
        ready = self._refit(block.live) if valid.any() else None
        if ready is None:
            return np.full(valid.shape, np.nan, np.float32)
        block = replace(block, valid=None if valid.all() else valid)
        return score_block(block, ready, arrays.unscaled(ready), _NAME)

    def _refit(self, live: Array) -> FittedModel | None:
        setup = self._setup
        try:
            fitted = fit_sample(self._sample, live, setup.detector, setup.settings, self._runner)
            return ready_to_score(fitted, _NAME)
        except FitError as error:
            if not self._has_warned:
                self._runner.feedback.warn(
                    f"lines get NaN until a background can be fitted: {error}"
                )
            self._has_warned = True
            return None


def _filtered(groups: Iterable[Array], score_filter: ScoreFilter) -> Iterator[Array]:
    """Filters groups of lines as if they were one image. Each line waits for its halo."""
    halo = score_filter.halo
    sides = halo, halo
    # `held` has the lines that wait, after the `done` ones that their halo needs.
    held, done = None, 0
    for group in groups:
        held = group if held is None else np.concatenate([held, group])
        finished = len(held) - halo
        if finished > done:
            yield score_filter(held, ((halo - done, 0), sides))
            done = min(finished, halo)
            held = held[finished - done :]
    if held is not None:
        yield score_filter(held, ((halo - done, halo), sides))
