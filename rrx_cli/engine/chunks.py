"""From a block's stored values to small arrays of floats that stay in the processor's cache."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.detectors.base import Array
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Scene

_CHUNK_BYTES = 800_000
_FEWEST_PIXELS = 1024


@dataclass(frozen=True)
class Conversion:
    """(stored − shift) × gain, for each band."""

    shift: Array
    gain: Array

    def __call__(self, stored: Array, out: Array) -> Array:
        per_band = (slice(None), *[None] * (stored.ndim - 1))
        if np.can_cast(stored.dtype, out.dtype):
            np.copyto(out, stored)
            out -= self.shift.astype(out.dtype)[per_band]
        else:  # digits would be lost before the shift
            np.subtract(stored, self.shift[per_band], out=out, casting="same_kind")
        if (self.gain != 1).any():
            out *= self.gain.astype(out.dtype)[per_band]
        return out


@dataclass(frozen=True)
class Centring:
    """What detectors see: physical values less `centre`, over `spread` if standardised."""

    centre: Array
    spread: Array
    standardize: bool

    @property
    def gain(self) -> Array:
        return 1 / self.spread if self.standardize else np.ones(len(self.spread))

    def conversion(self, scene: Scene, picks: Array) -> Conversion:
        scales, offsets = scene.scales[picks], scene.offsets[picks]
        return Conversion((self.centre - offsets) / scales, scales * self.gain)


def chunk_size(bands: int, dtype: Any) -> int:
    return max(_CHUNK_BYTES // (bands * np.dtype(dtype).itemsize), _FEWEST_PIXELS)


def float_chunks(
    data: Array, chosen: Array | None, convert: Conversion, dtype: Any
) -> Iterator[Array]:
    """The chosen pixels in row-major order, as (bands, pixels) in one reused buffer."""
    bands, size = len(data), chunk_size(len(data), dtype)
    buffer = np.empty(bands * size, dtype)
    for stored in _stored_chunks(data, chosen, size):
        yield convert(stored, buffer[: stored.size].reshape(stored.shape)).reshape(bands, -1)


def _stored_chunks(data: Array, chosen: Array | None, size: int) -> Iterator[Array]:
    bands, height, width = data.shape
    if chosen is None and not data.flags.c_contiguous:
        for part in Window(0, 0, height, width).split(max(size // width, 1), size):
            yield data[:, part.rows, part.cols]
        return
    flat = data.reshape(bands, -1)
    if chosen is None:
        for start in range(0, height * width, size):
            yield flat[:, start : start + size]
        return
    positions = np.flatnonzero(chosen)
    for start in range(0, len(positions), size):
        yield flat.take(positions[start : start + size], axis=1)


def picked(data: Array, picks: Array) -> Array:
    return data if len(picks) == len(data) else data[picks]
