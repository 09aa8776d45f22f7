"""Patches that do not overlap, half to train on and half to validate on."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.evaluation.implants import implant, varied_spectra
from rrx_cli.evaluation.truth import Truth
from rrx_cli.scenes.grid import Window
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array

PATCHES, SIDE = 16, 100
_SMALLEST_SIDE = 5
_MOST_VALUES = 6_000_000
_VALID_SHARE = 0.5
_IMPLANTED_SHARE = 0.01
_FEWEST_IMPLANTS = 3


@dataclass(frozen=True)
class Patch:
    window: Window
    pixels: Array
    """(bands, valid pixels) in physical units."""
    targets: Array

    @property
    def has_both_classes(self) -> bool:
        return bool(self.targets.any() and not self.targets.all())


def cut_patches(
    scene: Scene, truth: Truth | None, library: Array | None, seed: int
) -> tuple[list[Patch], list[Patch]]:
    rng = np.random.default_rng(seed)
    pixels = min(scene.area.size, _MOST_VALUES // len(scene.indexes)) // PATCHES
    side = max(min(SIDE, math.isqrt(pixels), *scene.grid.shape), _SMALLEST_SIDE)
    while True:
        patches = list(islice(_candidates(scene, side, truth, rng), PATCHES))
        if patches and not truth:
            _implant_targets(patches, library, rng)
        patches.sort(key=lambda patch: not patch.has_both_classes)
        enough = sum(patch.has_both_classes for patch in patches) >= 2
        if enough and (len(patches) >= PATCHES // 2 or side == _SMALLEST_SIDE):
            return patches[::2], patches[1::2]
        if side == _SMALLEST_SIDE:
            lack = f"with targets of {truth.name}" if truth else "of valid pixels"
            raise InputError(
                f"{scene.name} has no two separate patches {lack}, even at {side}×{side} pixels; "
                "tuning needs one to train on and one to validate on"
            )
        side = max(side * 2 // 3, _SMALLEST_SIDE)


def _implant_targets(patches: list[Patch], library: Array | None, rng: np.random.Generator) -> None:
    if library is None:
        library = varied_spectra(np.hstack([patch.pixels[:, ::7] for patch in patches]), rng)
    for patch in patches:
        count = max(round(_IMPLANTED_SHARE * len(patch.targets)), _FEWEST_IMPLANTS)
        patch.targets[rng.choice(len(patch.targets), count, replace=False)] = True
        implant(patch.pixels, patch.targets, library, rng)


def _candidates(
    scene: Scene, side: int, truth: Truth | None, rng: np.random.Generator
) -> Iterator[Patch]:
    """Usable patches in random order, those with targets first."""
    across = scene.grid.width // side
    cells = rng.permutation(scene.grid.height // side * across)
    if truth:
        marked = [np.zeros(0, int)]
        for strip in Window(0, 0, scene.grid.height, across * side).split(side, across * side):
            cols = np.flatnonzero((np.nan_to_num(truth.read(strip)) != 0).any(axis=0))
            marked.append(strip.row // side * across + cols // side)
        cells = cells[np.argsort(~np.isin(cells, np.concatenate(marked)), kind="stable")]
    for cell in map(int, cells):
        window = Window(cell // across * side, cell % across * side, side, side)
        block = scene.read(window).complete()
        labels = truth.read(window) if truth else np.zeros((side, side))
        valid = ~np.isnan(labels) if block.valid is None else block.valid & ~np.isnan(labels)
        if valid.mean() >= _VALID_SHARE:
            pixels = block.data[:, valid] * scene.scales[:, None] + scene.offsets[:, None]
            yield Patch(window, pixels, labels[valid] != 0)
