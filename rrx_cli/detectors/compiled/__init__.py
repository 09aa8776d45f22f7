"""The optional C loops, and the checks that must pass before one is called.

Each function returns whether it did the work. It declines when the extension is missing or is
switched off, when an array has another type, shape or layout than its loop takes, and for values
that the loop cannot handle. The caller then uses NumPy, which is the reference.
"""

from __future__ import annotations

import functools
import importlib
import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

try:
    _loops: Any = importlib.import_module(f"{__name__}._loops")
except ImportError:
    _loops = None


@functools.cache
def instruction_sets() -> list[str]:
    """Those that the extension has and this processor supports, the fastest first."""
    return [name for name in ("AVX-512", "AVX2", "plain") if _loops and _loops.supports(name)]


def instruction_set() -> str | None:
    """The one in use; None if NumPy does all the work."""
    if os.environ.get("RRX_KERNEL", "").lower() == "numpy":
        return None
    return next(iter(instruction_sets()), None)


def kernel_in_use() -> str:
    """Names the code that does the arithmetic: `compiled` with its instruction set, or `numpy`."""
    if chosen := instruction_set():
        return f"compiled ({chosen})"
    return "numpy"


def reads(stored_type: np.dtype[Any]) -> bool:
    """Whether the loops are in use, and take stored values of this type."""
    return stored_type in (np.int16, np.uint16) and instruction_set() is not None


def convert(stored: Array, shift: Array, gain: Array, out: Array) -> bool:
    """out (bands, pixels) = (stored − shift) × gain, from 16-bit integers to float32."""
    bands = len(stored)
    return (
        _is_stored(stored)
        and shift.shape == gain.shape == (bands,)
        and _is_output(out, "f4", bands, stored[0].size)
        and _run("convert", _as_image(stored), shift.astype("f4"), gain.astype("f4"), out)
    )


def add_products(stored: Array, shift: Array, totals: Array, products: Array) -> bool:
    """Adds Σx to `totals` and the lower triangle of Σxxᵀ to `products`, for x = stored − shift.

    The sums are exact. If x does not fit in 16 bits it declines, and leaves both spoilt.
    """
    bands = len(stored)
    return (
        _is_stored(stored)
        and (shift.dtype, shift.shape) == (stored.dtype, (bands,))
        and _is_output(totals, "f8", bands)
        and _is_output(products, "f8", bands, bands)
        and _run("add_products", _as_image(stored), shift.astype(np.int32), totals, products)
    )


def squared_norms(factor: Array, offset: Array, pixels: Array, out: Array) -> bool:
    """out = ‖factor x − offset‖² for each pixel x, with a lower-triangular factor."""
    bands = len(pixels)
    return (
        _are_pixels(pixels)
        and _is_dense(factor, "f4", bands, bands)
        and _is_dense(offset, "f4", bands)
        and _is_output(out, "f4", pixels.shape[1])
        and _run("squared_norms", factor, offset, pixels, out)
    )


def stored_norms(
    factor: Array, offset: Array, stored: Array, shift: Array, gain: Array, out: Array
) -> bool:
    """`squared_norms` of the pixels that `convert` would give."""
    bands, conversion = len(stored), (shift.astype("f4"), gain.astype("f4"))
    return (
        _is_stored(stored)
        and shift.shape == gain.shape == (bands,)
        and _is_dense(factor, "f4", bands, bands)
        and _is_dense(offset, "f4", bands)
        and _is_output(out, "f4", stored[0].size)
        and _run("stored_norms", factor, offset, _as_image(stored), *conversion, out)
    )


def features(frequencies: Array, pixels: Array, out: Array) -> bool:
    """out = [cos Wx, sin Wx]. This and the next two decline if a phase Wx is very large."""
    return (
        _have_features(frequencies, pixels)
        and _is_output(out, "f4", 2 * len(frequencies), pixels.shape[1])
        and _run("features", frequencies, pixels, out)
    )


def feature_norms(frequencies: Array, factor: Array, pixels: Array, out: Array) -> bool:
    """out = ‖factor z‖² for each pixel's features z, with a lower-triangular factor."""
    size = 2 * len(frequencies)
    return (
        _have_features(frequencies, pixels)
        and _is_dense(factor, "f4", size, size)
        and _is_output(out, "f4", pixels.shape[1])
        and _run("feature_norms", frequencies, pixels, out[None], factor)
    )


def feature_projections(frequencies: Array, weights: Array, pixels: Array, out: Array) -> bool:
    """out = weights z for each pixel's features z."""
    return (
        _have_features(frequencies, pixels)
        and _is_dense(weights, "f4", len(weights), 2 * len(frequencies))
        and _is_output(out, "f4", len(weights), pixels.shape[1])
        and _run("feature_projections", frequencies, pixels, out, weights)
    )


