"""The contract between a detector and the engine. Pixels are always laid out (bands, pixels)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rrx_cli.detectors.moments import Moments
from rrx_cli.frozen import frozen

Array: TypeAlias = NDArray[Any]
Model: TypeAlias = Mapping[str, Array]
_SCORES_AT_A_TIME = 500_000


@dataclass(frozen=True)
class Needs:
    """What a detector will ask of the background, so that one pass can gather it all."""

    sample: int = 0
    """The largest count that `Background.sample` will be asked for."""
    fit_pixels: int | None = None
    """How many pixels `moments` and `mean_of` cover; None for every valid pixel."""
    moments: bool = False
    """Whether `Background.moments` will be called."""


@frozen
class Abilities:
    """What rrx may assume of a built-in detector. A subclass, as in a plug-in, inherits none."""

    chi_square: bool = False
    """Whether its scores of a Gaussian background are chi-square, as --pfa needs."""
    fits_background: bool = True
    noise: tuple[float, float] | None = None
    """For `auto` with --like: how many steps of noise a finding must clear, and its least score."""
    averages_examples: bool = False
    """Whether it looks for the mean of a target's examples, and scores that mean 1."""
    screens: bool = False
    """Whether a `Screen` can be built from its model."""


def abilities_of(detector: type) -> Abilities:
    """Gives what this very class declares in its `_abilities`."""
    abilities: Abilities = vars(detector).get("_abilities", Abilities())
    return abilities


class Background(Protocol):
    """The valid pixels of the scene, in float64, shifted to about zero mean."""

    @property
    def seed(self) -> int:
        """The run's --seed, for whatever the detector draws at random."""

    def sample(self, count: int) -> Array:
        """Gives up to `count` pixels in random order; a smaller sample starts a larger one."""

    def moments(self) -> Moments:
        """Gives the count, the mean and the covariance of the fit pixels."""

    def mean_of(self, total: Callable[[Array], Array], dtype: type = np.float64) -> Array:
        """Gives the mean over the fit pixels of a statistic, from its sum over any chunk.

        `total` may run on other threads or machines, so it must be pure and picklable. It gets
        its pixels as `dtype`.
        """

    def targets(self) -> Sequence[Array]:
        """Gives the examples of each `--like` target, as (bands, examples), shifted likewise."""

    def origin(self) -> Array:
        """Says where the shift has put a spectrum of zeros."""

    def notice(self, message: str) -> None:
        """Tells the user something, on the terminal and in the report."""


@dataclass(frozen=True)
class Detector(ABC):
    """Subclass as a frozen dataclass whose fields are declared with `parameter`.

    The first line of the docstring is the detector's line in `--help`.
    """

    def needs(self) -> Needs:
        """Says what `fit` will ask of the background."""
        return Needs()

    @abstractmethod
    def fit(self, background: Background) -> Model:
        """Learns the background, as numeric arrays by name. Scalars among them are reported."""

    @abstractmethod
    def score(self, model: Model, pixels: Array) -> Array:
        """Gives one score for each pixel; high is anomalous. Many threads call it at once.

        With a `halo`, `pixels` is an image (bands, rows, columns) with NaN at nodata and
        beyond the scene, and the result is the image less the halo on every side.
        """

    def halo(self) -> int:
        """Says how far around a pixel its score looks."""
        return 0

    def expand(self, model: Model) -> Model:
        """Gives what `score` gets: the model, plus any arrays that are too large to save."""
        return model

    def dtype(self, model: Model) -> type[np.floating[Any]]:
        """Gives the type in which `score` gets its pixels."""
        return np.float64

    def flops(self, bands: int) -> float:
        """Estimates a pixel's cost in float32 operations, to size blocks and predict runs."""
        return 2.0 * bands * bands

    def memory(self, bands: int) -> int:
        """Estimates the bytes that the model takes at its peak, for the memory budget."""
        return 0


class TargetDetector(Detector):
    """A detector for `--like`. Its `fit` takes the spectra from `Background.targets`."""

    @abstractmethod
    def score_targets(self, model: Model, pixels: Array) -> Array:
        """Gives each pixel's likeness to each target, as (targets, pixels); high is alike."""

    def score(self, model: Model, pixels: Array) -> Array:
        """Gives each pixel's likeness to its best target."""
        count = len(self.score_targets(model, pixels[:, :1]))
        step = max(_SCORES_AT_A_TIME // count, 1)  # a library may hold thousands of targets
        parts = (pixels[:, start : start + step] for start in range(0, pixels.shape[1], step))
        return np.concatenate([self.score_targets(model, part).max(axis=0) for part in parts])
