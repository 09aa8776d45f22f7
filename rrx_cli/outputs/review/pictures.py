"""The overview of a scene, and the chips around its findings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.outputs.colours import NATURAL, Stretch
from rrx_cli.outputs.review.budget import Budget
from rrx_cli.outputs.review.images import colour_image, score_image
from rrx_cli.outputs.review.reading import Colours, highest_scores
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.layer import Layer
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array

_CONTEXT_PIXELS = 48
# How far a chip may be brightened or dimmed from the overview, so that water and roofs both show.
_SPAN_LIMITS = 0.4, 4.0
# Dates whose levels differ by more than this are in other units.
_SAME_UNITS_RATIO = 4


@dataclass(frozen=True)
class Pictures:
    scores: Layer
    budget: Budget
    overview: dict[str, Any]
    after: Colours | None = None
    stretch: Stretch | None = None

    @classmethod
    def of(cls, scores: Layer, scene: Scene | None, budget: Budget) -> Pictures:
        cells, step = scores.overview(budget.overview_cells)
        if scene is None:
            image = score_image(cells, *_score_range(cells, 50), budget.overview_bytes)
            return cls(scores, budget, {"image": image, "label": "scores"})
        colours = Colours.of(scene)
        picture = colours.overview(step)
        # Clouds have no scores, and must not darken the ground.
        stretch = Stretch.of(np.where(np.isnan(cells), np.nan, picture), colours.label == NATURAL)
        image = colour_image(stretch.rgba(picture), budget.overview_bytes)
        overview = {"image": image, "label": colours.label}
        return cls(scores, budget, overview, colours, stretch)

    def chips(self, box: Window, peak_score: float, earlier: Scene | None) -> dict[str, Any]:
        """Square pictures of the box and its surroundings."""
        window, step = self._window_around(box)
        cells = highest_scores(self.scores, window, step)
        chips = self._colour_chips(window, step, earlier, ~np.isnan(cells)) if self.after else []
        low = _score_range(cells, 10)[0]
        image = score_image(cells, low, peak_score)
        chips.append({"kind": "score", "image": image, "range": [low, peak_score]})
        return {"window": list(window), "chips": chips}

    def _window_around(self, box: Window) -> tuple[Window, int]:
        most = self.budget.chip_cells
        side = chip_side(box, context=min(_CONTEXT_PIXELS, most, max(self.scores.grid.shape)))
        step = math.ceil(side / most)
        side = math.ceil(side / step) * step
        row = _start_around(box.row, box.height, side, self.scores.grid.height)
        col = _start_around(box.col, box.width, side, self.scores.grid.width)
        return Window(row, col, side, side), step

    def _colour_chips(
        self, window: Window, step: int, earlier: Scene | None, scored: Array
    ) -> list[dict[str, Any]]:
        """Only the `scored` cells set the exposure, so a cloud beside them does not."""
        assert self.after and self.stretch

        def chip(kind: str, picture: Array, stretch: Stretch, label: str) -> dict[str, Any]:
            return {"kind": kind, "image": colour_image(stretch.rgba(picture)), "label": label}

        after, label = self.after.read(window, step), self.after.label
        if earlier is None:
            return [chip("scene", after, _exposed(self.stretch, after[:, scored]), label)]
        colours = Colours.of(earlier)
        before = colours.read(window, step)
        if colours.label == label and _in_same_units(before[:, scored], after[:, scored]):
            shared = _exposed(self.stretch, np.hstack([before[:, scored], after[:, scored]]))
            return [chip("before", before, shared, label), chip("after", after, shared, label)]
        own = Stretch.of(before, colours.label == NATURAL)
        return [
            chip("before", before, own, f"{colours.label}, its own stretch"),
            chip("after", after, _exposed(self.stretch, after[:, scored]), label),
        ]


def chip_side(box: Window, context: int = _CONTEXT_PIXELS) -> int:
    """In pixels of the scene."""
    return max(context, math.ceil(1.5 * max(box.height, box.width)))


def _start_around(start: int, length: int, side: int, scene_length: int) -> int:
    """Centred on the finding, then moved to show as much of the scene as it can."""
    least, most = sorted((0, scene_length - side))
    return min(max(start - (side - length) // 2, least), most)


def _score_range(cells: Array, lowest_percentile: float) -> tuple[float, float]:
    known = cells[np.isfinite(cells)]
    if not len(known):
        return 0.0, 1.0
    return float(np.percentile(known, lowest_percentile)), float(known.max())


def _exposed(stretch: Stretch, picture: Array) -> Stretch:
    """The scene's stretch, with one gain for all three bands so that hues stay as they are."""
    colours = picture[:, ~np.isnan(picture).any(axis=0)].T
    if not len(colours):
        return stretch
    # A date with less haze than the scene would otherwise be black.
    low = np.minimum(stretch.low, np.percentile(colours, 1, axis=0) - 0.03 * stretch.span)
    brightest = np.percentile(((colours - low) / stretch.span).max(axis=1), 99.7)
    return Stretch(low, stretch.span * np.clip(brightest, *_SPAN_LIMITS))


def _in_same_units(before: Array, after: Array) -> bool:
    both = ~np.isnan(before + after)
    if not both.any():
        return True
    low, high = sorted(float(np.median(np.abs(picture[both]))) for picture in (before, after))
    return high <= _SAME_UNITS_RATIO * low
