"""What the dates say about the objects that changed: which bands, and which way."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from rrx_cli.detectors.change.prediction import ChangeDetector
from rrx_cli.engine.runner import Runner
from rrx_cli.outputs.change_quicklook import DatePictures, draw_change_quicklook
from rrx_cli.outputs.object_list import TOP_BANDS, ObjectTraits
from rrx_cli.outputs.objects import Objects
from rrx_cli.pipeline.change.pairs import FittedPair
from rrx_cli.pipeline.findings import Description, visit_blocks
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array
from rrx_cli.scenes.views.pair import read_with_halo

_VALUES_AT_A_TIME = 1 << 20


def describe_change(
    after: Scene, pairs: Sequence[FittedPair], runner: Runner, objects: Objects, picture: bool
) -> Description:
    shape = len(objects), min(TOP_BANDS, *(len(p.fitted.model["compared"]) for p in pairs))
    places, deviations = np.full(shape, -1, np.int16), np.zeros(shape, np.float32)
    for pair in pairs:  # each object is told against the newest date that has data there
        if (places < 0).any():
            visit = partial(_note_changed_bands, pair, places, deviations)
            visit_blocks(pair.scene, objects, visit, runner)
    numbers = np.array(after.indexes) + 1
    names = [band.name or f"band {n}" for band, n in zip(after.bands, numbers, strict=True)]
    words = [_in_words(names, *each) for each in zip(places, deviations, strict=True)]
    pictures = DatePictures.blank(pairs[0].earlier.placed, after) if picture else None
    if pictures:
        visit_blocks(pairs[0].scene, objects, lambda _, window: pictures.fill(window), runner)
    traits = ObjectTraits(numbers[places], deviations, {"change": words})
    return Description(traits, partial(draw_change_quicklook, pictures=pictures, changes=words))


def _in_words(names: Sequence[str], places: Array, deviations: Array) -> str:
    return ", ".join(
        f"{names[place]} {'up' if deviation > 0 else 'down'}"
        for place, deviation in zip(places.tolist(), deviations.tolist(), strict=True)
    )


def _note_changed_bands(
    pair: FittedPair, places: Array, deviations: Array, objects: Objects, window: Window
) -> None:
    """From the 3×3 pixels that made each peak score. Windows touch separate entries."""
    rows, cols = objects.peak_row - window.row, objects.peak_col - window.col
    inside = (rows >= 0) & (rows < window.height) & (cols >= 0) & (cols < window.width)
    here = np.flatnonzero(inside & (places[:, 0] < 0))
    if not len(here):
        return
    values, rows, cols = read_with_halo(pair.scene, window, 1), rows + 1, cols + 1
    here = here[np.isfinite(values[0, rows[here], cols[here]])]
    step = max(_VALUES_AT_A_TIME // (9 * len(values)), 1)
    for part in np.split(here, range(step, len(here), step)):
        mean = _mean_deviations(pair, values, rows[part], cols[part])
        order = np.argsort(-np.abs(mean), axis=1, kind="stable")[:, : places.shape[1]]
        places[part] = pair.fitted.model["compared"][order]
        deviations[part] = np.take_along_axis(mean, order, axis=1)


@np.errstate(all="ignore")
def _mean_deviations(pair: FittedPair, values: Array, rows: Array, cols: Array) -> Array:
    """(objects, compared bands)."""
    detector, model = pair.fitted.detector, pair.fitted.model
    assert isinstance(detector, ChangeDetector)
    down, across = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    stored = values[:, rows + down, cols + across].reshape(len(values), -1)
    convert = pair.fitted.centring.conversion(pair.scene, pair.fitted.model_bands)
    each = detector.deviations(model, convert(stored, np.empty(stored.shape, np.float32)))
    return np.asarray(np.nanmean(each.reshape(len(each), 9, len(rows)), axis=1).T)
