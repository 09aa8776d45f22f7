"""Files of no known provider that are the bands of one scene: site_red.tif, site_nir.tif."""

from __future__ import annotations

import math
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from rrx_cli.errors import Feedback, RrxError
from rrx_cli.files.naming import RAW_SUFFIXES
from rrx_cli.files.paths import Location, natural_order
from rrx_cli.frozen import frozen
from rrx_cli.geo.grid import Grid
from rrx_cli.providers.base import BAND, MASK, PICTURE, UNKNOWN, Delivery, Part
from rrx_cli.readers.gdal import unopened
from rrx_cli.scene.bands import PREVIEW, SPECTRAL, colour_rank
from rrx_cli.scene.labels import own_parts
from rrx_cli.scene.resample import footprint
from rrx_cli.scene.roles import role_of

_SUFFIXES = ("", ".tif", ".tiff", ".gtiff", ".jp2", ".j2k", ".vrt", ".ntf", *RAW_SUFFIXES)
_COLOUR = r"coastal(?:[ _-](?:blue|aerosol))?|blue|green|yellow|red[ _-]?edge|red|nir|swir|cirrus"
_NUMBERED_COLOUR = r"(?:red[ _-]?edge|nir|swir)[ _]?\d\d?"
_CODE = r"(?:(?:sr|toa|sur_refl)_)?(?:b|band[ _]?)\d{1,3}a?"
_WAVELENGTH = r"\d{3,4}(?:\.\d+)?[ _]?nm"
_SECOND_NAME = rf"{_NUMBERED_COLOUR}|{_COLOUR}|{_WAVELENGTH}"


def _word(names: str) -> str:
    return rf"(?i)(?<![^\W_])(?P<band>{names})(?:[_-]\d+m)?(?![^\W_])"


# The 1 in nir_1 may be the band's or the scene's, so both readings are tried.
_ONE_NAME = (_word(rf"{_CODE}|{_COLOUR}|{_WAVELENGTH}|re|[rgb]"), _word(_NUMBERED_COLOUR))
_TWO_NAMES = _word(rf"(?:{_CODE}|{_COLOUR})[ _-](?:{_SECOND_NAME})")
_PICTURE = re.compile(r"(?i)rgb|cir|tci|nd[a-z]{1,2}i|[gm]nd[vw]i|ndre|evi2?|m?savi2?|nbr2?")
_SEPARATORS = " _.-"
_LEAST_OVERLAP = 0.8


@frozen
class _Pattern:
    """What the paths of a set's files have before and after the name of each layer."""

    start: str
    end: str

    @property
    def name(self) -> str:
        folder, start = posixpath.split(self.start)
        pieces = start.rstrip(_SEPARATORS), self.end.lstrip(_SEPARATORS)
        return posixpath.join(folder, "_".join(filter(None, pieces)))


_Sets = dict[_Pattern, dict[str, str]]
"""For each set, the file of each band."""


def loose_deliveries(folder: Location, rasters: Sequence[str]) -> list[Delivery]:
    """The sets of rasters whose names differ only in that of a band, or of another known layer.

    B1 and B2 could as well be two plots, so one set of each kind is opened to see.
    """
    rasters = [file for file in rasters if posixpath.splitext(file)[1].lower() in _SUFFIXES]
    sets = _sets_among(rasters, _ONE_NAME)
    for pattern, bands in _sets_among(_left_by(sets, rasters), [_TWO_NAMES]).items():
        sets[pattern] = sets.get(pattern, {}) | bands
    # plot_b1_cloud and plot_b2_cloud are no bands where plot_b1_red and plot_b1_nir are.
    of_colours = {pattern: bands for pattern, bands in sets.items() if len(_kinds(bands)) > 1}
    beside = _further_layers(of_colours, _left_by(of_colours, rasters))
    theirs = {part.file for parts in beside.values() for part in parts if part.role != BAND}
    sets = {pattern: bands for pattern, bands in sets.items() if not theirs >= {*bands.values()}}
    layers = _further_layers(sets, _left_by(sets, rasters))
    verdicts: dict[frozenset[str], bool] = {}
    found = []
    for pattern, bands in sets.items():
        kind, files = frozenset(bands), list(bands.values())
        known = [part for part in layers[pattern] if part.role != BAND]
        # B, G and R may be three of the letters from A on.
        if all(len(name) == 1 for name in bands) and len(known) < len(layers[pattern]):
            continue
        if kind not in verdicts and (verdict := _are_bands(folder, files)) is not None:
            verdicts[kind] = verdict
        if verdicts.get(kind, True):
            parts = [Part(file, name, BAND) for name, file in bands.items()]
            found.append(Delivery(UNKNOWN, folder, pattern.name, (*parts, *known)))
    return found


