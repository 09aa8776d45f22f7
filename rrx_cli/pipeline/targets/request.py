"""What `--like` names, sorted into spectra and places before any scene is open."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.errors import InputError, UsageError
from rrx_cli.feedback import Feedback
from rrx_cli.pipeline.targets.levels import typical_level
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.spectra import Spectrum, is_spectra_file, read_spectra, spectra_files
from rrx_cli.scenes.spectra.materials import pick_materials
from rrx_cli.settings import TargetSettings
from rrx_cli.target_values import place_in

# Among this many spectra of one file, a very dark one is water and not another unit.
_LIBRARY_SIZE = 5


@dataclass(frozen=True)
class TargetRequest:
    libraries: tuple[str, ...]
    """Files of spectra."""
    records: tuple[Mapping[str, Any], ...]
    """Spectra from a report or a program."""
    places: tuple[str, ...]
    """LON,LAT, vector files and masks."""
    materials: tuple[str, ...] | None
    smooth: int | None

    @classmethod
    def of(cls, settings: TargetSettings) -> TargetRequest:
        libraries, places = [], []
        for typed in (entry for entry in settings.like or () if isinstance(entry, str)):
            if place_in(typed):
                places.append(typed)
            elif is_spectra_file(path := paths.locate(typed)):
                libraries.append(path)
            else:
                _require_file(path, typed)
                places.append(path)
        records = [entry for entry in settings.like or () if not isinstance(entry, str)]
        return cls(
            tuple(libraries), tuple(records), tuple(places), settings.material, settings.smooth
        )

    def spectra(
        self, scene: Scene | None, feedback: Feedback
    ) -> tuple[list[Spectrum], dict[str, float]]:
        """All that are not places, and for each large library the level of its values."""
        found, levels = [spectrum for record in self.records for spectrum in _in(record)], {}
        for path in self.libraries:
            spectra = read_spectra(path, None, feedback, scene)
            if len(spectra) >= _LIBRARY_SIZE:
                each = [typical_level(spectrum.values) for spectrum in spectra]
                levels[spectra[0].origin] = float(np.median(each))
            found += spectra
        return found, levels

    def files(self) -> list[str]:
        with_spectra = [file for path in self.libraries for file in spectra_files(path)]
        return with_spectra + [place for place in self.places if not place_in(place)]

    def describe(self) -> dict[str, Any]:
        """The options in short, with files by their names."""
        named = [paths.shown(each) for each in self.libraries]
        named += [each if place_in(each) else paths.shown(each) for each in self.places]
        named += ["given spectra"] if self.records else []
        return {"like": named, "material": self.materials, "smooth": self.smooth}

    def digest(self) -> str:
        """Changes with the content of the spectra, wherever their files lie."""
        digest = hashlib.sha256(json.dumps(self.records).encode())
        for file in self.files():
            with paths.reading(file), paths.open_binary(file) as opened:
                digest.update(hashlib.sha256(opened.readall()).digest())
        return digest.hexdigest()

    def require_for_any_scene(self) -> None:
        """What a batch needs: spectra, and ones that can be read."""
        if self.places:
            raise UsageError(
                f"--like {self.describe()['like'][len(self.libraries)]} marks places, and what "
                "lies there differs from scene to scene. Run `rrx detect` with it on one scene, "
                "and give the NAME_examples.csv that it writes to --like here."
            )
        pick_materials(self.spectra(None, Feedback())[0], self.materials, Feedback())


def _require_file(path: str, typed: str) -> None:
    if not (paths.is_subdataset(path) or paths.is_file(path)):
        raise InputError(
            f"--like {typed}: there is no such file. A place is LON,LAT in decimal degrees, as "
            "in -3.70,40.42."
        )


def _in(record: Mapping[str, Any]) -> list[Spectrum]:
    listed = record["wavelengths_nm"]
    wavelengths = None if listed is None else np.array(listed, float)
    return [
        Spectrum(record["name"], values, wavelengths, record["scene_units"])
        for values in np.array(record["spectra"], float)
    ]
