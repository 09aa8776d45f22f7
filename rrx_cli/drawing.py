"""Matplotlib figures that need no display, and the score map that several of them show."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rrx_cli.errors import UsageError, require_extra

NODATA_COLOUR = "#b8bcc2"
_FORMATS = ("png", "pdf", "svg", "jpg")


def require_plotting(flag: str, path: str = "figure.png") -> None:
    require_extra("matplotlib", "plot", flag)
    if image_format(path) not in _FORMATS:
        raise UsageError(f"{flag} {path}: the name must end in .{', .'.join(_FORMATS)}")


def image_format(path: str) -> str:
    return os.path.splitext(path)[1].lower().lstrip(".")


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=110, layout="constrained")


def save_figure(figure: Any, path: Path, format: str = "png") -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, format=format)


def literal(text: str) -> str:
    """A user's text as a label: dollar signs would start a formula, and an underscore hide it."""
    text = text.encode("utf-8", "replace").decode().replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def draw_scores(
    axes: Any, scores: NDArray[Any], extent: Any = None, threshold: float = -np.inf
) -> Any:
    """The lower half of the scores is black, and the scale is logarithmic where it can be."""
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm, Normalize

    finite = scores[np.isfinite(scores)]
    low, high = (float(np.median(finite)), float(finite.max())) if len(finite) else (0.0, 1.0)
    # A quiet day must look quiet, but a threshold far too high must not hide a clear peak.
    high = max(high, min(threshold, max(10 * low, 1)))
    high = high if high > low else low + 1
    spans_decades = low > 0 and high > 3 * low and not (finite < 0).any()
    norm = LogNorm(low, high) if spans_decades else Normalize(low, high)
    colours = colormaps["inferno"].with_extremes(bad=NODATA_COLOUR)
    shown = np.maximum(scores, low)
    return axes.imshow(shown, colours, norm, extent=extent, interpolation="nearest")