def _sets_among(files: Sequence[str], spellings: Sequence[str]) -> _Sets:
    """A name may be read in several ways. It joins the set that has the most kinds of band."""
    forms = list(map(re.compile, spellings))
    readings: dict[str, list[tuple[_Pattern, str]]] = defaultdict(list)
    names: dict[_Pattern, set[str]] = defaultdict(set)
    for file in files:
        stem = posixpath.splitext(file)[0]
        for found in (each for form in forms for each in form.finditer(stem, stem.rfind("/") + 1)):
            pattern = _Pattern(stem[: found.start()], stem[found.end() :])
            readings[file].append((pattern, found["band"]))
            names[pattern].add(found["band"])

    def likelihood(reading: tuple[_Pattern, str]) -> tuple[int, ...]:
        pattern, _ = reading
        return len(names[pattern]) > 1, len(_kinds(names[pattern])), len(pattern.start)

    sets: _Sets = defaultdict(dict)
    for file, own in readings.items():
        pattern, name = max(own, key=likelihood)
        sets[pattern].setdefault(name, file)
    return {pattern: bands for pattern, bands in sets.items() if len(bands) > 1}


def _kinds(names: Iterable[str]) -> set[str]:
    return {re.sub(r"\d", "", name) for name in names}


def _left_by(sets: _Sets, files: Sequence[str]) -> list[str]:
    taken = {file for bands in sets.values() for file in bands.values()}
    return [file for file in files if file not in taken]


def _further_layers(
    patterns: Iterable[_Pattern], files: Sequence[str]
) -> dict[_Pattern, list[Part]]:
    """The other files that fit each pattern. One whose name tells nothing has the role BAND."""
    found: dict[_Pattern, list[Part]] = {pattern: [] for pattern in patterns}
    lengths = sorted({(len(pattern.start), len(pattern.end)) for pattern in found}, reverse=True)
    for file in files:
        stem = posixpath.splitext(file)[0]
        for start, end in lengths:
            name = stem[start : len(stem) - end]
            pattern = _Pattern(stem[:start], stem[len(stem) - end :])
            if name and "/" not in name and pattern in found:
                found[pattern].append(Part(file, name, _role_of_file(name)))
                break
    return found


def _role_of_file(name: str) -> str:
    role = role_of(name)
    if role == PREVIEW or _PICTURE.fullmatch(name):
        return PICTURE
    return BAND if role == SPECTRAL else MASK


def _are_bands(folder: Location, files: Sequence[str]) -> bool | None:
    """Whether they are one image each of one place. None if one is damaged, or still arriving."""
    try:
        first, *_ = sources = [unopened(folder.child(file), Feedback()) for file in files]
    except RrxError:
        return None
    return all(len(each.bands) == 1 and _cover_alike(each.grid, first.grid) for each in sources)


def _cover_alike(one: Grid, other: Grid) -> bool:
    if not (one.transform and other.transform):
        return one.shape == other.shape
    return footprint(one, other, other.window).size > _LEAST_OVERLAP * one.window.size


def in_band_order(files: Sequence[Location], feedback: Feedback) -> list[Location]:
    """Files to stack: in spectral order if each band is named as a colour, or else by name."""
    files = sorted(files, key=lambda file: natural_order(file.gdal_path))
    ranks = {}
    for file, name in zip(files, own_parts([file.stem for file in files]), strict=True):
        rank = colour_rank(name) if role_of(name) == SPECTRAL else math.inf
        if rank is not None:
            ranks[file] = rank
    order = "the order of their names"
    if len(ranks) == len(files):
        files, order = sorted(files, key=ranks.__getitem__), "spectral order"
    feedback.notice(f"its {len(files)} rasters are stacked as bands, in {order}")
    return files
