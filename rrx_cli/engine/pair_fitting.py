"""Fits the change detector on a pair of dates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rrx_cli.detectors.base import Array
from rrx_cli.detectors.change.prediction import ChangeDetector
from rrx_cli.engine.background import SceneBackground
from rrx_cli.engine.chunks import Centring
from rrx_cli.engine.fitting import FittedModel
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.sampling import salt_of
from rrx_cli.engine.survey import SurveyRequest, survey_scene
from rrx_cli.errors import InputError
from rrx_cli.scenes.scene import Scene

FEWEST_PIXELS = 30
# From the 1st to the 99th percentile of a normal distribution, in standard deviations.
_CENTRAL_WIDTH = 4.65


def fit_pair(
    pair: Scene, detector: ChangeDetector, seed: int, runner: Runner
) -> FittedModel | None:
    """None if too few pixels are valid in both dates."""
    size = min(detector.needs().sample, pair.area.size)
    survey = survey_scene(pair, SurveyRequest(sample=size), salt_of(seed, 0), runner)
    if survey.count < FEWEST_PIXELS:
        return None
    keys, values = survey.sample.contents()
    sample = values.take(np.argsort(keys), axis=1)
    with np.errstate(all="ignore"):
        centre, spread = np.median(sample, axis=1), _spreads(sample)
        sample = (sample - centre[:, None]) / spread[:, None]
        if not np.abs(sample).max() < 1e15:
            raise InputError(f"{pair.name}: some values are too large to square; try --nodata")
        detector = replace(detector, zeros=tuple(-(centre / spread)[detector.before_bands :]))
        model = detector.fit(SceneBackground(seed, runner, detector, [], sample, None))
    return FittedModel(detector, model, Centring(centre, spread, True), np.arange(len(centre)))


def _spreads(sample: Array) -> Array:
    """Not swayed by a few extreme pixels. A constant band is kept: something may appear in it."""
    low, high = np.percentile(sample, (1, 99), axis=1)
    level = np.maximum(np.abs(low), np.abs(high))
    flat = np.where(level > 0, level / 10, 1.0)
    return np.where(high - low > 1e-6 * level, (high - low) / _CENTRAL_WIDTH, flat)
