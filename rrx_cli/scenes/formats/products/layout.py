"""Which entries of a folder make up a satellite product, judged by their names alone."""

from __future__ import annotations

import os
import re
from collections.abc import Set

from rrx_cli.scenes.formats.products import landsat, sentinel2
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.locations.naming import finished_name

WHOLE_FOLDER = (".safe", ".zarr")
_PARTS = re.compile(r"(?i)R\d+m|GRANULE|IMG_DATA|QI_DATA|AUX_DATA|DATASTRIP|qi|auxiliary")
_BAND_FOLDER = re.compile(r"R\d+m|GRANULE|IMG_DATA")
_SENTINEL2_FILE = (
    r"(B\d\d?|B8A|SCL|TCI|AOT|WVP|CLD|SNW|(L2A_)?PVI|preview|thumbnail|overview|MSK_\w+|MTD_\w+"
    r"|\w*metadata)([_-]\d+m)?\..*"
)


def split_product(folder: str, files: Set[str], folders: Set[str]) -> tuple[set[str], set[str]]:
    """The files and sub-folders of the product that this folder holds; none if it holds none."""
    if folder.lower().endswith(WHOLE_FOLDER):
        return set(files), set(folders)
    listed = sorted(map(finished_name, files))
    for name in filter(_BAND_FOLDER.fullmatch, folders):
        listed += [f"{name}/{file}" for file in paths.list_files(f"{folder}/{name}", True)]
    patterns = [re.escape(os.path.basename(name)) + "_.*" for name in landsat.band_files(listed)]
    for name in sentinel2.band_files(listed):
        patterns.append(f"({re.escape(os.path.basename(name))})?{_SENTINEL2_FILE}")
    if not patterns:
        return set(), set()
    is_own = re.compile("|".join(patterns), re.IGNORECASE).fullmatch
    return set(filter(is_own, files)), set(filter(_PARTS.fullmatch, folders))
