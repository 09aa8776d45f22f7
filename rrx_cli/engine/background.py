"""Serves a detector the pixels that it asks for: the sample from memory, the rest by a pass."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.detectors.base import Array, Detector, Model
from rrx_cli.detectors.moments import Moments
from rrx_cli.engine.chunks import Centring, float_chunks, scores_of, take_bands
from rrx_cli.engine.plan import plan_blocks
from rrx_cli.engine.runner import Runner
from rrx_cli.engine.sampling import NO_CUTOFF, lowest_keys
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Scene

Total = Callable[[Array], Array]


@dataclass(frozen=True)
class Censor:
    """Lets through the pixels that an earlier model scores at most `limit`."""

    detector: Detector
    model: Model
    limit: float

    def __call__(self, pixels: Array) -> Array:
        return pixels[:, scores_of(self.detector, self.model, pixels) <= self.limit]


@dataclass(frozen=True)
class _Statistic:
    total: Total
    censor: Censor | None
    dtype: type

    def over(self, chunks: Iterable[Array]) -> tuple[int, Any]:
        count, total = 0, 0.0
        for chunk in chunks:
            chunk = self.censor(chunk) if self.censor else chunk
            if chunk.shape[1]:
                count, total = count + chunk.shape[1], total + self.total(chunk)  # type: ignore[assignment]
        return count, total


@dataclass(frozen=True)
class FitPixels:
    """The pixels of one scene whose sampling keys are at most `cutoff`."""

    scene: Scene
    model_bands: Array
    centring: Centring
    salt: int
    cutoff: int

    def chunks(self, window: Window, dtype: type) -> Iterator[Array]:
        block = self.scene.read(window).complete()
        chosen = block.valid
        if self.cutoff != NO_CUTOFF:
            chosen = np.zeros((window.height, window.width), bool)
            chosen.ravel()[lowest_keys(window, block.valid, self.salt, self.cutoff)[0]] = True
        convert = self.centring.conversion(self.scene, self.model_bands)
        return float_chunks(take_bands(block.data, self.model_bands), chosen, convert, dtype)


def _over_window(job: tuple[FitPixels, _Statistic], window: Window) -> tuple[int, Any]:
    return job[1].over(job[0].chunks(window, job[1].dtype))


def _products_and_sums(pixels: Array) -> Array:
    return np.vstack([np.dot(pixels, pixels.T), pixels.sum(axis=1)])


@dataclass(frozen=True)
class SceneBackground:
    """The engine's side of `detectors.base.Background`."""

    seed: int
    runner: Runner
    detector: Detector
    sources: Sequence[FitPixels]
    sampled: Array
    """Centred pixels, in the order of their keys."""
    known_moments: Moments | None
    censor: Censor | None = None
    examples: Sequence[Array] = ()
    """Of each target, as (bands, examples) in the scene's physical units."""

    def targets(self) -> list[Array]:
        return [self._centred(each) for each in self.examples]

    def origin(self) -> Array:
        return self._centred(np.zeros((len(self.sampled), 1)))[:, 0]

    def sample(self, count: int) -> Array:
        if not self.censor:
            return self.sampled[:, :count].copy()
        return self.censor(self.sampled[:, : 3 * count + 100])[:, :count].copy()

    def moments(self) -> Moments:
        if self.known_moments and not self.censor:
            return self.known_moments
        count, total = self._sum(_products_and_sums)
        mean = total[-1] / count
        return Moments(count, mean, total[:-1] - np.outer(total[-1], mean))

    def mean_of(self, total: Total, dtype: type = np.float64) -> Array:
        count, summed = self._sum(total, dtype)
        return summed / count

    def notice(self, message: str) -> None:
        self.runner.feedback.notice(message)

    def _centred(self, spectra: Array) -> Array:
        centring = self.sources[0].centring
        centred: Array = (spectra - centring.centre[:, None]) * centring.gain[:, None]
        return centred

    def _sum(self, total: Total, dtype: type = np.float64) -> tuple[int, Array]:
        count, summed = 0, np.zeros(())
        for part_count, part in self._parts(_Statistic(total, self.censor, dtype)):
            count, summed = count + part_count, summed + part
        return count, summed

    def _parts(self, statistic: _Statistic) -> Iterator[tuple[int, Any]]:
        bands = len(self.sampled)
        flops, model_bytes = self.detector.flops(bands), self.detector.memory(bands)
        for source in self.sources:
            share = source.cutoff / NO_CUTOFF
            held_bytes = self.sampled.nbytes + model_bytes // 2
            plan = plan_blocks(
                source.scene, self.runner, flops * share, held_bytes, model_bytes // 2
            )
            yield from plan.run("Fitting", _over_window, (source, statistic))
            if len(self.sources) > 1:
                source.scene.close()
