"""Gives each value of a table that names its bands to the scene's band of that name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rrx_cli.feedback import Feedback
from rrx_cli.scenes.roles import SPECTRAL, words_of
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.spectra.spectrum import Spectrum
from rrx_cli.scenes.wavelengths import colour_rank, sentinel2_code


def in_scene_order(spectrum: Spectrum, scene: Scene, feedback: Feedback) -> Spectrum:
    """With a value for every layer of the scene, if the names tell. Otherwise it is unchanged."""
    if not spectrum.band_names:
        return spectrum
    listed = list(map(_key, spectrum.band_names))
    layers = [
        _key(band.label or band.name or "") if band.role in (None, SPECTRAL) else ""
        for band in scene.source.bands
    ]
    used = [layers[index] for index in scene.indexes]
    are_distinct = len(set(listed)) == len(listed) and len(set(used)) == len(used)
    # B1, B2 and so on may only count the bands, so a few names in common tell nothing.
    if are_distinct and set(used) <= set(listed):
        by_name = dict(zip(listed, spectrum.values, strict=True))
        return replace(spectrum, values=np.array([by_name.get(key, np.nan) for key in layers]))
    if not _rise(spectrum.band_names):
        feedback.warn(
            f"{spectrum.origin} lists its bands as {', '.join(spectrum.band_names[:6])}, and the "
            "scene names its own otherwise. Check that they are in that order, as they are taken."
        )
    return spectrum


def _key(name: str) -> str:
    return sentinel2_code(name) or words_of(name).replace(" ", "")


def _rise(names: Sequence[str]) -> bool:
    """Whether they are in spectral order, as far as one can tell."""
    codes = [code.replace("B8A", "B08A") for code in map(sentinel2_code, names) if code]
    colours = [rank for rank in map(colour_rank, names) if rank is not None]
    return codes == sorted(codes) and colours == sorted(colours)
