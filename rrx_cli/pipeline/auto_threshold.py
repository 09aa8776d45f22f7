"""`--threshold auto`: the score above which a pixel stands clear of the background."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rrx_cli.errors import InputError, UsageError
from rrx_cli.option_values import to_band_numbers
from rrx_cli.outputs.percentile import Distribution, DistributionBuilder
from rrx_cli.scenes.layer import Layer

RULE_TAG, VALUE_TAG = "RRX_AUTO_RULE", "RRX_AUTO_THRESHOLD"
# The reference's highest pixel scores a little higher or lower on another day.
_REFERENCE_MARGIN = 1.1


@dataclass(frozen=True)
class SpreadRule:
    """A step is the ratio of the 90th percentile to the median. The threshold lies `steps` of
    them above the median: low in a plain scene, and high in a cluttered one."""

    steps: float = 3.0

    @classmethod
    def for_scores(cls, settings: Mapping[str, Any], bands: int) -> SpreadRule:
        if settings.get("detector") == "rx" and not settings.get("target_size"):
            return cls()
        # On few bands, the kernel and the compact-target filter give noise a longer tail.
        least, few_bands = (2.75, 4.6) if settings.get("refine") else (3.0, 2.0)
        return cls(round(least + few_bands / max(bands, 3), 2))

    def tags(self) -> dict[str, str]:
        return {RULE_TAG: f"spread {self.steps}"}

    def of_layer(self, scores: Layer) -> float:
        builder = DistributionBuilder()
        builder.add(block.astype("f4", copy=False) for block in scores.blocks())
        return self.of_distribution(builder.result())

    def of_distribution(self, scores: Distribution) -> float:
        lowest, median, p90, p99 = map(scores.percentile, (0, 50, 90, 99))
        if median <= 0 or lowest < -median:
            raise InputError(
                "--threshold auto needs positive scores, and these have a median of "
                f"{median:.3g} and go down to {lowest:.3g}; use --percentile or a number"
            )
        step = p90 / median
        # Where land and water both are common, the step spans the two and overshoots.
        spread = min(median * step**self.steps, p99 * (p99 / p90) ** 3)
        # The floor is lower where many bands make the scores of noise nearly equal.
        return max(spread, median * max(min(step**5, 5), 1.5))

    def of_references(self, scores: Distribution) -> float:
        """A real place always holds something rare, so go above all that a model has seen."""
        return max(self.of_distribution(scores), _REFERENCE_MARGIN * scores.percentile(100))


def recorded_auto_threshold(scores: Layer, tags: Mapping[str, str]) -> float:
    """What `auto` meant, or would have meant, in the run that wrote these tags."""
    with suppress(KeyError, ValueError):
        if math.isfinite(value := float(tags[VALUE_TAG])):
            return value
    with suppress(KeyError, ValueError):
        if 0 < (steps := float(tags[RULE_TAG].removeprefix("spread "))) < 10:
            return SpreadRule(steps).of_layer(scores)
    try:  # Older score rasters hold no rule, only what it follows from.
        settings, bands = dict(json.loads(tags["RRX_SETTINGS"])), to_band_numbers(tags["RRX_BANDS"])
    except (KeyError, ValueError, TypeError):
        return SpreadRule().of_layer(scores)
    if settings.get("like"):
        raise no_auto_threshold(settings.get("detector"))
    if settings.get("model"):
        raise InputError(
            "these scores come from a saved model and do not record its automatic threshold; "
            "score again with `rrx detect --model FILE --threshold auto`"
        )
    return SpreadRule.for_scores(settings, len(bands)).of_layer(scores)


def no_auto_threshold(detector: object) -> UsageError:
    return UsageError(
        f"--threshold auto does not apply to {detector}, whose scores do not say how far a pixel "
        "stands above the noise; give a number or --percentile, or use -d mf or -d rmf"
    )
