"""How much of a scene another date covers."""

from __future__ import annotations

from collections import Counter

import numpy as np

from rrx_cli.engine.cells import cell_side, scattered_cells
from rrx_cli.engine.survey import empty_scene
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array

_CELL_SIDE = 128
_ENOUGH_CELLS = 64
_WORTH_A_WARNING, _WORTH_A_NOTE = 0.2, 0.03


def share_valid_in(scene: Scene, other: Scene) -> float:
    """Of the valid pixels in cells spread over the scene. `other` is on its grid."""
    side = min(cell_side(each, _CELL_SIDE) for each in (scene, other))
    valid = shared = cells = 0
    left_out: Counter[str] = Counter()
    for cell in scattered_cells(scene.grid.window, side, side):
        if (own := _valid_pixels(scene, cell, left_out)).any():
            valid += int(np.count_nonzero(own))
            shared += int(np.count_nonzero(own & _valid_pixels(other, cell, Counter())))
            if (cells := cells + 1) == _ENOUGH_CELLS:
                break
    if not valid:
        raise empty_scene(scene, left_out)
    return float(shared / valid)


def _valid_pixels(scene: Scene, window: Window, left_out: Counter[str]) -> Array:
    block = scene.read(window)
    left_out.update(block.left_out)
    return np.ones(block.data.shape[1:], bool) if block.valid is None else block.valid


def announce_uncompared(
    name: str, compared: int, pixels: int, unattended: bool, feedback: Feedback
) -> None:
    """`pixels` are those of AFTER that have data, clouded or not. Weather must not wake anyone."""
    if (share := 1 - compared / pixels) > _WORTH_A_NOTE:
        tell = feedback.warn if share > _WORTH_A_WARNING and not unattended else feedback.notice
        tell(
            f"{share:.0%} of {name} could not be compared: there, the dates do not overlap, or "
            "one has cloud or no data"
        )
