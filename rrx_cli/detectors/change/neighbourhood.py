"""A pixel's change score, weighed with its neighbours'. Real change comes in patches."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rrx_cli.detectors.base import Array
from rrx_cli.detectors.change.box_means import trimmed, valid_mean
from rrx_cli.detectors.compact import Margins

_LEAST_SCORE = 1e-3
_WIDE_SIDE = 11
# The most that a neighbour counts for, so that a strong change does not spill over its edge.
_MOST_SUPPORT = 20


def _logs(scores: Array, missing: Margins) -> Array:
    return np.asarray(
        np.log(np.maximum(np.pad(scores, missing, constant_values=np.nan), _LEAST_SCORE))
    )


def _near_and_wide(logs: Array) -> tuple[Array, Array]:
    """The means over 3×3 pixels, and over a tent of 21×21."""
    near = valid_mean(trimmed(logs, _WIDE_SIDE - 2), 3)
    return near, valid_mean(np.minimum(logs, math.log(_MOST_SUPPORT)), _WIDE_SIDE, _WIDE_SIDE)


@dataclass(frozen=True)
class Outline:
    """For one pair: the geometric mean over 3×3 pixels, drawn towards that of the surroundings."""

    pull: float = 0.4
    most_loss: float = 3.0
    """So that a small thing on its own is still found."""
    halo: int = _WIDE_SIDE - 1

    def __call__(self, scores: Array, missing: Margins) -> Array:
        near, wide = _near_and_wide(_logs(scores, missing))
        near += np.maximum(self.pull * (wide - near), -math.log(self.most_loss))
        return np.asarray(np.exp(near))


@dataclass(frozen=True)
class WidePatches:
    """High only where a pixel and its surroundings both are, however faintly."""

    gain: float = 2.0
    halo: int = _WIDE_SIDE - 1

    def __call__(self, scores: Array, missing: Margins) -> Array:
        return np.asarray(self.gain * np.exp(np.minimum(*_near_and_wide(_logs(scores, missing)))))


@dataclass(frozen=True)
class AboveClutter:
    """The geometric mean over 3×3 pixels, against the usual score within 40 pixels.

    Haze, the turn of a season or a short history raise every score around, and say little.
    """

    gain: float = 0.28
    side: int = 41
    highest_clutter: float = 5.0
    """So that a change does not count as its own clutter."""
    lowest_clutter: float = 0.3
    power: float = 1.5

    @property
    def halo(self) -> int:
        return self.side

    def __call__(self, scores: Array, missing: Margins) -> Array:
        logs = _logs(scores, missing)
        # A neighbour without data counts as ordinary: the rims of clouds and scenes are unsure.
        near = np.exp(valid_mean(np.where(np.isnan(logs), 0, logs), 3))
        near[np.isnan(trimmed(logs, 1))] = np.nan
        clutter = valid_mean(np.minimum(near, self.highest_clutter), self.side, self.side)
        clutter = np.maximum(clutter, self.lowest_clutter) ** self.power
        return np.asarray(self.gain * trimmed(near, self.side - 1) / clutter)


@dataclass(frozen=True)
class AtLeastOrdinary:
    """Before scores are divided by each other: the ratio of two tiny ones means nothing."""

    halo: int = 0

    def __call__(self, scores: Array, missing: Margins) -> Array:
        return np.asarray(np.maximum(scores, 1))