def local_scores(
    tile: Array, window: tuple[int, int], fewest: int, smallest_pivot: float, out: Array
) -> bool:
    """out = local RX of a tile (1 + bands, rows, columns), less its halo.

    Plane 0 is 1 at valid pixels. The others are the whitened bands. All are 0 at other pixels.
    """
    inner, outer = window
    return (
        1 <= inner < outer
        and inner % 2 == outer % 2 == 1
        and out.ndim == 2
        and _is_output(out, "f8", *out.shape)
        and _is_dense(tile, "f8", len(tile), *(side + outer - 1 for side in out.shape))
        and tile.flags.c_contiguous
        and _run("local_scores", tile, np.array([inner, fewest, smallest_pivot], float), out)
    )


def low_keys(row_starts: Array, width: int, cutoff: int, out: Array) -> bool:
    """out (rows, width) = whether row_starts[row] + column scrambles to at most `cutoff`."""
    return (
        _is_dense(row_starts, "u8", len(row_starts))
        and _is_output(out, bool, len(row_starts), width)
        and _run("low_keys", row_starts, np.array([cutoff], "u8"), out)
    )


def box_sums(image: Array, side: int, out: Array) -> bool:
    """out = the sums over the square around each pixel of (planes, rows, columns)."""
    return (
        image.ndim == 3
        and side > 0
        and _is_dense(image, "f4", *image.shape)
        and image.flags.c_contiguous
        and _is_output(out, "f4", *image.shape)
        and _run("box_sums", image, np.array([side], np.int32), out)
    )


def fourth_highest(padded: Array, out: Array) -> bool:
    """out = the fourth highest of each 3×3 values of an image with a margin of one pixel."""
    return (
        out.ndim == 2
        and _is_output(out, "f4", *out.shape)
        and _is_dense(padded, "f4", *(side + 2 for side in out.shape))
        and padded.flags.c_contiguous
        and _run("fourth_highest", padded, out)
    )


def view_medians(steps: Array, used: Array, depth: Array, step: float, out: Array) -> bool:
    """out = step × the median of the used views of (views, channels, pixels), or 0 without any.

    `depth` is how many views each pixel uses.
    """
    return (
        _are_views(steps)
        and _is_dense(used, bool, len(steps), steps.shape[2])
        and _is_dense(depth, "u1", steps.shape[2])
        and _is_output(out, "f4", *steps.shape[1:])
        and _run("view_medians", steps, used, depth, np.array([step], "f4"), out)
    )


def view_squares(steps: Array, centre: Array, step: float, common: float, out: Array) -> bool:
    """out (views, pixels) = Σd² − common (Σd)² over the channels, for d = step × steps − centre."""
    return (
        _are_views(steps)
        and _is_dense(centre, "f4", *steps.shape[1:])
        and _is_output(out, "f4", len(steps), steps.shape[2])
        and _run("view_squares", steps, centre, np.array([step, common], "f4"), out)
    )


def _are_views(steps: Array) -> bool:
    return steps.ndim == 3 and _is_dense(steps, "i2", *steps.shape)


def _is_stored(stored: Array) -> bool:
    """(bands, pixels) or (bands, rows, columns), in any layout."""
    has_pixels = stored.ndim in (2, 3) and stored.size > 0
    return has_pixels and reads(stored.dtype) and stored.flags.aligned


def _as_image(stored: Array) -> Array:
    return stored if stored.ndim == 3 else stored[:, None]


def _are_pixels(pixels: Array) -> bool:
    """(bands, pixels) of float32, in any layout."""
    is_matrix = pixels.ndim == 2 and pixels.size > 0
    return is_matrix and pixels.dtype == np.float32 and pixels.flags.aligned


def _have_features(frequencies: Array, pixels: Array) -> bool:
    return _are_pixels(pixels) and _is_dense(frequencies, "f4", len(frequencies), len(pixels))


def _is_dense(array: Array, dtype: Any, *shape: int) -> bool:
    """Of this type and shape, not empty, and with no gaps within a row."""
    return (
        array.dtype == dtype
        and array.shape == shape
        and array.size > 0
        and array.flags.aligned
        and (array.strides[-1] == array.itemsize or shape[-1] == 1)
    )


def _is_output(array: Array, dtype: Any, *shape: int) -> bool:
    return _is_dense(array, dtype, *shape) and array.flags.writeable


def _run(loop: str, *arrays: Array) -> bool:
    chosen = instruction_set()
    return chosen is not None and bool(_loops.run(chosen, loop, *arrays))
