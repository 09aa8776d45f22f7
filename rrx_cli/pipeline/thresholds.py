"""From a rule, such as a percentile, to the score above which pixels are flagged."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rrx_cli.settings import AUTO, DEFAULT_PERCENTILE, THRESHOLD_RULES, ThresholdSettings, values_of


@dataclass(frozen=True)
class Threshold:
    rule: str
    setting: float | str
    value: float


def threshold_values(settings: ThresholdSettings) -> dict[str, Any]:
    """The options, with the default rule filled in."""
    values = values_of(settings)
    if all(value is None for value in values.values()):
        values["percentile"] = DEFAULT_PERCENTILE
    return values


def find_threshold(
    settings: ThresholdSettings,
    percentile_of: Callable[[float], float],
    automatic: Callable[[], float],
    rank: int = 0,
) -> Threshold:
    """`rank` is the degrees of freedom of `rx`'s scores, which only --pfa needs."""
    chosen = threshold_values(settings)
    rule = next(rule for rule in THRESHOLD_RULES if chosen[rule] is not None)
    value = setting = chosen[rule]
    if setting == AUTO:
        rule, value = AUTO, automatic()
    elif rule == "percentile":
        value = percentile_of(setting)
    elif rule == "pfa":
        from scipy.special import chdtri

        value = float(chdtri(rank, setting))
    return Threshold(rule, setting, value)
