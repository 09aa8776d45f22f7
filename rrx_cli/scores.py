"""`Scores`: one number for each pixel of a scene, and all that a threshold needs to know."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field
from typing import TYPE_CHECKING

from rrx_cli.engine.percentile import Distribution, exact_percentile
from rrx_cli.errors import Feedback
from rrx_cli.frozen import frozen
from rrx_cli.scene.score_raster import ScoreRaster
from rrx_cli.settings import AUTO, ThresholdSettings
from rrx_cli.thresholds import AutoRule, Threshold, chosen_rule

if TYPE_CHECKING:
    from rrx_cli.engine.score import Store
    from rrx_cli.results.findings import Evidence


_SHARE_TAG = "RRX_EXACT_SHARE"
_EXACT_TAG = "RRX_EXACT_ABOVE"


@frozen
class Screening:
    """With --screen, only the high scores are exact."""

    exact_share: float
    exact_above: float
    """Lower scores may be estimates."""

    def tags(self) -> dict[str, str]:
        """Gives the tags by which a raster says so."""
        return {
            "RRX_SCREENED": f"scores up to {_EXACT_TAG} may be estimates",
            _SHARE_TAG: repr(self.exact_share),
            _EXACT_TAG: repr(self.exact_above),
        }

    @classmethod
    def in_tags(cls, tags: Mapping[str, str]) -> Screening | None:
        """Reads what a stored raster says; None if all its scores are exact."""
        try:
            return cls(float(tags[_SHARE_TAG]), float(tags[_EXACT_TAG]))
        except (KeyError, ValueError):
            return None


@frozen
class Scores:
    """A model gives them, and so do a comparison of dates and a stored score raster."""

    layer: ScoreRaster
    valid: int
    """How many pixels have a score."""
    auto: AutoRule
    """What `--threshold auto` means for them."""
    left_out: dict[str, int]
    """How many pixels have no score, by cause."""
    evidence: Evidence | None = None
    """The imagery that can explain a finding, where it is at hand."""
    reference: Distribution | None = None
    """The scores of a saved model's reference scenes. Percentiles are then of those."""
    rank: int = 0
    """The degrees of freedom of chi-square scores."""
    store: Store | None = None
    """What holds the scores, if this run made them."""
    screening: Screening | None = None
    _thresholds: dict[ThresholdSettings, Threshold] = field(default_factory=dict, init=False)

    def tags(self) -> dict[str, str]:
        """Gives the tags that a later threshold on their raster needs."""
        return self.auto.tags() | (self.screening.tags() if self.screening else {})

    def threshold(self, settings: ThresholdSettings, feedback: Feedback) -> Threshold:
        """Turns the rule in the settings into the score above which pixels are flagged."""
        if settings not in self._thresholds:  # each takes a pass, and --screen asks twice
            self._thresholds[settings] = self._find_threshold(settings, feedback)
        return self._thresholds[settings]

    def _find_threshold(self, settings: ThresholdSettings, feedback: Feedback) -> Threshold:
        rule, setting = chosen_rule(settings)
        if isinstance(setting, str):
            return Threshold(AUTO, setting, self.auto.value_for(self.layer, feedback))
        if rule == "percentile":
            return Threshold(rule, setting, self.percentile(setting))
        if rule == "pfa":
            from scipy.special import chdtri

            return Threshold(rule, setting, float(chdtri(self.rank, setting)))
        return Threshold(rule, setting, setting)

    def percentile(self, percentile: float) -> float:
        """Gives the score at this percentile: of the reference scenes, or else of these."""
        if self.reference:
            return self.reference.percentile(percentile)
        return exact_percentile(self.layer.blocks, self.valid, percentile)

    def discard(self) -> None:
        """Frees the scratch file, if there is one. The scores cannot be read afterwards."""
        if self.store:
            self.store.discard()
