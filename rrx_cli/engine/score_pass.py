"""The score pass."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from rrx_cli.detectors.base import Array
from rrx_cli.detectors.rx import RX
from rrx_cli.engine.chunks import float_chunks, take_bands
from rrx_cli.engine.fitting import FittedModel
from rrx_cli.engine.plan import plan_blocks
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.store import ScoreArray, ScoreFile
from rrx_cli.engine.survey import empty_scene
from rrx_cli.errors import FitError, InputError
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Block, Scene
from rrx_cli.text import number_ranges

Store = TypeVar("Store", ScoreFile, ScoreArray)
_PROBE_PIXELS = 1000


@dataclass
class ScoreSummary:
    live: Array
    valid: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    probe_pixels: list[Array] = field(default_factory=list)
    """A few evenly spaced valid pixels, as the detector gets them."""


def ready_to_score(fitted: FittedModel, name: str) -> FittedModel:
    """With the arrays that are too large to save worked out."""
    try:
        return replace(fitted, model=fitted.detector.expand(fitted.model))
    except FitError as error:
        raise FitError(f"{name}: {error}") from None


def score_scene(scene: Scene, fitted: FittedModel, runner: Runner, store: Store) -> ScoreSummary:
    """Fills the store. `fitted` must be ready to score."""
    detector, bands = fitted.detector, len(fitted.model_bands)
    held = sum(array.nbytes for array in fitted.model.values())
    plan = plan_blocks(scene, runner, detector.flops(bands), held, halo=detector.halo())
    total = ScoreSummary(np.zeros(len(scene.indexes), bool))
    for window, scores, part in plan.run("Scoring", _score_block, (scene, fitted)):
        store.write(window, scores)
        total.live |= part.live
        total.valid += part.valid
        total.left_out.update(part.left_out)
        total.probe_pixels += part.probe_pixels
    if total.live.any() and not total.live.all():
        empty = number_ranges((np.array(scene.indexes)[~total.live] + 1).tolist())
        raise InputError(f"{scene.name} has no data in band {empty}, which the model needs")
    if not total.valid:
        raise empty_scene(scene, total.left_out)
    return total


@np.errstate(all="ignore")  # the scores themselves are checked
def _score_block(
    job: tuple[Scene, FittedModel], window: Window
) -> tuple[Window, Array, ScoreSummary]:
    scene, fitted = job
    halo = fitted.detector.halo()
    block = scene.read(window).complete()
    count = block.count
    values: Array = np.empty(0, np.float32)
    if count and halo:
        values = _valid_among(_score_with_halo(scene, fitted, window), block).astype(np.float32)
    elif count:
        values = _score_pixels(scene, fitted, block)
    if not np.isfinite(values).all():
        raise InputError(
            f"{scene.name}: the detector gave no finite score for some pixels near row "
            f"{window.row}. If they hold a fill value, name it with --nodata."
        )
    scores: Array = values
    if block.valid is not None:
        scores = np.full(block.valid.shape, np.nan, np.float32)
        scores[block.valid] = values
    summary = ScoreSummary(
        block.live, count, Counter(block.left_out), [_probe_pixels(scene, fitted, block)]
    )
    return window, scores.reshape(window.height, window.width), summary


def _probe_pixels(scene: Scene, fitted: FittedModel, block: Block) -> Array:
    places = np.arange(0, block.window.size, scene.area.size // _PROBE_PIXELS | 1)
    rows, cols = np.divmod(places, block.window.width)
    stored = block.data[:, rows, cols][fitted.model_bands]
    stored = stored if block.valid is None else stored[:, block.valid[rows, cols]]
    return fitted.centring.conversion(scene, fitted.model_bands)(stored, np.empty(stored.shape))


def _valid_among(scores: Array, block: Block) -> Array:
    return scores.ravel() if block.valid is None else scores.ravel()[block.valid.ravel()]


def _score_pixels(scene: Scene, fitted: FittedModel, block: Block) -> Array:
    """The scores of the valid pixels."""
    detector, model, done = fitted.detector, fitted.model, 0
    convert = fitted.centring.conversion(scene, fitted.model_bands)
    data = take_bands(block.data, fitted.model_bands)
    # This way scores the pixels that are not valid too, so they must be the fewer.
    # A subclass may have a `score` of its own.
    if type(detector) is RX and 2 * block.count > block.window.size:
        every = detector.score_stored(model, data, convert.shift, convert.gain)
        if every is not None:
            return _valid_among(every, block)
    out = np.empty(block.count, np.float32)
    for chunk in float_chunks(data, block.valid, convert, detector.dtype(model)):
        scores = detector.score(model, chunk)
        if np.shape(scores) != chunk.shape[1:]:
            raise TypeError(f"{type(detector).__name__}.score must give one score for each pixel")
        out[done : done + len(scores)] = scores
        done += len(scores)
    return out


def _score_with_halo(scene: Scene, fitted: FittedModel, window: Window) -> Array:
    outer = window.grown(fitted.detector.halo())
    block = scene.read(outer.clipped(scene.grid.window)).complete()
    shape = len(fitted.model_bands), outer.height, outer.width
    image = np.full(shape, np.nan, fitted.detector.dtype(fitted.model))
    inside = image[:, *block.window.within(outer)]
    fitted.centring.conversion(scene, fitted.model_bands)(
        take_bands(block.data, fitted.model_bands), inside
    )
    if block.valid is not None:
        inside[:, ~block.valid] = np.nan
    return fitted.detector.score(fitted.model, image)
