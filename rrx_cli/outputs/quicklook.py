"""One picture to judge a run by: the scene, the scores, and the top findings' spectra."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from rrx_cli.drawing import NODATA_COLOUR, draw_scores, literal, new_figure, save_figure
from rrx_cli.outputs.objects import Objects
from rrx_cli.outputs.preview import SHOWN_SPECTRA, Preview, colour_bands, shrink_factor
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.source import Array
from rrx_cli.text import counted

_RINGED = 20
_RANK_COLOURS = ("#ff3b30", "#00c8ff", "#ff9f0a", "#e83eff", "#30d158")
# Fewer cells than the panel has dots, so that drawing drops none.
_SCORE_CELLS = 420


def draw_quicklook(
    path: Path,
    title: str,
    scores: Layer,
    threshold: float,
    objects: Objects,
    preview: Preview | None,
) -> None:
    """Without a preview there is only the score map."""
    grid = scores.grid
    map_height = float(np.clip(6 * grid.height / grid.width, 2.0, 7.0)) + 0.7
    if preview:
        figure = new_figure(14, map_height + 3.4)
        layout = [["scene", "scores"], ["spectra", "spectra"]]
        panels = figure.subplot_mosaic(layout, height_ratios=[map_height, 2.8])
        _draw_scene(panels["scene"], preview)
        _draw_spectra(panels["spectra"], preview, objects)
    else:
        figure = new_figure(8, map_height + 0.8)
        panels = figure.subplot_mosaic([["scores"]])
    _draw_score_map(figure, panels["scores"], scores, threshold)
    for name in panels.keys() - {"spectra"}:
        _frame(panels[name], grid)
        _ring(panels[name], objects, grid, numbered=name == "scene" or not preview)
    found = counted(len(objects), "finding")
    ringed = f", the top {_RINGED} ringed" if len(objects) > _RINGED else ""
    figure.suptitle(f"{literal(title)}: {found}{ringed}", fontsize=14)
    save_figure(figure, path)


def _extent(image: Array, factor: int) -> tuple[float, ...]:
    return -0.5, image.shape[1] * factor - 0.5, image.shape[0] * factor - 0.5, -0.5


def _frame(axes: Any, grid: Grid) -> None:
    axes.set(xlim=(-0.5, grid.width - 0.5), ylim=(grid.height - 0.5, -0.5))
    axes.set(xlabel="column", ylabel="row", facecolor=NODATA_COLOUR)
    if not 0.2 < grid.height / grid.width < 5:
        axes.set_aspect("auto")


def _draw_scene(axes: Any, preview: Preview) -> None:
    assert preview.picture is not None
    valid = ~np.isnan(preview.picture[0])
    image = np.zeros((*valid.shape, 4), np.uint8)
    image[..., 3] = 255 * valid
    for channel, plane in enumerate(preview.picture if valid.any() else ()):
        low, high = np.percentile(plane[valid], (1, 99))
        stretched = np.clip((plane[valid] - low) / ((high - low) or 1), 0, 1)
        image[valid, channel] = 255 * stretched**0.8
    extent = _extent(image, shrink_factor(preview.scene.grid))
    axes.imshow(image, extent=extent, interpolation="nearest")
    axes.set_title(f"Scene, {colour_bands(preview.scene)[1]}")


def _draw_score_map(figure: Any, axes: Any, scores: Layer, threshold: float) -> None:
    cells, factor = scores.overview(_SCORE_CELLS)
    image = draw_scores(axes, cells, _extent(cells, factor))
    bar = figure.colorbar(image, ax=axes, shrink=0.9, label=f"score (threshold {threshold:.4g})")
    if image.norm.vmin <= threshold <= image.norm.vmax:
        bar.ax.axhline(threshold, color="cyan", linewidth=2)
    axes.set_title("Score" + (f", highest of each {factor}×{factor} pixels" if factor > 1 else ""))


def _ring(axes: Any, objects: Objects, grid: Grid, numbered: bool) -> None:
    from matplotlib.patheffects import withStroke

    edge = [withStroke(linewidth=3, foreground="black")]
    for index in reversed(range(min(len(objects), _RINGED))):
        colour = _RANK_COLOURS[index] if index < SHOWN_SPECTRA else "white"
        row, col = objects.row[index], objects.col[index]
        size = float(np.clip(12 + 600 * np.sqrt(objects.pixels[index]) / max(grid.shape), 15, 60))
        look = {"markerfacecolor": "none", "markeredgecolor": colour, "markersize": size}
        if not numbered:
            axes.plot(col, row, "o", markeredgewidth=0.7, **look)
            continue
        axes.plot(col, row, "o", markeredgewidth=1.5, path_effects=edge, **look)
        # Labels point inwards, to stay on the picture.
        right, up = (1 if col < 0.92 * grid.width else -1), (1 if row > 0.08 * grid.height else -1)
        axes.annotate(
            str(index + 1), (col, row), (right * (size / 2 + 5), up * (size / 2 + 2)),
            textcoords="offset points", ha="center", va="center", color=colour,
            fontweight="bold", path_effects=edge,
        )  # fmt: skip


def _draw_spectra(axes: Any, preview: Preview, objects: Objects) -> None:
    scene = preview.scene
    wavelengths = [band.wavelength for band in scene.bands]
    numbers = np.array(scene.indexes) + 1
    places = np.array(wavelengths if all(wavelengths) else numbers, float)
    order = np.argsort(places, kind="stable")
    many = len(order) > 30
    # A line across dropped bands would show values that were never read.
    gaps = np.flatnonzero(np.abs(np.diff(numbers[order])) > 1) + 1 if many else np.zeros(0, int)

    def line(values: Array) -> Array:
        return np.insert(values[order], gaps, np.nan)

    x, mean, spread = line(places), line(preview.centre), line(preview.spread)
    axes.fill_between(
        x, mean - 2 * spread, mean + 2 * spread, color="0.87", label="background ± 2σ"
    )
    axes.plot(x, mean, color="0.25", linestyle="--", label="background mean")
    for index, spectrum in enumerate(preview.spectra):
        label = f"{index + 1}: score {objects.peak[index]:.4g}, {objects.pixels[index]:,} px"
        marker = "" if many else "."
        axes.plot(x, line(spectrum), marker=marker, color=_RANK_COLOURS[index], label=label)
    axes.set(xlabel="wavelength (nm)" if all(wavelengths) else "band", ylabel="value")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_title("Peak pixels of the top findings against the background")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
