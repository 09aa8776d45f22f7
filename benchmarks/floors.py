"""What a job in NumPy cannot avoid: moving its bytes, and its bare matrix products and sines."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import Stopwatch
from rrx_cli.engine.runner import usable_cores

_FEATURES, _FIT_PIXELS = 100, 250_000


def input_output(scene: Path, pixels: int, folder: Path) -> float:
    """Read the file twice, to fit and to score; write the scores and the mask to the disk."""
    buffer = bytearray(1 << 22)
    with Stopwatch() as watch:
        for _ in range(2):
            with scene.open("rb", 0) as file:
                while file.readinto(buffer):
                    pass
        with (folder / "floor.bin").open("wb") as out:
            for _ in range(-(-5 * pixels // len(buffer))):
                out.write(buffer)
            out.flush()
            os.fsync(out.fileno())
    (folder / "floor.bin").unlink()
    return watch.seconds


def arithmetic(detector: str, bands: int, pixels: int) -> float:
    """On all cores, with data in the cache. A triangular product counts as half a full one."""
    if detector == "rx":
        triangle = 0.5 if bands > 50 else 1
        return _scatter(bands, pixels) + triangle * _product(bands, bands, pixels)
    if detector == "mf":
        return _scatter(bands, pixels) + _product(1, bands, pixels)
    if detector == "local-rx":  # a Cholesky factorisation a pixel, as LAPACK does it
        matrices = np.tile(np.eye(bands), (1024, 1, 1))
        return _spread(lambda: lambda: np.linalg.cholesky(matrices), pixels / 1024)
    waves = pixels + _FIT_PIXELS
    return (
        _product(_FEATURES, bands, waves)
        + _sines(waves)
        + _scatter(2 * _FEATURES, _FIT_PIXELS)
        + 0.5 * _product(2 * _FEATURES, 2 * _FEATURES, pixels)
    )


def _chunk(rows: int, dtype: str) -> np.ndarray:
    shape = rows, max(100_000 // rows, 1024)
    return np.random.default_rng(0).standard_normal(shape).astype(dtype)


def _scatter(bands: int, pixels: int) -> float:
    chunk = _chunk(bands, "f8")
    return _spread(lambda: lambda: np.dot(chunk, chunk.T), pixels / chunk.shape[1])


def _product(rows: int, bands: int, pixels: int) -> float:
    chunk = _chunk(max(rows, bands), "f4")[:bands]
    matrix = np.ones((rows, bands), "f4")

    def prepare() -> Callable[[], object]:
        out = np.empty((rows, chunk.shape[1]), "f4")
        return lambda: np.matmul(matrix, chunk, out=out)

    return _spread(prepare, pixels / chunk.shape[1])


def _sines(pixels: int) -> float:
    phases = _chunk(_FEATURES, "f4")

    def prepare() -> Callable[[], object]:
        out = np.empty_like(phases)
        return lambda: (np.cos(phases, out=out), np.sin(phases, out=out))

    return _spread(prepare, pixels / phases.shape[1])


def _spread(prepare: Callable[[], Callable[[], object]], calls: float) -> float:
    """Seconds for this many calls shared among the cores, from a timed part of them."""
    cores = usable_cores()
    each = int(min(calls / cores, 1000)) + 1

    def work(_: int) -> None:
        call = prepare()
        for _ in range(each):
            call()

    with threadpool_limits(1), ThreadPoolExecutor(cores) as pool, Stopwatch() as watch:
        list(pool.map(work, range(cores)))
    return watch.seconds * calls / (each * cores)
