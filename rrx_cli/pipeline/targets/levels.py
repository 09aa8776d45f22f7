"""Brings spectra to the scene's units, where they are off by a factor such as 10,000."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rrx_cli.feedback import Feedback
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import COUNTS, RADIANCE, Array
from rrx_cli.scenes.spectra import Spectrum

_MOST_OFF = 30


def typical_level(values: Array) -> float:
    """The median, since a field spectrum has wild values in the water-vapour bands."""
    return float(np.nanmedian(np.abs(values)))


def unit_factors(
    spectra: Sequence[Spectrum],
    levels: Sequence[float],
    library_levels: Mapping[str, float],
    scene: Scene,
    scene_level: float,
    feedback: Feedback,
) -> Array:
    """For each spectrum, the power of 100 that brings it to the scene's units."""
    factors = np.ones(len(spectra))
    for index, (spectrum, level) in enumerate(zip(spectra, levels, strict=True)):
        if _is_on_own_bands(spectrum, scene):
            continue
        # A dark material of a library has the units of the others.
        level = max(level, library_levels.get(spectrum.origin, 0))
        factors[index] = factor = _power_of_100(level, scene_level)
        if factor != 1:
            feedback.warn(
                f"{spectrum.origin or '--like'}: spectra are multiplied by {factor:g}, since "
                f"their level is over {_MOST_OFF} times off the scene's ({scene_level:.3g})"
            )
    _warn_of_other_units(spectra, levels, scene, scene_level, feedback)
    return factors


def _power_of_100(level: float, scene_level: float) -> float:
    if not level > 0 or 1 / _MOST_OFF <= level / scene_level <= _MOST_OFF:
        return 1.0
    return math.pow(100, round(math.log(scene_level / level, 100)))


def _is_on_own_bands(spectrum: Spectrum, scene: Scene) -> bool:
    """Whether it was taken from a scene of this kind. A flare is then as bright as it says."""
    if not spectrum.from_scene:
        return False
    centres = np.array([band.wavelength or np.nan for band in scene.bands], float)
    if spectrum.wavelengths is None or np.isnan(centres).all():
        return True
    distances = np.abs(spectrum.wavelengths - centres[~np.isnan(centres), None])
    return bool((np.nanmin(distances, axis=1) < 0.02 * centres[~np.isnan(centres)]).all())


def _warn_of_other_units(
    spectra: Sequence[Spectrum],
    levels: Sequence[float],
    scene: Scene,
    scene_level: float,
    feedback: Feedback,
) -> None:
    quantities = sorted({band.quantity or "" for band in scene.bands} & {RADIANCE, COUNTS})
    if quantities and any(each.origin and not each.from_scene for each in spectra):
        feedback.warn(
            f"the scene holds {quantities[0]}, and a library holds reflectance, so the two may "
            "not compare. Correct the scene for the atmosphere, or take examples from it."
        )
    by_file: dict[str, list[float]] = {}
    for spectrum, level in zip(spectra, levels, strict=True):
        if spectrum.origin and spectrum.from_scene:
            by_file.setdefault(spectrum.origin, []).append(level)
    for origin, own in by_file.items():
        first = next(each for each in spectra if each.origin == origin)
        level = float(np.median(own))
        if _is_on_own_bands(first, scene) and _power_of_100(level, scene_level) != 1:
            feedback.warn(
                f"{origin}: the examples' level is {level:.3g} and the scene's {scene_level:.3g}. "
                "They are used as they are; check that their scene had the units of this one."
            )
