"""Brings spectra to a scene's bands: as they are, by resampling, or by their number of values."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.roles import SPECTRAL
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array
from rrx_cli.scenes.spectra.band_names import in_scene_order
from rrx_cli.scenes.spectra.resampling import SAME_BAND, resample, spacing
from rrx_cli.scenes.spectra.spectrum import Spectrum
from rrx_cli.text import number_ranges

_WATER_VAPOUR = ((1340, 1470), (1780, 1980), (2400, 2520))


def on_scene_bands(spectra: Sequence[Spectrum], scene: Scene, feedback: Feedback) -> Array:
    """(spectra, bands in use), with NaN where a spectrum does not cover a band.

    Says which bands some spectrum does not cover, and refuses if under half are left.
    """
    values = np.empty((len(spectra), len(scene.indexes)))
    # The spectra of a library share their wavelengths, and are resampled together.
    alike = defaultdict(list)
    spectra = [in_scene_order(spectrum, scene, feedback) for spectrum in spectra]
    spectra = [_without_wild_values(spectrum, feedback) for spectrum in spectra]
    for row, spectrum in enumerate(spectra):
        axis = None if spectrum.wavelengths is None else spectrum.wavelengths.tobytes()
        alike[axis, np.isfinite(spectrum.values).tobytes(), spectrum.from_scene].append(row)
    for rows in alike.values():
        stacked = np.array([spectra[row].values for row in rows])
        values[rows] = _matched(spectra[rows[0]], stacked, scene, feedback)
        _refuse_under_half(spectra[rows[0]], np.isfinite(values[rows[0]]), scene)
    covered = np.asarray(np.isfinite(values).all(axis=0))
    if 2 * covered.sum() < len(covered):
        raise InputError(
            f"the spectra have only {covered.sum()} of the {len(covered)} bands of {scene.name} in "
            "common, since their wavelengths differ. Pick fewer with --material."
        )
    if not covered.all():
        numbers = number_ranges(np.array(scene.indexes)[~covered] + 1)
        feedback.notice(
            f"the spectra do not cover {np.count_nonzero(~covered)} of {len(covered)} bands, "
            f"which are left out: {numbers}"
        )
    return values


def positions_by_count(count: int, scene: Scene) -> list[int] | None:
    """Where the bands in use lie among so many values, if that is how many the scene has."""
    if count == len(scene.source.bands):
        return list(scene.indexes)
    if count == len(scene.indexes):
        return list(range(count))
    # A spectrum has no value for a quality layer or an angle.
    spectral = [n for n, band in enumerate(scene.source.bands) if band.role in (None, SPECTRAL)]
    if count == len(spectral) and set(scene.indexes) <= set(spectral):
        return [spectral.index(index) for index in scene.indexes]
    return None


def _matched(first: Spectrum, values: Array, scene: Scene, feedback: Feedback) -> Array:
    all_centres = np.array([band.wavelength or np.nan for band in scene.source.bands], float)
    centres = all_centres[list(scene.indexes)]
    positions = positions_by_count(values.shape[1], scene)
    if first.wavelengths is None or np.isnan(centres).all():
        return _by_count(first, values, positions, scene, feedback)
    distances = spacing(all_centres)[list(scene.indexes)]
    if positions is not None:
        slack = np.minimum(SAME_BAND * centres, distances / 10)
        if not (np.abs(first.wavelengths[positions] - centres) > slack).any():
            return values[:, positions]
    known = np.isfinite(first.wavelengths) & np.isfinite(first.values)
    if not known.any():
        return np.full((len(values), len(centres)), np.nan)
    stated = np.array([band.fwhm or np.nan for band in scene.bands], float)
    widths = np.where(stated > 0, stated, distances)
    # Another scene's bands are averages already, unless it has many more of them.
    smooth = not first.from_scene or known.sum() > 3 * len(all_centres)
    return resample(first.wavelengths[known], values[:, known], centres, widths, smooth)


def _by_count(
    first: Spectrum, values: Array, positions: list[int] | None, scene: Scene, feedback: Feedback
) -> Array:
    if positions is None and first.from_scene:  # its scene may have ended in quality layers
        filled = np.flatnonzero(np.isfinite(first.values))
        positions = positions_by_count(int(filled.max(initial=-1)) + 1, scene)
    if positions is None:
        total, used = len(scene.source.bands), len(scene.indexes)
        lacking = "The spectrum" if first.wavelengths is None else "The scene"
        raise InputError(
            f"{first.label} has {values.shape[1]} values, and {scene.name} has {total} bands"
            + (f", of which {used} are used" if used < total else "")
            + f". {lacking} states no wavelengths to resample by. Give one value a band, or "
            + ("add them." if first.wavelengths is None else "name its bands as in '665 nm'.")
        )
    if first.wavelengths is not None:
        feedback.notice(
            "the scene has no wavelengths, so a spectrum's values go to its bands in order"
        )
        if (np.diff(first.wavelengths) < 0).all() and not first.from_scene:
            feedback.notice("the spectrum's wavelengths fall, and the scene's are taken to rise")
            values = values[:, ::-1]
    return values[:, positions]


def _refuse_under_half(spectrum: Spectrum, covered: Array, scene: Scene) -> None:
    if 2 * covered.sum() >= len(covered):
        return
    message = f"{spectrum.label} covers {covered.sum()} of the {len(covered)} bands of {scene.name}"
    centres = [band.wavelength for band in scene.bands if band.wavelength]
    if spectrum.wavelengths is not None and centres:
        own = spectrum.wavelengths[np.isfinite(spectrum.wavelengths + spectrum.values)]
        if len(own):
            message += (
                f": its wavelengths are {own.min():g} to {own.max():g} nm, and the scene's "
                f"{min(centres):g} to {max(centres):g} nm"
            )
    hint = " Choose the bands that it covers with --bands." if covered.any() else ""
    raise InputError(f"{message}. At least half must be covered.{hint}")


def _without_wild_values(spectrum: Spectrum, feedback: Feedback) -> Spectrum:
    """Where water vapour takes all the light, a field spectrometer divides noise by noise."""
    if spectrum.from_scene or spectrum.wavelengths is None:
        return spectrum
    wavelengths, values = spectrum.wavelengths, spectrum.values
    windows = [(wavelengths >= low) & (wavelengths <= high) for low, high in _WATER_VAPOUR]
    clear = values[~np.any(windows, axis=0) & np.isfinite(values)]
    if len(clear) < 20:
        return spectrum
    highest = np.abs(clear).max()
    for window, (low, high) in zip(windows, _WATER_VAPOUR, strict=True):
        wild = window & ((values > 2 * highest) | (values < min(clear.min(), 0) - highest / 4))
        if wild.any():
            feedback.notice(f"wild values in the water-vapour band at {low}–{high} nm are left out")
            span = (wavelengths >= wavelengths[wild].min()) & (
                wavelengths <= wavelengths[wild].max()
            )
            values = np.where(span, np.nan, values)
    return replace(spectrum, values=values)
