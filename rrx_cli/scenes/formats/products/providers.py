"""Which provider's product a folder holds."""

from __future__ import annotations

import os
from collections.abc import Sequence

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.products import band_sets, hls, landsat, sentinel2
from rrx_cli.scenes.formats.products.product import Parts, Product
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.quality import cloud_rule
from rrx_cli.scenes.source import Band


def products_among(files: Sequence[str]) -> dict[str, Parts]:
    """By what the paths of each product's files begin with."""
    named = landsat.band_files(files) | hls.band_files(files)
    return named | band_sets.band_files([f for f in files if not f.startswith(tuple(named))])


def typed_name(product: str) -> str:
    """What picks the product from a folder that holds several."""
    return product.rstrip("/_.-")


def find_product(
    folder: str, files: Sequence[str], feedback: Feedback, wanted: str | None = None
) -> Product | None:
    """`files` are relative to the folder. Two products are never mixed."""
    products = products_among(files)
    others = tuple(name for name in products if wanted not in (None, typed_name(name)))
    products = {name: parts for name, parts in products.items() if name not in others}
    if len(products) > 1:
        choices = ", ".join(f"{paths.shown(folder)}/{typed_name(n)}" for n in list(products)[:4])
        raise InputError(f"this folder holds several products; give one of them: {choices}")
    if not products:
        return None
    ((name, relative),) = products.items()
    parts = {part: f"{folder}/{file}" for part, file in relative.items()}
    if others:  # so a file of another name may be theirs
        files = [file for file in files if file.startswith(name)]
    if landsat.band_files(list(relative.values())):
        return landsat.product_of(name, parts, feedback)
    if hls.band_files(list(relative.values())):
        return hls.product_of(name, parts, feedback)
    if sentinel2.is_evident(folder, parts, files):
        return sentinel2.product_of(folder, parts, files, feedback)
    feedback.notice(
        "nothing shows which sensor these band files are from, so they are stacked as they are"
    )
    return _of_unknown_sensor(parts, [f"{folder}/{file}" for file in cloud_layers(name, files)])


def cloud_layers(product: str, files: Sequence[str]) -> list[str]:
    """The rasters that are named as the product's bands are, but after a known cloud layer."""
    rasters = (file for file in files if file.lower().endswith((".tif", ".tiff", ".jp2")))
    own = ((file, file.removeprefix(product)) for file in rasters if file.startswith(product))
    return [f for f, rest in own if "/" not in rest and cloud_rule(Band(os.path.splitext(rest)[0]))]


def _of_unknown_sensor(parts: Parts, clouds: Sequence[str]) -> Product:
    codes = sorted(parts.keys() - {"SCL"}, key=paths.natural_order)
    bands = {parts[code]: Band(code) for code in codes}
    quality = {file: paths.stem(file) for file in clouds}
    return Product(bands, quality=quality, nodata=None, known_provider=False)
