"""Which variables of a container are the scene, and which axis is which. Doubt is an error."""

from __future__ import annotations

import re

from rrx_cli.errors import InputError
from rrx_cli.scenes.formats.containers.catalog import (
    LATITUDES,
    LONGITUDES,
    Catalog,
    Variable,
    listing,
)
from rrx_cli.scenes.formats.containers.layers import role_in
from rrx_cli.scenes.formats.containers.wavelengths import listed_lengths
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.roles import SPECTRAL

PRISMA_CUBES = ("VNIR_Cube", "SWIR_Cube")
NEON_CUBE = "Reflectance_Data"
_AXIS_NAMES = {
    "b": r".*(band|wave|spectr|channel).*|wl|wvl|lambda",
    "r": r"n?y|(n_?|number_of_)?(row|line)s?|lat(itude)?|northing|downtrack|along_?track|ydim",
    "c": r"n?x|(n_?)?(col|column|sample|pixel)s?|lon(gitude)?|easting|a?cross_?track|xdim",
}
_BAND_AXIS = re.compile(r"(?i)bands?|wavelengths?")
# These take no number among the bands, whose numbers stored models and scripts rely on.
_UNNUMBERED = re.compile(
    r"(?i)(.*_)?(bnds|bounds|qa|qc|scl|f?mask|flags?|quality|clouds?|glt|elev|elevation|dem"
    r"|zenith|azimuth|sza|vza|saa|vaa)(_.*)?"
)


def choose_variables(catalog: Catalog, wanted: str | None) -> list[Variable]:
    """The one cube, or else the images on the grid of the spectral ones, in their order."""
    usable, name = catalog.images(), paths.shown(catalog.path)
    if not usable:
        raise InputError(f"{name} holds no image or cube")
    if wanted:
        return [_lookup(usable, part.strip().lstrip("/"), name) for part in wanted.split(",")]
    usable = [v for v in usable if v.name.lower() not in LATITUDES + LONGITUDES] or usable
    spectral = [v for v in usable if v.dtype != bool and role_in(catalog, v) == SPECTRAL]
    numbered = [v for v in usable if not _is_unnumbered(v)]
    spectral = [v for v in spectral if v in numbered] or spectral or numbered or usable
    if cubes := [variable for variable in spectral if len(variable.shape) >= 3]:
        return _one_cube(cubes, name)
    grids = {(plane.shape, plane.dimensions) for plane in spectral}
    if len(grids) > 1:
        raise InputError(
            f"{name} holds images on several grids; choose the bands with --variable A,B,…: "
            + listing(spectral)
        )
    listed = {*spectral, *numbered}
    planes = [v for v in usable if v in listed and (v.shape, v.dimensions) in grids]
    if [plane.path for plane in planes] == sorted(plane.path for plane in planes):
        # The file kept no order of its own.
        planes.sort(key=lambda plane: paths.natural_order(plane.path))
    # A band such as cloud_free_red is known by its role, and follows the others.
    return planes + [
        variable
        for variable in usable
        if variable not in listed
        and (variable.shape, variable.dimensions) in grids
        and variable.dtype != bool
        and role_in(catalog, variable) == SPECTRAL
    ]


def _one_cube(cubes: list[Variable], file: str) -> list[Variable]:
    neon = [cube for cube in cubes if cube.name == NEON_CUBE]
    prisma = [c for part in PRISMA_CUBES for c in cubes if c.name == part and "HRC" not in c.group]
    if len(prisma) == 2 and prisma[0].group == prisma[1].group:
        return prisma
    if len(neon or prisma or cubes) == 1:
        return neon or prisma or cubes
    if all(map(date_count, cubes)):
        raise InputError(
            f"{file} holds {date_count(cubes[0])} dates, and a scene is one. Save each date as a "
            f"file, or score the dates of one band with --variable: {listing(cubes)}"
        )
    raise InputError(f"{file} holds several cubes; choose with --variable: {listing(cubes)}")


def date_count(variable: Variable) -> int:
    """The length of its time axis, or 0."""
    axes = zip(variable.dimensions, variable.shape, strict=True)
    return next((size for name, size in axes if name.lower() in ("time", "t", "date")), 0)


def _is_unnumbered(variable: Variable) -> bool:
    flags = {"flag_meanings", "flag_masks", "flag_values"} & variable.attributes.keys()
    is_time = " since " in str(variable.attributes.get("units"))
    return bool(flags or is_time or variable.dtype == bool or _UNNUMBERED.fullmatch(variable.name))


def _lookup(variables: list[Variable], wanted: str, file: str) -> Variable:
    found = [v for v in variables if v.path == wanted] or [v for v in variables if v.name == wanted]
    if len(found) != 1:
        problem = "several variables" if found else "no image or cube"
        raise InputError(f"{file} has {problem} named '{wanted}': {listing(found or variables)}")
    return found[0]


def axis_order(catalog: Catalog, variable: Variable, band_axis: int | None) -> str:
    """The letters b(and), r(ow) and c(olumn), in the order of the variable's axes."""
    where = f"{paths.shown(catalog.path)}: {variable}"
    if len(variable.shape) > 3:
        raise InputError(f"{where} has more than three axes; save one date or level as a cube")
    if variable.dtype.kind == "c":
        raise InputError(f"{where} holds complex numbers; convert them to amplitude first")
    if len(variable.shape) == 2 and any(map(_BAND_AXIS.fullmatch, variable.dimensions)):
        raise InputError(f"{where} is a list of spectra, or one line of a cube, and not an image")
    roles = [_role(catalog, variable, name.lower()) for name in variable.dimensions]
    if len(roles) == 3:
        band_axis = _band_axis(catalog, variable, roles) if band_axis is None else band_axis % 3
        if band_axis is None:
            axes = ", ".join(
                f"{axis} ({name + ', ' if name else ''}{size} long)"
                for axis, (name, size) in enumerate(
                    zip(variable.dimensions, variable.shape, strict=True)
                )
            )
            raise InputError(
                f"{where} does not say which axis holds the bands; choose with --band-axis: {axes}"
            )
        del roles[band_axis]
    order = ["c", "r"] if roles[0] == "c" or roles[1] == "r" else ["r", "c"]
    if band_axis is not None and len(variable.shape) == 3:
        order.insert(band_axis, "b")
    return "".join(order)


def _role(catalog: Catalog, variable: Variable, dimension: str) -> str:
    """From what the dimension's coordinates say of themselves, or else from its name."""
    for axis in catalog.named(dimension, near=variable)[:1]:
        said = " ".join(str(axis.attributes.get(k)) for k in ("axis", "units", "standard_name"))
        for role, signs in (("r", "^Y |_north|_y_|latitude"), ("c", "^X |_east|_x_|longitude")):
            if re.search(signs, said):
                return role
    return next((role for role, names in _AXIS_NAMES.items() if re.fullmatch(names, dimension)), "")


def _band_axis(catalog: Catalog, cube: Variable, roles: list[str]) -> int | None:
    if cube.name == NEON_CUBE or cube.name in PRISMA_CUBES:
        return 2 if cube.name == NEON_CUBE else 1
    lengths = set(listed_lengths(catalog, cube))
    images = {variable.shape for variable in catalog.named(*LATITUDES)}
    clues = [
        [role == "b" for role in roles],
        [role not in ("r", "c") for role in roles],
        [size in lengths for size in cube.shape],
        [cube.shape[:axis] + cube.shape[axis + 1 :] in images for axis in range(3)],
    ]
    return next((clue.index(True) for clue in clues if sum(clue) == 1), None)
