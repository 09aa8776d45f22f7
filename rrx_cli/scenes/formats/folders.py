"""The scene in a folder or an archive: a product, files that are bands, or a single raster."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Sequence

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.products import planet
from rrx_cli.scenes.formats.products.product import Product, loose_bands
from rrx_cli.scenes.formats.products.providers import find_product, products_among, typed_name
from rrx_cli.scenes.labels import own_parts
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.locations.naming import is_hidden_or_partial, scenes_among
from rrx_cli.scenes.roles import SPECTRAL, role_of, words_of
from rrx_cli.scenes.wavelengths import wavelength_in_name

_BAND_NAME = re.compile(
    r"(sr |toa |sur refl )?(b|band ?)\d+a?|coastal( blue| aerosol)?|blue|green|yellow|red"
    r"|red ?edge ?\d?|nir\d*|swir ?\d*"
)


def scene_in_folder(folder: str, stack: bool, feedback: Feedback) -> Product | str:
    """A product, or the path of the one raster to open."""
    files = _files_in(folder)
    if product := find_product(folder, files, feedback):
        return product
    in_archive = folder.startswith(("/vsizip/", "/vsitar/"))
    scenes = _scenes(folder, [file for file in files if in_archive or "/" not in file])
    images = [scene for scene in scenes if not planet.is_mask(paths.basename(scene))]
    if len(images) == 1 < len(scenes) or (len(scenes) == 1 and (in_archive or stack)):
        return (images or scenes)[0]
    together = len(set(map(os.path.dirname, scenes))) == 1
    if together and (stack or (in_archive and _are_bands(scenes))):
        feedback.notice(
            f"its {len(scenes)} rasters are stacked as bands, in the order of their names"
        )
        return loose_bands(scenes)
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


def _are_bands(files: Sequence[str]) -> bool:
    """Whether their names differ only in what names a layer: blue, B4, 550nm, SCL."""
    parts = [part for part in own_parts(list(map(paths.stem, files))) if role_of(part) == SPECTRAL]
    return len(parts) > 1 and all(
        _BAND_NAME.fullmatch(words_of(part)) or (wavelength_in_name(part) and "_" not in part)
        for part in parts
    )
