"""The scene in a folder or an archive: a product, files that are bands, or a single raster."""

from __future__ import annotations

import math
import os
import re
from collections import defaultdict
from collections.abc import Sequence

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.gdal import unopened
from rrx_cli.scenes.formats.products import planet
from rrx_cli.scenes.formats.products.product import Product, loose_bands
from rrx_cli.scenes.formats.products.providers import find_product, products_among, typed_name
from rrx_cli.scenes.grid import Grid
from rrx_cli.scenes.labels import own_parts
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.locations.naming import is_hidden_or_partial, scenes_among
from rrx_cli.scenes.roles import SPECTRAL, role_of, words_of
from rrx_cli.scenes.views.regrid import footprint
from rrx_cli.scenes.wavelengths import colour_rank, wavelength_in_name

_BAND_CODE = re.compile(r"(sr |toa |sur refl )?(b|band ?)\d+a?")
_LEAST_OVERLAP = 0.8


def scene_in_folder(folder: str, stack: bool, feedback: Feedback) -> Product | str:
    """A product, or the path of the one raster to open."""
    files = _files_in(folder)
    if product := find_product(folder, files, feedback):
        return product
    in_archive = folder.startswith(("/vsizip/", "/vsitar/"))
    scenes = _scenes(folder, [file for file in files if in_archive or "/" not in file])
    scenes = scenes or _scenes(folder, list(filter(_is_planet_file, files)))  # an unpacked order
    images = [scene for scene in scenes if not planet.is_mask(paths.basename(scene))]
    if len(images) == 1 < len(scenes) or (len(scenes) == 1 and (in_archive or stack)):
        return (images or scenes)[0]
    together = len(set(map(os.path.dirname, scenes))) == 1
    if together and (stack or (in_archive and _are_bands(scenes))):
        ordered = _in_spectral_order(scenes)
        order = "spectral order" if ordered else "the order of their names"
        feedback.notice(f"its {len(scenes)} rasters are stacked as bands, in {order}")
        return loose_bands(ordered or scenes)
    if not in_archive:
        raise InputError(
            f"{paths.shown(folder)} is a folder, but no Sentinel-2, Landsat, HLS or Planet "
            "product. Use `rrx batch` for a folder of scenes, or --stack for one scene's bands."
        )
    if scenes:
        advice = "add --stack if they are the bands of one, or " if together else ""
        raise InputError(
            f"this archive holds several scenes; {advice}give one: {', '.join(scenes[:8])}"
        )
    cause = "holds no scene" if files else "is missing, empty, truncated or damaged"
    raise paths.unreadable(folder.split("/", 2)[2], f"the archive, or this path in it, {cause}")


def product_named(path: str, feedback: Feedback) -> Product | None:
    """The product whose files begin with this path, in a folder that may hold others."""
    folder, name = os.path.split(path)
    files = _files_in(folder, recursive=False)
    if name not in map(typed_name, products_among(files)):
        return None
    return find_product(folder, files, feedback, name)


def _files_in(folder: str, recursive: bool = True) -> list[str]:
    listed = paths.list_files(folder, recursive)
    return [file for file in listed if not any(map(is_hidden_or_partial, file.split("/")))]


def _scenes(folder: str, files: Sequence[str]) -> list[str]:
    by_folder = defaultdict(list)
    for file in files:
        by_folder[os.path.dirname(file)].append(os.path.basename(file))
    scenes = [
        "/".join(filter(None, (folder, parent, name)))
        for parent, names in by_folder.items()
        for name in scenes_among(names)
        if not _is_result(name, names)
    ]
    return sorted(scenes, key=paths.natural_order)


def _is_result(name: str, neighbours: Sequence[str]) -> bool:
    stem, _, kind = os.path.splitext(name)[0].rpartition("_")
    return kind in ("score", "mask") and f"{stem}_report.json" in neighbours


def _is_planet_file(file: str) -> bool:
    name = os.path.basename(file)
    return planet.is_scene(name) or planet.is_mask(name)


def _in_spectral_order(files: Sequence[str]) -> list[str] | None:
    """If each band is named as a colour, such as blue or nir. Other layers come last."""
    ranks = [
        colour_rank(part) if role_of(part) == SPECTRAL else math.inf
        for part in own_parts(list(map(paths.stem, files)))
    ]
    known = {file: rank for file, rank in zip(files, ranks, strict=True) if rank is not None}
    return sorted(files, key=known.__getitem__) if len(known) == len(files) else None


def _are_bands(files: Sequence[str]) -> bool:
    """Whether they are one image each of one place, named as layers are: blue, B4, 550nm, SCL."""
    parts = zip(files, own_parts(list(map(paths.stem, files))), strict=True)
    bands = {file: part for file, part in parts if role_of(part) == SPECTRAL}
    if len(bands) < 2 or not all(map(_names_a_band, bands.values())):
        return False
    # B1 and B2 could as well be two plots.
    first, *_ = sources = [unopened(file, Feedback()) for file in bands]
    return all(len(each.bands) == 1 and _cover_alike(each.grid, first.grid) for each in sources)


def _names_a_band(part: str) -> bool:
    is_wavelength = wavelength_in_name(part) and "_" not in part
    is_named = _BAND_CODE.fullmatch(words_of(part)) or colour_rank(part) is not None
    return bool(is_named or is_wavelength)


def _cover_alike(one: Grid, other: Grid) -> bool:
    if not (one.transform and other.transform):
        return one.shape == other.shape
    return footprint(one, other, other.window).size > _LEAST_OVERLAP * one.window.size
