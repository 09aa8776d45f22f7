"""The bands of a container's variable: names, units and the reasons to leave some out."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from rrx_cli.scenes.formats.band_metadata import quantity_in
from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable, numbers_of, plain
from rrx_cli.scenes.formats.containers.choice import NEON_CUBE, PRISMA_CUBES
from rrx_cli.scenes.formats.containers.layers import declared_role, label_of
from rrx_cli.scenes.formats.containers.nodata import missing_values
from rrx_cli.scenes.formats.containers.wavelengths import band_positions, per_band
from rrx_cli.scenes.quality import stated_cloud_codes
from rrx_cli.scenes.source import BAD_BAND, BAD_WINDOW, RADIANCE, REFLECTANCE, Array, Band

_NAME_LISTS = ("observation_bands", "band_names", "band_name", "band", "bands")


def bands_of(catalog: Catalog, variable: Variable, order: str, requested: bool) -> tuple[Band, ...]:
    """`requested` says that the user named the variable."""
    is_cube = "b" in order
    count = variable.shape[order.index("b")] if is_cube else 1
    dimension = variable.dimensions[order.index("b")] if is_cube else ""
    scales, offsets = _units(catalog, variable, count)
    positions = band_positions(catalog, variable, count, dimension)
    flags = "good_wavelengths", "bbl", f"list_cw_{variable.name[:4].lower()}_flags"
    good = per_band(catalog, variable, count, dimension, lambda name: name.lower() in flags)
    names = _names(catalog, variable, count, dimension) if is_cube else [variable.name]
    missing = missing_values(catalog, variable, float(scales[0]), float(offsets[0]))
    windows, quantity = _bad_windows(variable), _quantity(variable)

    def band(n: int) -> Band:
        wavelength, fwhm = positions[n]
        in_window = any(low <= (wavelength or 0) <= high for low, high in windows)
        unusable = BAD_BAND if good and not good[0][n] else BAD_WINDOW if in_window else None
        own = Band(names[n], wavelength, float(scales[n]), float(offsets[n]), missing, unusable)
        own = replace(own, fwhm=fwhm, quantity=quantity)
        if is_cube:  # naming a cube does not ask for the quality layers within it
            return own
        own = replace(own, role=declared_role(catalog, variable), label=label_of(variable))
        return replace(
            own, requested=requested, cloud_codes=stated_cloud_codes(variable.attributes)
        )

    return tuple(map(band, range(count)))


def _names(catalog: Catalog, variable: Variable, count: int, dimension: str) -> list[str | None]:
    own = catalog.named(dimension.lower(), near=variable)
    for other in catalog.named(*_NAME_LISTS, near=variable) + own:
        if other.shape[:1] == (count,) and (texts := other.texts()):
            return list(texts)
    # rioxarray lists the names of the whole raster, and its band coordinate says which are left.
    listed = variable.attributes.get("long_name", variable.attributes.get("descriptions"))
    if not isinstance(listed, np.ndarray):
        return [None] * count
    names = [str(plain(name)) or None for name in listed]
    for axis in own[:1]:
        numbers = axis.values(()) if axis.shape == (count,) and axis.dtype.kind in "iu" else [0]
        if min(numbers) >= 1 and max(numbers) <= len(names):
            return [names[number - 1] for number in numbers]
    return names if len(names) == count else [None] * count


def _bad_windows(variable: Variable) -> list[Array]:
    """NEON states its water-vapour windows as Band_Window_1_Nanometers and so on."""
    attributes = {**variable.inherited, **variable.attributes}
    stated = (numbers_of(v, 2) for key, v in attributes.items() if key.startswith("band_window_"))
    return [np.sort(window) for window in stated if window is not None]


def _quantity(variable: Variable) -> str | None:
    if variable.name in PRISMA_CUBES:
        return REFLECTANCE if re.search("PRS_L2[CD]", variable.group) else RADIANCE
    unit, standard, title = (
        str(variable.attributes.get(key, "")) for key in ("units", "standard_name", "long_name")
    )
    return quantity_in(unit, variable.name, standard, title)


def _units(catalog: Catalog, variable: Variable, count: int) -> tuple[Array, Array]:
    def each(value: Any, default: float) -> Array:
        values = numbers_of(value)
        fits = values is not None and len(values) in (1, count)
        return np.broadcast_to(values if values is not None and fits else default, count)

    own, file = variable.attributes, catalog.attributes
    # rioxarray writes `scales` and `offsets` where the bands differ in them.
    scales = each(own.get("scale_factor", own.get("scales")), 1.0)
    offsets = each(own.get("add_offset", own.get("offsets")), 0.0)
    if variable.name == NEON_CUBE and (scales > 1).all():  # NEON's factor is a divisor
        return 1 / scales, offsets
    if variable.name in PRISMA_CUBES:
        part = variable.name[:4].lower()
        if f"l2scale{part}max" in file:
            low = each(file.get(f"l2scale{part}min"), 0.0)
            return (each(file[f"l2scale{part}max"], 1.0) - low) / 65535, low
        return 1 / each(file.get(f"scalefactor_{part}"), 1.0), -each(
            file.get(f"offset_{part}"), 0.0
        )
    return scales, offsets
