"""Sentinel-2 L1C and L2A: a .SAFE, or any folder of its band files."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rrx_cli.errors import InputError
from rrx_cli.feedback import Feedback
from rrx_cli.scenes.formats.products.product import MAX_METADATA_BYTES, Product, only_product
from rrx_cli.scenes.locations import paths
from rrx_cli.scenes.source import Array, Band
from rrx_cli.text import decode

# In spectral order, which is also the order of the metadata's band_id.
WAVELENGTHS = {
    "B01": 443, "B02": 490, "B03": 560, "B04": 665, "B05": 705, "B06": 740, "B07": 783,
    "B08": 842, "B8A": 865, "B09": 945, "B10": 1375, "B11": 1610, "B12": 2190,
}  # fmt: skip
# No data, defective, cloud shadow, cloud (medium and high probability), cirrus.
_UNCLEAR_CLASSES = (0, 1, 3, 8, 9, 10)
_FILE = re.compile(
    r"(?i)(?P<prefix>|.*?[_.-])(?P<band>B0[1-9]|B1[0-2]|B8A|B[1-9]|SCL)(?:[_-](?P<metres>\d+)m)?"
    r"\.(?:jp2|tiff?)"
)
_METADATA = re.compile(r"(?i)(MTD_MSIL(1C|2A)|product_metadata)\.xml")
_RESOLUTION_FOLDER = re.compile(r"(^|/)R\d+m$")
_FEWEST_BANDS = 3


def band_files(files: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each product among the files, the finest file of each of its bands."""
    matches = []
    for file in files:
        folder, name = os.path.split(file)
        if (match := _FILE.fullmatch(name)) and not re.search(
            r"(?i)(^|/)(QI_DATA/|qi/|MSK_|HLS.L30)", file
        ):
            metres = match["metres"] or (re.findall(r"R(\d+)m$", folder) or ["0"])[0]
            product = os.path.join(_RESOLUTION_FOLDER.sub("", folder), match["prefix"])
            matches.append((-int(metres), product, match["band"].upper(), file))
    products: dict[str, dict[str, str]] = defaultdict(dict)
    for _, product, band, file in sorted(matches):
        products[product][band] = file
    found = {}
    for product, bands in products.items():
        if "B8A" in bands:  # without it, B1 and B2 could be any sensor's
            bands = {re.sub(r"^B(\d)$", r"B0\1", band): file for band, file in bands.items()}
        if len(bands.keys() & WAVELENGTHS.keys()) >= _FEWEST_BANDS and "B1" not in bands:
            found[product] = bands
    return found


def find(folder: str, files: Sequence[str], feedback: Feedback) -> Product | None:
    _, located = only_product(folder, band_files(files))
    if not located:
        return None
    metadata = _find_metadata(folder, files)
    if metadata:
        divisor, offsets = _radiometry(metadata)
    else:
        divisor, offsets = 10000.0, [0.0] * len(WAVELENGTHS)
        feedback.notice(
            "no Sentinel-2 metadata file was found, so no offset is applied; that matters only "
            "when a saved model is used across processing baselines"
        )
    absent = [band for band in WAVELENGTHS if band not in located and band != "B10"]
    if absent:
        feedback.notice(f"this Sentinel-2 product has no file for {', '.join(absent)}")
    bands = {
        located[name]: Band(name, wavelength, 1 / divisor, offset / divisor)
        for (name, wavelength), offset in zip(WAVELENGTHS.items(), offsets, strict=True)
        if name in located
    }
    return Product(bands, metadata, located.get("SCL"), _unclear)


def _unclear(classes: Array) -> Array:
    flags: Array = np.logical_or.reduce([classes == value for value in _UNCLEAR_CLASSES])
    return flags


def _find_metadata(folder: str, files: Sequence[str]) -> str | None:
    for file in files:
        if _METADATA.fullmatch(os.path.basename(file)):
            return f"{folder}/{file}"
    root, inside, _ = folder.rpartition("/GRANULE")
    above = (f"{root}/MTD_MSIL{level}.xml" for level in ("1C", "2A") if inside)
    return next(filter(paths.is_file, above), None)


def _radiometry(metadata: str) -> tuple[float, list[float]]:
    from xml.etree import ElementTree

    divisor, baseline, offsets = 10000.0, 0.0, {}
    try:
        text = decode(paths.read_start(metadata, MAX_METADATA_BYTES))
        for element in ElementTree.fromstring(text).iter():
            tag, value = element.tag.rpartition("}")[2], element.text or ""
            if re.fullmatch(r"(L2A_)?(BOA_)?QUANTIFICATION_VALUE", tag):
                divisor = float(value) or divisor
            elif tag in ("BOA_ADD_OFFSET", "RADIO_ADD_OFFSET"):
                offsets[int(element.attrib["band_id"])] = float(value)
            elif tag == "PROCESSING_BASELINE":
                baseline = float(value)
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"{paths.shown(metadata)}: the metadata is damaged ({error})") from None
    usual = -1000.0 if baseline >= 4 else 0.0
    return divisor, [offsets.get(index, usual) for index in range(len(WAVELENGTHS))]
