"""One picture to judge a change by: before, after and the score."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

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
from rrx_cli.outputs.preview import shrink_factor
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array

# Dates whose levels are further apart than this are in other units.
_SAME_UNITS = 4


@dataclass(frozen=True)
class DatePictures:
    """Three bands of each date, shrunk, in physical units."""

    scenes: tuple[Scene, Scene]
    pictures: Array

    @classmethod
    def blank(cls, before: Scene, after: Scene) -> DatePictures:
        """Both lie on one grid."""
        shape = (-(-side // shrink_factor(after.grid)) for side in after.grid.shape)
        return cls((before, after), np.full((2, 3, *shape), np.nan, np.float32))

    def fill(self, window: Window) -> None:
        """Windows touch separate entries, so threads may fill side by side."""
        factor = shrink_factor(self.scenes[1].grid)
        every = slice(-window.row % factor, None, factor), slice(-window.col % factor, None, factor)
        for scene, picture in zip(self.scenes, self.pictures, strict=True):
            block, shown = scene.read(window).complete(), colour_bands(scene)[0]
            stored = block.data[:, *every][shown]
            colours = stored * scene.scales[shown, None, None] + scene.offsets[shown, None, None]
            if block.valid is not None:
                colours[:, ~block.valid[every]] = np.nan
            cells = Window(-(-window.row // factor), -(-window.col // factor), *colours.shape[1:])
            picture[:, cells.rows, cells.cols] = colours

    def stretches(self) -> list[Stretch]:
        """One for both dates, unless they hold different things."""
        natural = [colour_bands(scene)[1] == NATURAL for scene in self.scenes]
        own = [Stretch.of(*each) for each in zip(self.pictures, natural, strict=True)]
        levels = [float((np.abs(each.low) + each.span).mean()) for each in own]
        if max(levels) > _SAME_UNITS * min(levels):
            return own
        return [Stretch.of(np.concatenate(self.pictures, axis=1), all(natural))] * 2


def draw_change_quicklook(
    path: Path,
    title: str,
    scores: Layer,
    threshold: float,
    objects: Objects,
    pictures: DatePictures | None,
    changes: Sequence[str],
) -> None:
    assert pictures
    grid, stretches = scores.grid, pictures.stretches()
    figure = new_figure(20, panel_height(grid) + 1.5)
    panels = figure.subplots(1, 3)
    for n, word in enumerate(("Before", "After")):
        scene = pictures.scenes[n]
        label = f"{word}: {literal(paths.basename(scene.name)[:60])}\n{colour_bands(scene)[1]}"
        label += "" if stretches[0] is stretches[1] else ", in units and a stretch of its own"
        draw_picture(panels[n], stretches[n].rgba(pictures.pictures[n]), grid, label)
    draw_score_map(panels[2], scores, threshold)
    for n, panel in enumerate(panels):
        frame(panel, grid)
        ring_objects(panel, objects, grid, numbered=n == 1)
    for rank, (colour, change) in enumerate(zip(RANK_COLOURS, changes, strict=False), 1):
        label = f"{rank}: {literal(change[:48])}"
        panels[1].plot([], [], "o", color=colour, markerfacecolor="none", mew=2, label=label)
    if changes:
        figure.legend(loc="outside lower center", ncols=len(RANK_COLOURS), frameon=False)
    figure.suptitle(heading(title, objects), fontsize=14)
    save_figure(figure, path)
