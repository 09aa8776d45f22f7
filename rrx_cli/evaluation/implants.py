"""Artificial targets: sub-pixel mixtures of the scene with other spectra."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array
from rrx_cli.scenes.spectra import Spectrum, on_scene_bands, read_spectra
from rrx_cli.scenes.spectra.matching import positions_by_count

# The share of a pixel that a target covers. Larger ones are found at any setting.
_COVER = 0.1, 0.5
_KNOTS = 6
_CONTRAST = 1.5
_OTHER_UNITS_RATIO = 100


def varied_spectra(pixels: Array, rng: np.random.Generator, count: int = 500) -> Array:
    """(bands, count): pixels of the scene, each bent by a smooth random curve."""
    bands = len(pixels)
    knots = min(_KNOTS, bands)
    places = np.linspace(0, knots - 1, bands)
    hats = np.maximum(1 - np.abs(places[:, None] - np.arange(knots)), 0)
    bends = hats @ rng.standard_normal((knots, count)) * _CONTRAST * pixels.std(axis=1)[:, None]
    spectra: Array = pixels[:, rng.integers(pixels.shape[1], size=count)] + bends
    return spectra


def implant(pixels: Array, where: Array, library: Array, rng: np.random.Generator) -> None:
    """Mix a spectrum from the library into each chosen column of (bands, pixels)."""
    count = int(np.count_nonzero(where))
    spectra = library[:, rng.integers(library.shape[1], size=count)]
    # A band that a spectrum does not cover keeps the pixel's own value.
    pixels[:, where] += rng.uniform(*_COVER, count) * np.nan_to_num(spectra - pixels[:, where])


def read_library(typed: str, scene: Scene, feedback: Feedback) -> list[Array]:
    """(bands in use, spectra) in the units that the file states, and then as it is written.

    A spectrum with a value for each band is taken as it is, whatever its wavelengths.
    """
    spectra = read_spectra(typed, None, feedback, scene)
    fitting = [_in_band_order(spectrum, scene, feedback) for spectrum in spectra]
    stated = on_scene_bands(fitting, scene, feedback).T
    return [stated, stated * [spectrum.divisor for spectrum in spectra]]


def _in_band_order(spectrum: Spectrum, scene: Scene, feedback: Feedback) -> Spectrum:
    """Without its wavelengths, if it has a value for each band, so that it is not resampled."""
    own = spectrum.wavelengths
    if own is None or (np.diff(own) < 0).all() or not all(b.wavelength for b in scene.bands):
        return spectrum
    if (positions := positions_by_count(len(own), scene)) is None:
        return spectrum
    if not np.allclose(own[positions], [band.wavelength or 0 for band in scene.bands], rtol=0.02):
        feedback.warn("the spectra's wavelengths are not the scene's; values go to bands in order")
    return replace(spectrum, wavelengths=None)


def in_scene_units(readings: list[Array], pixels: Array, name: str) -> Array:
    """The reading of a library that is nearest in brightness to these pixels."""
    ratios = [np.nanmean(np.abs(library)) / np.abs(pixels).mean() for library in readings]
    nearest = min(range(len(ratios)), key=lambda n: abs(np.log(ratios[n] or np.inf)))
    if 1 / _OTHER_UNITS_RATIO < ratios[nearest] < _OTHER_UNITS_RATIO:
        return readings[nearest]
    raise InputError(
        f"{name}: these spectra are {ratios[0]:.2g} times as bright as the scene. Give them in its "
        "units, after its scale and offset."
    )
