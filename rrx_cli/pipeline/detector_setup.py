"""The detector or the saved model that the settings name, checked against them."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, replace
from typing import Any

from rrx_cli.detectors.base import Detector, Model
from rrx_cli.detectors.registry import registry
from rrx_cli.engine.runner import Runner
from rrx_cli.errors import InputError, UsageError
from rrx_cli.parameters import flag_of, parameters_of
from rrx_cli.pipeline.auto_threshold import VALUE_TAG, SpreadRule
from rrx_cli.pipeline.configuration import FIT_SETTINGS
from rrx_cli.pipeline.saved_models import SavedModel, load_model
from rrx_cli.scenes.scene import Scene
from rrx_cli.settings import DetectorSettings, Settings, values_of

_FLOPS_A_THREAD = 6e10
_LONG_RUN_SECONDS = 300


@dataclass(frozen=True)
class DetectorSetup:
    settings: DetectorSettings
    detector: Detector
    saved: SavedModel | None = None

    def fit_settings(self, model: Model | None = None) -> dict[str, Any]:
        """How the background is fitted. What the model worked out, such as σ, is filled in."""
        values = {name: getattr(self.settings, name) for name in FIT_SETTINGS}
        values |= values_of(self.detector)
        for name, declared in parameters_of(type(self.detector)).items():
            if values[name] is None and model and name in model and not self.saved:
                values[name] = model[name].item()
            if values[name] is not None and declared.default is None:
                values |= dict.fromkeys(declared.rivals)
        return values

    def auto_threshold_tags(self, bands: int) -> dict[str, str]:
        """What `--threshold auto` means for these scores, for their raster to record."""
        rule = SpreadRule.for_scores(self.fit_settings(), bands)
        if not self.saved:
            return rule.tags()
        try:
            return {VALUE_TAG: repr(rule.of_references(self.saved.scores))}
        except InputError:  # a plug-in's signed scores, which other thresholds still suit
            return {VALUE_TAG: repr(self.saved.scores.percentile(100))}

    def check_cost(self, scene: Scene, runner: Runner) -> None:
        """Refuse a model that cannot fit in memory, and announce a long run."""
        bands, name = len(scene.indexes), self.settings.detector
        needed = self.detector.memory(bands) // 1_000_000
        if needed > runner.memory_mb:
            raise UsageError(
                f"{name} needs {needed} MB for its model at these settings, and the budget is "
                f"{runner.memory_mb} MB; give --memory {needed + 300}, or a smaller model"
            )
        threads = sum(runner.cluster.threads()) if runner.cluster else runner.threads
        seconds = self.seconds(scene, threads)
        if seconds > _LONG_RUN_SECONDS:
            span = (
                f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"
            )
            advice = "--bounds picks a part" if name == "rrx" else "-d rrx is much faster"
            runner.feedback.warn(
                f"this will be a long run: {name} on {scene.area.size:,} pixels takes roughly "
                f"{span}; {advice}"
            )

    def seconds(self, scene: Scene, threads: int) -> float:
        return self.detector.flops(len(scene.indexes)) * scene.area.size / threads / _FLOPS_A_THREAD


def set_up_detector(chosen: Settings) -> DetectorSetup:
    settings = chosen.detection
    saved = load_model(settings.model) if settings.model else None
    if saved:
        detector = saved.fitted.detector
        recorded = saved.settings | dataclasses.asdict(detector)
        for name in chosen.given & {*FIT_SETTINGS, *settings.parameters}:
            wanted = settings.parameters.get(name, getattr(settings, name, None))
            if wanted != recorded.get(name):
                had = f"with {recorded[name]}" if recorded.get(name) is not None else "without it"
                raise UsageError(
                    f"{flag_of(name)} {wanted} does not match {settings.model}, which was fitted "
                    f"{had}. Leave the option out, or fit a new model."
                )
        settings = replace(settings, **{name: saved.settings[name] for name in FIT_SETTINGS})
    else:
        detector = registry().find(settings.detector)(**settings.parameters)
    if settings.refine and not settings.target_size:
        raise UsageError("--refine refines --target-size, so give that too")
    if chosen.threshold.pfa is not None:
        check_pfa(settings.detector, settings.target_size)
    if settings.censor and detector.halo():
        raise UsageError(
            f"--censor does not apply to {settings.detector}, whose background is local"
        )
    return DetectorSetup(settings, detector, saved)


def check_pfa(detector: str, target_size: int | None) -> None:
    if detector != "rx" or target_size:
        cause = (
            "--target-size changes their scale" if detector == "rx" else f"these are {detector}'s"
        )
        raise UsageError(
            f"--pfa needs the chi-square scores of plain `-d rx`, and {cause}; use --percentile "
            "or --threshold"
        )
