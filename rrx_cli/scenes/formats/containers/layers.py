"""The role of a container's variable, and which of the others go along with the scene."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.band_metadata import quantity_in
from rrx_cli.scenes.formats.containers.catalog import Catalog, Variable, listing
from rrx_cli.scenes.quality import cloud_rule, gap_rule, saturation_rule, stated_cloud_codes
from rrx_cli.scenes.roles import COORDINATE, LEFT_OUT_AS, QUALITY, SPECTRAL, role_of, stated_role
from rrx_cli.scenes.source import Band


def label_of(variable: Variable) -> str | None:
    """rioxarray calls a layer band_5, and keeps its real name in `long_name`."""
    long_name = variable.attributes.get("long_name")
    is_numbered = re.fullmatch(r"(?i)(band|layer|var)_?\d+|band_data|__xarray.*", variable.name)
    if is_numbered and isinstance(long_name, str) and not long_name.startswith("GDAL Band"):
        return long_name
    return None


def declared_role(catalog: Catalog, variable: Variable) -> str | None:
    """What the file says that a variable is, beyond its name, if it is no band."""
    if variable.name in catalog.coordinates:  # xarray lists any layer that is set aside there
        return QUALITY if _masks(variable) else COORDINATE
    if role := stated_role(variable.attributes):
        return role
    # A short title such as 'Sun zenith' tells. A sentence may mention anything.
    title = str(variable.attributes.get("long_name", ""))
    is_title = len(title.split()) <= 4 and not quantity_in("", variable.name + " " + title)
    if is_title and len(variable.shape) == 2 and role_of(title) != SPECTRAL:
        return role_of(title)
    is_ancillary = variable.name in catalog.ancillaries
    return QUALITY if is_ancillary and role_of(variable.name) == SPECTRAL else None


def role_in(catalog: Catalog, variable: Variable) -> str:
    return declared_role(catalog, variable) or role_of(label_of(variable) or variable.name)


def companions(
    catalog: Catalog, scene: Sequence[Variable], image: Variable, named: bool, feedback: Feedback
) -> list[Variable]:
    """The other layers to list after the scene's: those that mask it, and those that cost nothing.

    `image` has the shape and dimensions of one band. The layers that are not listed get a notice.
    """
    taken = {variable.path for variable in scene}
    others = [v for v in catalog.images() if v.path not in taken]
    roles = {variable.path: role_in(catalog, variable) for variable in others}
    dtype = np.result_type(*(variable.dtype for variable in scene))
    is_cube = len(scene[0].shape) > 2
    listed, passed_over = [], []
    for variable in others:
        role = roles[variable.path]
        masks = role == QUALITY and _masks(variable)
        is_free = not (named or is_cube) and role != SPECTRAL and np.can_cast(variable.dtype, dtype)
        if (
            _lies_on(variable, image)
            and _is_near(variable, scene[0], others)
            and (masks or is_free)
        ):
            listed.append(variable)
        elif masks and not _lies_on(variable, image):
            feedback.warn(f"{variable} is not on the grid of the bands, so it masks nothing")
        elif not named and role != COORDINATE:
            passed_over.append(
                variable.name + (f" ({LEFT_OUT_AS[role]})" if role != SPECTRAL else "")
            )
    if passed_over:
        feedback.notice(f"not taken as bands: {listing(passed_over)}; --variable can name them")
    return listed


def _masks(variable: Variable) -> bool:
    codes = stated_cloud_codes(variable.attributes)
    layer = Band(variable.name, label=label_of(variable), cloud_codes=codes)
    return bool(cloud_rule(layer) or gap_rule(layer, ()) or saturation_rule(layer, ()))


def _lies_on(variable: Variable, image: Variable) -> bool:
    if all(variable.dimensions) and all(image.dimensions):
        return dict(zip(variable.dimensions, variable.shape, strict=True)) == dict(
            zip(image.dimensions, image.shape, strict=True)
        )
    return variable.shape == image.shape


def _is_near(variable: Variable, band: Variable, others: Sequence[Variable]) -> bool:
    """Where each group is a date with a mask of its own, only the band's group counts."""
    return variable.group == band.group or sum(v.name == variable.name for v in others) == 1
