"""The Gaussian kernel k(x, y) = exp(−‖x − y‖² / 2σ²) and its width."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.detectors.base import Array, Background, Detector
from rrx_cli.errors import FitError
from rrx_cli.parameters import parameter, to_int

WIDTH_SAMPLE = 3000
MAX_FEATURES = 2000
MAX_FIT_PIXELS = 2_000_000
_PAIRS = 48_000


def ridge_parameter(default: float) -> Any:
    return parameter(
        default, "Regularisation λ, relative to the mean.", minimum=1e-10, maximum=1e6, metavar="λ"
    )


@dataclass(frozen=True)
class KernelDetector(Detector):
    ridge: float = ridge_parameter(1e-5)
    sigma_scale: float = parameter(
        1.0,
        "Kernel width, as a multiple of the median distance between pixels.",
        minimum=1e-6,
        maximum=1e6,
        metavar="C",
        rivals=("sigma",),
    )
    sigma: float | None = parameter(
        None,
        "Kernel width, in the units of the bands.",
        minimum=1e-100,
        maximum=1e100,
        metavar="σ",
        rivals=("sigma_scale",),
    )

    def width(self, background: Background) -> dict[str, Array]:
        """The model's entries for the kernel width."""
        if self.sigma is not None:
            return {"sigma": np.array(self.sigma)}
        median = median_distance(background)
        return {"sigma": np.array(self.sigma_scale * median), "median_distance": np.array(median)}


def median_distance(background: Background) -> float:
    sample = background.sample(WIDTH_SAMPLE)
    count = sample.shape[1]
    # The sample is in random order, so pairing it with shifts of itself gives random pairs.
    shifts = range(1, min(count // 2, _PAIRS // count) + 1)
    steps, parts = np.empty_like(sample), [np.zeros(0)]
    for shift in shifts:
        np.subtract(sample[:, shift:], sample[:, :-shift], out=steps[:, shift:])
        np.subtract(sample[:, :shift], sample[:, -shift:], out=steps[:, :shift])
        parts.append(np.einsum("ij,ij->j", steps, steps))
    squares = np.concatenate(parts)
    if not squares.any():
        raise FitError(
            "nearly all pixels are alike, so their median distance is 0 and gives no kernel "
            "width; set --sigma, or use -d rx"
        )
    if np.count_nonzero(squares) <= len(squares) / 2:
        background.notice(
            "most pixels are alike, so the median distance is 0; the kernel width comes from "
            "the pairs that differ"
        )
        squares = squares[squares > 0]
    middle = len(squares) // 2
    return float(np.sqrt(np.partition(squares, middle)[middle]))


def gaussian(landmarks: Array, pixels: Array, sigma: float, out: Array | None = None) -> Array:
    """k between each landmark and each pixel, as (landmarks, pixels) in float64."""
    left, right = landmarks / sigma, pixels / sigma
    exponent: Array = np.matmul(left.T, right, out=out)
    exponent -= 0.5 * np.einsum("ij,ij->j", left, left)[:, None]
    exponent -= 0.5 * np.einsum("ij,ij->j", right, right)
    # The lower bound keeps products of two values clear of slow denormal numbers.
    np.clip(exponent, -300, 0, out=exponent)
    np.exp(exponent, out=exponent)
    return exponent


def fit_pixels_parameter(default: int | str) -> Any:
    return parameter(
        default,
        "Pixels to fit the background on.",
        parse=lambda value: "all" if value == "all" else to_int(value),
        minimum=2,
        maximum=MAX_FIT_PIXELS,
        metavar="N|all",
    )


def features_parameter(default: int) -> Any:
    return parameter(
        default,
        "Random frequencies D of rrx and rmf, or landmarks r of nrx.",
        minimum=1,
        maximum=MAX_FEATURES,
        metavar="N",
    )


def pixel_limit(fit_pixels: int | str) -> int | None:
    return None if isinstance(fit_pixels, str) else fit_pixels
