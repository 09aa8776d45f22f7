"""What a GDAL dataset's tags say about its bands, in the spellings of the usual writers."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from rrx_cli.scenes.formats.band_metadata import centre_and_width, quantity_in
from rrx_cli.scenes.labels import own_parts
from rrx_cli.scenes.quality import stated_cloud_codes
from rrx_cli.scenes.roles import stated_role
from rrx_cli.scenes.source import BAD_BAND, Band, missing_value
from rrx_cli.scenes.times import time_in_metadata

Tags = Mapping[str, str]

# Keys in lower case without punctuation, the most exact first. GDAL rounds those in micrometres.
_CENTRE_KEYS = (
    *("wavelength", "wavelengths", "wavelengthnm", "wavelengthsnm", "centralwavelength"),
    *("centerwavelength", "centrewavelength", "centralwavelengthnm", "centerwavelengthnm"),
    *("eocenterwavelength", "netcdfdimwavelength", "radiationwavelength", "wavelengthum"),
    *("centralwavelengthum", "netcdfdimwavelengths", "wavelengthcenter", "bandcenter", "wl", "wvl"),
)
_WIDTH_KEYS = (
    *("fwhm", "fwhmnm", "bandwidth", "fullwidthhalfmax", "eofullwidthhalfmax", "wavelengthfwhm"),
    "fwhmum",
)
_UNIT_KEYS = ("wavelengthunits", "wavelengthunit", "wavelengthsunits")
_LISTED_KEYS = (*_CENTRE_KEYS, *_WIDTH_KEYS, "bbl")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_XMP_FIELD = re.compile(
    r'(?s)Camera:(CentralWavelength|WavelengthFWHM)(?:="([^"]*)"|>(.*?)</Camera:\1>)'
)


def bands_of(dataset: Any) -> tuple[Band, ...]:
    names = [None] * dataset.count
    with suppress(UnicodeDecodeError):
        names = dataset.descriptions
    shared = _camera_fields(dataset) | _plain(_tags(dataset, 0, "ENVI") | _tags(dataset))
    lists = {key: re.findall(_NUMBER, shared[key]) for key in _LISTED_KEYS if key in shared}
    lists = {key: values for key, values in lists.items() if len(values) == dataset.count}
    common = {key: shared[key] for key in (*_UNIT_KEYS, "units") if key in shared}
    stored = names, dataset.scales, dataset.offsets, dataset.nodatavals, dataset.dtypes
    units, labels, bands = _units(dataset), _source_labels(dataset), []
    for n, (name, scale, offset, nodata, dtype) in enumerate(zip(*stored, strict=True)):
        own = _tags(dataset, n + 1, "IMAGERY") | _tags(dataset, n + 1)
        tags = common | {key: values[n] for key, values in lists.items()} | _plain(own)
        centre, width = _centre_and_width(tags)
        stated = {} if centre else {key.lower(): value for key, value in own.items()}
        bands.append(
            Band(
                name,
                centre,
                scale,
                offset,
                missing_value(nodata, np.dtype(dtype)),
                BAD_BAND if _number(tags.get("bbl")) == 0 else None,
                width,
                quantity_in(
                    units[n] or tags.get("units", ""), name or "", tags.get("longname", "")
                ),
                role=stated_role(stated),
                label=None if name else labels[n],
                cloud_codes=stated_cloud_codes(stated),
            )
        )
    return tuple(bands)


def time_of(dataset: Any) -> datetime | None:
    found = (_tags(dataset, *place) for place in ((0,), (0, "IMAGERY"), (0, "ENVI"), (1,)))
    return next(filter(None, map(time_in_metadata, found)), None)


def _tags(dataset: Any, band: int = 0, domain: str | None = None) -> dict[str, str]:
    try:
        return dict(dataset.tags(band, ns=domain))
    except UnicodeDecodeError:
        return {}


def _units(dataset: Any) -> list[str | None]:
    try:
        return list(dataset.units)
    except UnicodeDecodeError:
        return [None] * dataset.count


def _source_labels(dataset: Any) -> Sequence[str | None]:
    """A VRT that stacks files tells its layers by their names, as --stack does."""
    numbers = dataset.indexes if dataset.driver == "VRT" else ()
    sources = (_tags(dataset, n, "vrt_sources").get("source_0", "") for n in numbers)
    files = [re.search(r"([^/\\>]+)\.\w+</SourceFilename>", source) for source in sources]
    stems = {file[1]: None for file in files if file}
    return own_parts(list(stems)) if len(stems) == dataset.count > 1 else [None] * dataset.count


def _plain(tags: Tags) -> dict[str, str]:
    return {re.sub(r"[\W_]", "", key.lower()): value for key, value in tags.items()}


def _camera_fields(dataset: Any) -> dict[str, str]:
    """As drone cameras write them, in XMP."""
    packet = "".join(f"{key}={text}" for key, text in _tags(dataset, 0, "xml:XMP").items())
    return {key.lower(): short or full for key, short, full in _XMP_FIELD.findall(packet)}


def _centre_and_width(tags: Tags) -> tuple[float | None, float | None]:
    key = next((key for key in _CENTRE_KEYS if _number(tags.get(key))), None)
    if key is None:
        return None, None
    beside = re.sub(_NUMBER, "", tags[key]).strip(" ,[]{}()")
    stated = next((tags[key] for key in _UNIT_KEYS if key in tags), None)
    unit = key[-2:] if key.endswith(("nm", "um")) else beside or stated
    width_key = next((key for key in _WIDTH_KEYS if _number(tags.get(key))), "")
    width = _number(tags.get(width_key)) or 0
    centre, fwhm = centre_and_width(_number(tags[key]) or 0, width, unit)
    return centre, round(1000 * width, 6) if centre and width_key == "fwhmum" else fwhm


def _number(text: str | None) -> float | None:
    """The one number in a text such as `0.665`, `0,665` or `665 nm`."""
    numbers = re.findall(_NUMBER, re.sub(r"(?<=\d),(?=\d)", ".", text or "", count=1))
    return float(numbers[0]) if len(numbers) == 1 and math.isfinite(float(numbers[0])) else None
