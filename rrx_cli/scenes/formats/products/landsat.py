"""Landsat Collection 2, Level 1 and Level 2."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Sequence

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.products.product import MAX_METADATA_BYTES, Product, only_product
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array, Band
from rrx_cli.text import decode

# The reflectance bands of each sensor, in spectral order: no thermal, no panchromatic.
_OLI = {1: 443, 2: 482, 3: 561, 4: 655, 5: 865, 9: 1373, 6: 1609, 7: 2201}
_TM = {1: 485, 2: 560, 3: 660, 4: 830, 5: 1650, 7: 2215}
_MSS = (550, 650, 750, 950)
_FILE = re.compile(
    r"(?i)(?P<product>L[COTEM]0\d_L[12]\w\w_\w+?)_(?P<part>(SR_|ST_)?B\d+|QA_PIXEL|MTL)"
    r"\.(?P<suffix>tiff?|txt|xml|json)"
)
_LEVEL2_SCALE, _LEVEL2_OFFSET = 2.75e-5, -0.2
# Fill, dilated cloud, cirrus, cloud, cloud shadow.
_UNCLEAR_BITS = 0b11111


def band_files(files: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each product among the files, the file of each of its parts."""
    products: dict[str, dict[str, str]] = defaultdict(dict)
    for file in files:
        folder, name = os.path.split(file)
        match = _FILE.fullmatch(name)
        if match and (match["part"].upper() == "MTL") != match["suffix"].lower().startswith("tif"):
            products[os.path.join(folder, match["product"])][match["part"].upper()] = file
    return {
        product: parts
        for product, parts in products.items()
        if any(re.fullmatch(r"(SR_)?B\d", part) for part in parts)
    }


def find(folder: str, files: Sequence[str], feedback: Feedback) -> Product | None:
    product, located = only_product(folder, band_files(files))
    if not located:
        return None
    name = os.path.basename(product).upper()
    level2 = name[6] == "2"
    metadata = located.get("MTL")
    text = decode(paths.read_start(metadata, MAX_METADATA_BYTES)) if metadata else ""
    # A Level-2 file repeats the keys with their Level-1 values, in another group.
    group = "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS" if level2 else "LEVEL1_RADIOMETRIC_RESCALING"
    text = text.partition(group)[2].partition(group)[0]
    if not text and not level2:
        feedback.notice("no MTL file gives this Landsat product's scale, so it is left in counts")
    bands, absent = {}, []
    for number, wavelength in _wavelengths(name).items():
        if file := located.get(f"SR_B{number}" if level2 else f"B{number}"):
            scale = _value(text, f"MULT_BAND_{number}", _LEVEL2_SCALE if level2 else 1.0)
            offset = _value(text, f"ADD_BAND_{number}", _LEVEL2_OFFSET if level2 else 0.0)
            bands[file] = Band(f"B{number}", wavelength, scale, offset)
        elif number != 9:
            absent.append(f"B{number}")
    if not bands:
        raise InputError(f"{paths.shown(folder)}: this Landsat product has no reflectance band")
    if absent:
        feedback.notice(f"this Landsat product has no file for {', '.join(absent)}")
    return Product(bands, metadata, located.get("QA_PIXEL"), _unclear)


def _wavelengths(product: str) -> dict[int, int]:
    satellite = int(product[3])
    if product[1] == "M":
        return dict(enumerate(_MSS, 4 if satellite <= 3 else 1))
    return _OLI if satellite >= 8 else _TM


def _value(text: str, key: str, default: float) -> float:
    """A number from the MTL in any of its forms: text, JSON or XML."""
    match = re.search(rf'REFLECTANCE_{key}(?:"?\s*[=:]\s*"?|>)(-?\d+\.?\d*(?:[Ee][-+]?\d+)?)', text)
    return float(match[1]) if match else default


def _unclear(quality: Array) -> Array:
    flags: Array = quality.astype("u2", copy=False) & _UNCLEAR_BITS != 0
    return flags
