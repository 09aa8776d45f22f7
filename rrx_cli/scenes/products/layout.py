"""Which entries of a folder make up a satellite product, judged by their names alone."""

from __future__ import annotations

import os
import re
from collections.abc import Set

from rrx_cli.scenes.products import landsat, sentinel2

_WHOLE_FOLDER = (".safe", ".zarr")
_PARTS = re.compile(r"(?i)R\d+m|GRANULE|IMG_DATA|QI_DATA|AUX_DATA|DATASTRIP|qi|auxiliary")
_BAND_FOLDER = re.compile(r"R\d+m|GRANULE|IMG_DATA")
_COMPANION = re.compile(
    r"(?i)(.*[_.-])?(preview|thumb\w*|overview|TCI|PVI|AOT|WVP|SCL|CLD|SNW|MSK|MTD|metadata)([_.-].*)"
)


def split_product(name: str, files: Set[str], folders: Set[str]) -> tuple[set[str], set[str]]:
    """The files and sub-folders of the product that this folder holds; none if it holds none."""
    if name.lower().endswith(_WHOLE_FOLDER):
        return set(files), set(folders)
    listed = sorted(files)
    products = landsat.band_files(listed) | sentinel2.band_files(listed)
    if not products and not any(map(_BAND_FOLDER.fullmatch, folders)):
        return set(), set()
    bands = {os.path.splitext(file)[0] for parts in products.values() for file in parts.values()}
    prefixes = tuple({*filter(None, products), *bands})
    own = {file for file in files if file.startswith(prefixes) or _COMPANION.fullmatch(file)}
    return own, set(filter(_PARTS.fullmatch, folders))
