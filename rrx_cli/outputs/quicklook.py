"""One picture to judge a run by: the scene, the scores, and the top findings' spectra."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from rrx_cli.drawing import literal, new_figure, save_figure
from rrx_cli.outputs.colours import NATURAL, Stretch, colour_bands
from rrx_cli.outputs.objects import Objects
from rrx_cli.outputs.panels import (
    RANK_COLOURS,
    draw_picture,
    draw_score_map,
    frame,
    heading,
    panel_height,
    ring_objects,
)
from rrx_cli.outputs.preview import Preview
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.source import Array

_TARGET_DASHES = ("-", ":", "-.", (0, (6, 1)), (0, (3, 1, 1, 1, 1, 1)))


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
    map_height = panel_height(grid) + 0.7
    if preview:
        figure = new_figure(14, map_height + 3.2)
        above, below = figure.subfigures(2, 1, height_ratios=[map_height, 2.9])
        panels = above.subplot_mosaic([["scene", "scores"]])
        _draw_scene(panels["scene"], preview)
        _draw_spectra(below.subplots(), preview, objects)
    else:
        figure = new_figure(8, map_height + 0.8)
        panels = figure.subplot_mosaic([["scores"]])
    draw_score_map(panels["scores"], scores, threshold)
    for name in panels:
        frame(panels[name], grid)
        ring_objects(panels[name], objects, grid, numbered=name == "scene" or not preview)
    figure.suptitle(heading(title, objects), fontsize=14)
    save_figure(figure, path)


def _draw_scene(axes: Any, preview: Preview) -> None:
    assert preview.picture is not None
    label = colour_bands(preview.scene)[1]
    image = Stretch.of(preview.picture, label == NATURAL).rgba(preview.picture)
    draw_picture(axes, image, preview.scene.grid, f"Scene, {label}")


def _draw_spectra(axes: Any, preview: Preview, objects: Objects) -> None:
    scene = preview.scene
    wavelengths = [band.wavelength for band in scene.bands]
    numbers = np.array(scene.indexes) + 1
    places = np.array(wavelengths if all(wavelengths) else numbers, float)
    order = np.argsort(places, kind="stable")
    many = len(order) > 30
    # A line across dropped bands would show values that were never read.
    every = [
        band.wavelength if all(wavelengths) else n for n, band in enumerate(scene.source.bands, 1)
    ]
    dropped = np.array([every[index] or np.nan for index in scene.dropped] if many else [], float)
    gaps = np.unique(np.searchsorted(places[order], dropped))

    def line(values: Array) -> Array:
        return np.insert(values[order], gaps, np.nan)

    x, mean, spread = line(places), line(preview.centre), line(preview.spread)
    axes.fill_between(
        x, mean - 2 * spread, mean + 2 * spread, color="0.87", label="background ± 2σ"
    )
    axes.plot(x, mean, color="0.25", linestyle="--", label="background mean")
    for (name, spectrum), dashes in zip(preview.targets.items(), _TARGET_DASHES, strict=False):
        short = literal(name if len(name) <= 30 else name[:29] + "…")
        label = short if name == "target" else f"target: {short}"
        # Wide, so that it shows under a finding that matches it.
        axes.plot(x, line(spectrum), color="black", linewidth=4, linestyle=dashes, label=label)
    for index, spectrum in enumerate(preview.spectra):
        label = f"{index + 1}: score {objects.peak[index]:.5g}, {objects.pixels[index]:,} px"
        marker = "" if many else "."
        axes.plot(x, line(spectrum), marker=marker, color=RANK_COLOURS[index], label=label)
    axes.set(xlabel="wavelength (nm)" if all(wavelengths) else "band", ylabel="value")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_title("Peak pixels of the top findings against the background")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
