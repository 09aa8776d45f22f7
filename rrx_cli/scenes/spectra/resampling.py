"""Resamples spectra to a sensor's bands. All wavelengths are in nanometres."""

from __future__ import annotations

import math

import numpy as np

from rrx_cli.scenes.source import Array

SAME_BAND = 0.015
"""How far, as a share of their wavelength, two sensors' centres of one band may lie apart."""
_WIDEST_GUESS = 200.0
_REACH = 1.5
"""In band widths. A Gaussian has 0.04% of its weight beyond, where wild values may lie."""
_GAP_RATIO, _SMALLEST_GAP = 4, 25.0


def spacing(centres: Array) -> Array:
    """The distance from each centre to the nearest other one, as a guess at its band's width."""
    distance = np.abs(centres[:, None] - centres)
    distance[~(distance > 0)] = np.inf
    nearest: Array = np.minimum(distance.min(axis=1), _WIDEST_GUESS)
    return nearest


def resample(
    wavelengths: Array, values: Array, centres: Array, widths: Array, smooth: bool = True
) -> Array:
    """(spectra, samples) to (spectra, bands), with NaN where the samples do not cover a band.

    A band is a Gaussian of its width, laid over straight lines between the samples. Samples that
    are no finer than the band have been smoothed already, and are only interpolated.
    """
    wavelengths, values = _rising(wavelengths, values)
    bridged = _bridged(wavelengths)
    resampled = np.full((len(values), len(centres)), np.nan)
    for band in np.flatnonzero(np.isfinite(centres)):
        centre, width = centres[band], widths[band]
        distance = np.abs(wavelengths - centre)
        if not _covered(np.array([centre]), wavelengths, bridged)[0]:
            if distance.min() <= min(width / 2, SAME_BAND * centre):
                resampled[:, band] = values[:, distance.argmin()]
            continue
        points, weights = np.array([centre]), np.ones(1)
        if smooth and np.count_nonzero(distance < width / 2) > 1:
            points, weights = _gaussian(centre, width, wavelengths[distance < _REACH * width])
            weights = weights * _covered(points, wavelengths, bridged)
        resampled[:, band] = _interpolated(points, wavelengths, values) @ weights / weights.sum()
    return resampled


def _rising(wavelengths: Array, values: Array) -> tuple[Array, Array]:
    """Sorted, with the mean where two detectors measured the same wavelength."""
    order = np.argsort(wavelengths, kind="stable")
    unique, starts, counts = np.unique(wavelengths[order], return_index=True, return_counts=True)
    return unique, np.add.reduceat(values[:, order], starts, axis=1) / counts


def _bridged(wavelengths: Array) -> Array:
    """For each sample, whether the step to the next is like those near it, and so no gap."""
    steps = np.diff(wavelengths)
    if not len(steps):
        return np.zeros(1, bool)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 5, "reflect"), 11)
    longest = np.maximum(_GAP_RATIO * np.median(around, axis=1), _SMALLEST_GAP)
    return np.append(steps <= longest, False)


def _covered(points: Array, wavelengths: Array, bridged: Array) -> Array:
    before = np.searchsorted(wavelengths, points, "right") - 1
    covered: Array = (before >= 0) & (bridged[before] | (wavelengths[before] == points))
    return covered


def _gaussian(centre: float, width: float, samples: Array) -> tuple[Array, Array]:
    """Points and weights that integrate a band's response, passing through every sample."""
    points = np.union1d(centre + width * np.linspace(-_REACH, _REACH, 61), samples)
    response = np.exp(-4 * math.log(2) * ((points - centre) / width) ** 2)
    return points, response * np.gradient(points)


def _interpolated(points: Array, wavelengths: Array, values: Array) -> Array:
    place = np.interp(points, wavelengths, np.arange(len(wavelengths)))
    before, share = place.astype(int), place % 1
    after = np.minimum(before + 1, len(wavelengths) - 1)
    interpolated: Array = values[:, before] * (1 - share) + values[:, after] * share
    return interpolated
