"""Which variables of a container are the scene, and which axis is which. Doubt is an error."""

from __future__ import annotations

import re
from collections.abc import Sequence

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable
from rrx_cli.scenes.locations import paths

LATITUDES = ("lat", "latitude", "lats", "nav_lat", "latitude_vnir")
LONGITUDES = ("lon", "longitude", "lons", "long", "nav_lon", "longitude_vnir")
WAVELENGTHS = ("wavelength", "wavelengths", "wl", "wvl", "lambda", "central_wavelength")
PRISMA_CUBES = ("VNIR_Cube", "SWIR_Cube")
NEON_CUBE = "Reflectance_Data"
_AXIS_NAMES = {
    "b": r".*(band|wave|spectr|channel).*|wl|wvl|lambda",
    "r": r"n?y|(n_?|number_of_)?(row|line)s?|lat(itude)?|northing|downtrack|along_?track|ydim",
    "c": r"n?x|(n_?)?(col|column|sample|pixel)s?|lon(gitude)?|easting|a?cross_?track|xdim",
}
_NOT_A_BAND = re.compile(
    r"(?i)(.*_)?(bnds|bounds|qa|qc|scl|f?mask|flags?|quality|clouds?|glt|elev|elevation|dem"
    r"|zenith|azimuth|sza|vza|saa|vaa)(_.*)?"
)


def choose_variables(catalog: Catalog, wanted: str | None, feedback: Feedback) -> list[Variable]:
    usable = [v for v in catalog.variables if len(v.shape) >= 2 and v.dtype.kind in "iufc"]
    name = paths.shown(catalog.path)
    if not usable:
        raise InputError(f"{name} holds no image or cube")
    if wanted:
        return [_lookup(usable, part.strip().lstrip("/"), name) for part in wanted.split(",")]
    usable = [v for v in usable if v.name.lower() not in LATITUDES + LONGITUDES] or usable
    if spectral := [variable for variable in usable if not _is_ancillary(variable)]:
        skipped = [v.name for v in usable if _is_ancillary(v)]
        if skipped and all(len(variable.shape) == 2 for variable in spectral):
            feedback.notice(f"not taken as bands: {listing(skipped)}; --variable can name them")
        usable = spectral
    if cubes := [variable for variable in usable if len(variable.shape) >= 3]:
        neon = [cube for cube in cubes if cube.name == NEON_CUBE]
        prisma = [
            c for part in PRISMA_CUBES for c in cubes if c.name == part and "HRC" not in c.group
        ]
        if len(prisma) == 2 and prisma[0].group == prisma[1].group:
            return prisma
        if len(neon or prisma or cubes) == 1:
            return neon or prisma or cubes
        raise InputError(f"{name} holds several cubes; choose with --variable: {listing(cubes)}")
    planes = usable  # no cube is among them
    if len({(plane.shape, plane.dimensions) for plane in planes}) > 1:
        raise InputError(
            f"{name} holds images on several grids; choose the bands with --variable A,B,…: "
            + listing(planes)
        )
    if [plane.path for plane in planes] == sorted(plane.path for plane in planes):
        # The file kept no order of its own.
        planes.sort(key=lambda plane: paths.natural_order(plane.path))
    return planes


def _is_ancillary(variable: Variable) -> bool:
    flags = {"flag_meanings", "flag_masks", "flag_values"} & variable.attributes.keys()
    is_time = " since " in str(variable.attributes.get("units"))
    return bool(flags or is_time or _NOT_A_BAND.fullmatch(variable.name))


def listing(variables: Sequence[object]) -> str:
    return ", ".join(map(str, variables[:20])) + (", …" if len(variables) > 20 else "")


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
    lengths = {v.shape[0] for v in catalog.named(*WAVELENGTHS) if len(v.shape) == 1}
    for attributes in (cube.attributes, catalog.attributes):
        lengths |= {getattr(attributes.get(name), "size", 0) for name in WAVELENGTHS}
    images = {variable.shape for variable in catalog.named(*LATITUDES)}
    clues = [
        [role == "b" for role in roles],
        [role not in ("r", "c") for role in roles],
        [size in lengths for size in cube.shape],
        [cube.shape[:axis] + cube.shape[axis + 1 :] in images for axis in range(3)],
    ]
    return next((clue.index(True) for clue in clues if sum(clue) == 1), None)
