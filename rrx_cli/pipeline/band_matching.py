"""Whether a scene has the bands of a saved model, or of another scene."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from rrx_cli.errors import InputError
from rrx_cli.scenes.scene import Scene
from rrx_cli.text import number_ranges

_WAVELENGTH_SLACK = 0.015


def select_bands(scene: Scene, wanted: Sequence[dict[str, Any]], count: int, owner: str) -> Scene:
    """The scene with the bands that `owner` has; refused if they are not the same bands."""
    if len(scene.source.bands) == count:
        indexes = {band["band"] - 1 for band in wanted}
        if absent := [index + 1 for index in indexes - set(scene.indexes)]:
            raise InputError(
                f"{scene.name}: band {number_ranges(absent)} is "
                f"{scene.dropped.get(absent[0] - 1)}, but {owner} needs it"
            )
        scene = scene.without(set(scene.indexes) - indexes, "not in the model")
    elif len(scene.indexes) != len(wanted) or not (scene.dropped or _all_labelled(scene, wanted)):
        raise InputError(
            f"{scene.name} has {len(scene.source.bands)} bands, but {owner} has {count}"
            + (f" and uses {len(wanted)}" if len(wanted) < count else "")
        )
    ours = _identities([band.name for band in scene.bands])
    theirs = _identities([band["name"] for band in wanted])
    for n, (band, other) in enumerate(zip(scene.bands, wanted, strict=True)):
        if band.wavelength and other["wavelength_nm"]:
            differs = abs(band.wavelength / other["wavelength_nm"] - 1) > _WAVELENGTH_SLACK
            how = f"at {band.wavelength:g} nm, not {other['wavelength_nm']:g} nm"
        else:
            differs = bool(ours[n] and theirs[n] and ours[n] != theirs[n])
            how = f"'{band.name}', not '{other['name']}'"
        if differs:
            raise InputError(
                f"{scene.name} has other bands than {owner}: band {scene.indexes[n] + 1} is {how}"
            )
    return scene


def _all_labelled(scene: Scene, wanted: Sequence[dict[str, Any]]) -> bool:
    return all(b.wavelength for b in scene.bands) and all(b["wavelength_nm"] for b in wanted)


def _identities(names: Sequence[str | None]) -> list[set[str]]:
    """What tells each band from the others: a code such as B8A, or the words of its own.

    Dates and places are common to all of a scene's names, and a bare number says nothing.
    """
    lowered = [(name or "").lower() for name in names]
    words = [set(re.findall(r"[^\W_]+", name)) for name in lowered]
    common = set.intersection(*words)
    identities = []
    for name, own in zip(lowered, words, strict=True):
        codes = re.findall(r"(?<![a-z0-9])b0*(\d+a?)(?![a-z0-9])", name)
        telling = {w for w in own - common if not re.fullmatch(r"(band|layer|channel)?\d+", w)}
        identities.append({f"b{codes[-1]}"} if codes else telling)
    return identities
