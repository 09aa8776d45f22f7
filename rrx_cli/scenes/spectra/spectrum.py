"""One spectrum, whatever file or scene it came from."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.scenes.scene import Scene
from rrx_cli.scenes.source import Array


@dataclass(frozen=True, eq=False)
class Spectrum:
    name: str | None
    values: Array
    """float64, with NaN where there is none. Reflectance in stated units is 0 to 1."""
    wavelengths: Array | None = None
    """In nanometres, one for each value, in the file's order; NaN for a band that has none."""
    from_scene: bool = False
    """Whether these are a scene's own values, in its units, and not a library's."""
    origin: str = ""
    """The file that it was read from, for messages."""
    divisor: float = 1.0
    """What the file's numbers were divided by: 100 for percent."""
    band_names: tuple[str, ...] | None = None
    """Such as B8A or nir, one for each value, if a table gives them and no wavelengths."""

    @property
    def label(self) -> str:
        """How a message begins that is about this spectrum."""
        what = f"the spectrum '{self.name}'" if self.name else "a spectrum"
        return f"{self.origin}: {what}" if self.origin else what

    def to_record(self) -> dict[str, Any]:
        """Plain JSON, which `from_record` reads back exactly."""
        return {
            "name": self.name,
            "values": _plain(self.values),
            "wavelengths_nm": None if self.wavelengths is None else _plain(self.wavelengths),
            "from_scene": self.from_scene,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any], origin: str = "") -> Spectrum:
        try:
            values = numbers_in(record.get("values"), "values")
            wavelengths = wavelengths_in(record.get("wavelengths_nm"), len(values))
        except ValueError as error:
            raise InputError(f"{origin or 'a stored spectrum'}: {error}") from None
        name = None if record.get("name") is None else str(record["name"])
        return cls(name, values, wavelengths, bool(record.get("from_scene")), origin)


def scene_spectrum(name: str | None, values: Array, scene: Scene) -> Spectrum:
    """A spectrum from values of the bands in use, after their scale and offset.

    It has a place for every band of the file, so it fits scenes that drop other bands.
    """
    bands = scene.source.bands
    padded = np.full(len(bands), np.nan)
    padded[list(scene.indexes)] = values
    return Spectrum(name, padded, wavelengths_in([b.wavelength for b in bands], len(bands)), True)


def numbers_in(listed: object, what: str) -> Array:
    """A JSON list of numbers and nulls. Raises ValueError for anything else."""
    if not isinstance(listed, Sequence) or isinstance(listed, str) or not listed:
        raise ValueError(f"its {what} must be a list of numbers")
    if any(isinstance(n, bool) or not isinstance(n, int | float | None) for n in listed):
        raise ValueError(f"its {what} must be numbers, without quotes")
    try:
        numbers = np.array(listed, float)
    except OverflowError:
        raise ValueError(f"one of its {what} is too large") from None
    return np.where(np.isfinite(numbers), numbers, np.nan)


def wavelengths_in(listed: object, count: int) -> Array | None:
    if listed is None or listed == []:
        return None
    wavelengths = numbers_in(listed, "wavelengths")
    if len(wavelengths) != count:
        raise ValueError(f"it has {count} values for {len(wavelengths)} wavelengths")
    return np.where(wavelengths > 0, wavelengths, np.nan) if (wavelengths > 0).any() else None


def _plain(numbers: Array) -> list[float | None]:
    return [number if math.isfinite(number) else None for number in numbers.tolist()]
