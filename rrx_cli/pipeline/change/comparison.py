"""Scores AFTER, and the dates that must confirm it, against the earlier dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from rrx_cli.detectors.change.neighbourhood import NeighbourhoodFilter
from rrx_cli.engine.combined_scores import CombinedScores, combined
from rrx_cli.engine.filter_pass import apply_compact_filter, filter_scores
from rrx_cli.engine.fitting import FittedModel
from rrx_cli.engine.pair_fitting import FEWEST_PIXELS, fit_pair
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.score_pass import score_scene
from rrx_cli.engine.store import ScoreFile
from rrx_cli.errors import EmptySceneError
from rrx_cli.pipeline.change.options import change_detector
from rrx_cli.pipeline.change.placing import Date, paired
from rrx_cli.scenes.scene import Scene
from rrx_cli.settings import DetectorSettings


@dataclass(frozen=True)
class FittedPair:
    earlier: Date
    scene: Scene
    fitted: FittedModel


@dataclass(frozen=True)
class Comparison:
    store: ScoreFile
    valid: int
    pairs: Sequence[FittedPair]
    """Of AFTER with each earlier date, the newest first."""


def compare_dates(
    after: Date,
    confirming: Sequence[Date],
    earlier: Sequence[Date],
    settings: DetectorSettings,
    runner: Runner,
    scratch: Path,
) -> Comparison:
    """A pixel gets its lowest score: it must differ in every later date from every earlier one."""
    against = partial(_against_earlier, after.own, earlier, settings, runner, scratch)
    store, pairs = against(after)
    for later in confirming:
        store = combined(store, against(later)[0], np.minimum)
    new_store = partial(ScoreFile, after.own.grid, scratch)
    store = filter_scores(store, NeighbourhoodFilter(), runner, new_store)
    store = apply_compact_filter(store, settings, runner, new_store)
    valid = sum(int(np.count_nonzero(~np.isnan(block))) for block in store.layer.blocks())
    if not valid:
        raise _nothing_shared(after, [*confirming, *earlier])
    return Comparison(store, valid, pairs)


def _against_earlier(
    after: Scene,
    earlier: Sequence[Date],
    settings: DetectorSettings,
    runner: Runner,
    scratch: Path,
    later: Date,
) -> tuple[ScoreFile, list[FittedPair]]:
    """One pair at a time. An earlier date without data at a pixel has no say there."""
    lowest, pairs = None, []
    for date in earlier:
        pair = paired(date, later, after)
        detector = change_detector(settings, len(date.own.indexes))
        if fitted := fit_pair(pair, detector, settings.seed, runner):
            store = CombinedScores(after.grid, scratch, lowest, np.fmin)
            score_scene(pair, fitted, runner, store)
            lowest = store.finish()
            pairs.append(FittedPair(date, pair, fitted))
        pair.close()
    if lowest is None:
        raise _nothing_shared(later, earlier)
    return lowest, pairs


def _nothing_shared(date: Date, others: Sequence[Date]) -> EmptySceneError:
    names = " and ".join(other.own.name for other in others)
    return EmptySceneError(
        f"{date.own.name} cannot be compared with {names}: their valid pixels overlap in fewer "
        f"than {FEWEST_PIXELS} places, and the rest is cloud, nodata or outside"
    )
