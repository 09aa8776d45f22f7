"""Fits and scores one pair of dates at a time, so that memory does not grow with their number."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from rrx_cli.engine.contrast_pass import score_with_contrast
from rrx_cli.engine.filter_pass import ScoreFilter, filter_scores
from rrx_cli.engine.fitting import FittedModel
from rrx_cli.engine.pair_fitting import fit_pair
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.score_pass import score_scene
from rrx_cli.engine.store import ScoreFile
from rrx_cli.pipeline.change.options import change_detector
from rrx_cli.pipeline.change.placing import Date, paired
from rrx_cli.scenes.scene import Scene
from rrx_cli.settings import DetectorSettings
from rrx_cli.text import number_ranges


@dataclass(frozen=True)
class FittedPair:
    earlier: Date
    scene: Scene
    fitted: FittedModel


@dataclass(frozen=True)
class Comparer:
    """Works on the grid of `after`. Each step closes its files, since decoders hold memory."""

    after: Scene
    settings: DetectorSettings
    runner: Runner
    scratch: Path

    def new_store(self) -> ScoreFile:
        return ScoreFile(self.after.grid, self.scratch)

    def fit(self, earlier: Date, later: Date) -> FittedPair | None:
        """None if too few pixels are valid in both."""
        pair = paired(earlier, later, self.after)
        detector = change_detector(self.settings, earlier.own, later.own)
        fitted = fit_pair(pair, detector, self.settings.seed, self.runner)
        pair.close()
        if not fitted:
            return None
        if len(compared := fitted.model["compared"]) < len(later.own.indexes):
            numbers = number_ranges(later.own.indexes[place] + 1 for place in compared)
            self.runner.feedback.notice(
                f"{earlier.own.name} has fewer bands than {later.own.name}, so only the most "
                f"alike are compared: the later date's {numbers}"
            )
        return FittedPair(earlier, pair, fitted)

    def score(self, pair: FittedPair) -> ScoreFile:
        store = self.new_store()
        score_scene(pair.scene, pair.fitted, self.runner, store)
        pair.scene.close()
        return store

    def score_with_contrast(self, pair: FittedPair) -> tuple[ScoreFile, ScoreFile]:
        plain, local = self.new_store(), self.new_store()
        score_with_contrast(pair.scene, pair.fitted, self.runner, plain, local)
        pair.scene.close()
        return plain, local

    def filter(self, store: ScoreFile, score_filter: ScoreFilter) -> ScoreFile:
        return filter_scores(store, score_filter, self.runner, self.new_store)
