"""The map panels that quicklooks are made of, each about 6 inches wide."""

from __future__ import annotations

from typing import Any

import numpy as np

from rrx_cli.drawing import NODATA_COLOUR, draw_scores, literal
from rrx_cli.outputs.objects import Objects
from rrx_cli.outputs.preview import SHOWN_SPECTRA, shrink_factor
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.source import Array
from rrx_cli.text import counted

_RINGED = 20
_PANEL_INCHES = 6
RANK_COLOURS = ("#ff3b30", "#00c8ff", "#ff9f0a", "#e83eff", "#30d158")
# Fewer cells than the panel has dots, so that drawing drops none.
_SCORE_CELLS = 520


def panel_height(grid: Grid) -> float:
    return float(np.clip(_PANEL_INCHES * grid.height / grid.width, 3, 7))


def _is_stretched(grid: Grid) -> bool:
    """A flight line would be too thin to see in its true shape."""
    return not 0.2 < grid.height / grid.width < 5


def _extent(image: Array, factor: int) -> tuple[float, ...]:
    return -0.5, image.shape[1] * factor - 0.5, image.shape[0] * factor - 0.5, -0.5


def frame(axes: Any, grid: Grid) -> None:
    axes.set(xlim=(-0.5, grid.width - 0.5), ylim=(grid.height - 0.5, -0.5))
    axes.set(xlabel="column", ylabel="row", facecolor=NODATA_COLOUR)
    if _is_stretched(grid):
        axes.set_aspect("auto")


def draw_picture(axes: Any, image: Array, grid: Grid, title: str) -> None:
    """`image` is the scene in RGBA, shrunk by `shrink_factor`."""
    axes.imshow(image, extent=_extent(image, shrink_factor(grid)), interpolation="nearest")
    axes.set_title(title)


def draw_score_map(axes: Any, scores: Layer, threshold: float) -> None:
    cells, factor = scores.overview(_SCORE_CELLS)
    image = draw_scores(axes, cells, _extent(cells, factor), threshold)
    bar = axes.figure.colorbar(
        image, ax=axes, shrink=0.9, label=f"score (threshold {threshold:.5g})"
    )
    if image.norm.vmin <= threshold <= image.norm.vmax:
        bar.ax.axhline(threshold, color="cyan", linewidth=2)
    axes.set_title("Score" + (f", highest of each {factor}×{factor} pixels" if factor > 1 else ""))


def ring_objects(axes: Any, objects: Objects, grid: Grid, numbered: bool) -> None:
    from matplotlib.patheffects import withStroke

    edge = [withStroke(linewidth=3, foreground="black")] if numbered else []
    # How many columns and rows of the scene a typographic point covers.
    point = np.array([grid.width / _PANEL_INCHES, grid.height / panel_height(grid)]) / 72
    point = point if _is_stretched(grid) else np.full(2, point.max())
    centres = np.column_stack([objects.col[:_RINGED], objects.row[:_RINGED]])
    taken = list(centres)
    for index, centre in enumerate(centres):
        colour = RANK_COLOURS[index] if index < SHOWN_SPECTRA else "white"
        size = float(np.clip(12 + 1.4 * np.sqrt(objects.pixels[index]) / point.max(), 15, 60))
        look = {"color": colour, "path_effects": edge, "zorder": 100 - index}
        width = 1.5 if numbered else 0.7
        axes.plot(*centre, "o", markerfacecolor="none", markersize=size, mew=width, **look)
        if numbered:
            taken.append(_free_spot(centre, size / 2, point, taken, grid))
            axes.text(*taken[-1], str(index + 1), ha="center", va="center", weight="bold", **look)


def _free_spot(centre: Array, radius: float, point: Array, taken: list[Array], grid: Grid) -> Array:
    """Where beside a ring its number stays on the picture and clear of other marks."""
    angles = np.radians(np.arange(-45, 315, 30))
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    spots = centre + point * np.vstack([around * (radius + gap) for gap in (9, 20)])
    clearance = np.linalg.norm((spots[:, None] - np.array(taken)) / point, axis=2).min(axis=1)
    inside = (np.minimum(spots + 0.5, grid.shape[::-1] - spots - 0.5) > 7 * point).all(axis=1)
    spot: Array = spots[np.argmax(np.minimum(clearance, 16) * inside)]
    return spot


def heading(title: str, objects: Objects) -> str:
    ringed = f", the top {_RINGED} ringed" if len(objects) > _RINGED else ""
    return f"{literal(title)}: {counted(len(objects), 'finding')}{ringed}"
