"""`rrx batch --since previous` on real series: how often it speaks up, and what it finds."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

from benchmarks.change_baselines import Array
from benchmarks.change_pairs import LabelledPair, read
from benchmarks.detector_accuracy import rrx
from benchmarks.timing import print_table

_SMALLEST_OBJECT = 4
_LEAST_COMPARED = 0.1
_CLEARING_SIDE, _CLEARING_COVER = 4, 0.7
_PLACES = [(row, col) for row in (0.35, 0.58, 0.82) for col in (0.35, 0.58, 0.82)]
_COPIES = 2
_KEENER = 9
# Bare soil in Sentinel-2's blue, green, red and near infrared, which are the series' first bands.
_SOIL = np.array([900, 1200, 1500, 2400])
_WIDE_KINDS = ("burn", "flood")

# The first date that has it, and its pixels.
Clearing = tuple[str, tuple[slice, slice]]


def _masks(scores: Path) -> Array:
    """1 where flagged and 255 at nodata: at `auto`, and then at the keener threshold."""
    values = read(scores)[0]
    mask = read(scores.with_name(scores.name.replace("_score.", "_mask.")))[0]
    return np.array([mask, np.where(np.isnan(values), 255, values > _KEENER)])


def _objects(mask: Array) -> Array:
    labels, _ = ndimage.label(mask == 1, np.ones((3, 3)))
    return np.asarray((np.bincount(labels.ravel())[labels] >= _SMALLEST_OBJECT) & (labels > 0))


def findings(dates: Path, confirm: int) -> dict[str, Array]:
    """For each date of which a tenth was compared, the pixels of its objects at each threshold."""
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        rrx("batch", dates, "--since", "previous", "--confirm", confirm, "-o", scratch)
        for path in sorted(Path(scratch).glob("*_change_score.tif")):
            if ((masks := _masks(path)) < 2).mean() >= _LEAST_COMPARED:
                found[path.name.removesuffix("_change_score.tif")] = np.array(
                    [*map(_objects, masks)]
                )
    return found


def plant_clearings(season: Path, copy: Path, rng: np.random.Generator) -> list[Clearing]:
    """Each opens on a date in the middle half of the season, cloudy or not, and stays."""
    paths, clearings = sorted(season.glob("*.tif")), []
    for place in _PLACES:
        row, col = (np.array(place) * read(paths[0]).shape[1:]).astype(int) + rng.integers(-5, 6, 2)
        first = paths[rng.integers(len(paths) // 4, 3 * len(paths) // 4)].stem
        clearings.append((first, np.s_[row : row + _CLEARING_SIDE, col : col + _CLEARING_SIDE]))
    for path in paths:
        with rasterio.open(path) as scene:
            cube, profile, names = scene.read(), scene.profile, scene.descriptions
        for first, pixels in clearings:
            if path.stem >= first:
                ground = cube[: len(_SOIL), *pixels]
                ground[:] = (1 - _CLEARING_COVER) * ground + _CLEARING_COVER * _SOIL[:, None, None]
        with rasterio.open(copy / path.name, "w", **profile) as out:
            out.write(cube)
            out.descriptions = names
    return clearings


def times_told(season: Path, confirm: int, rng: np.random.Generator) -> list[Array]:
    """For each clearing planted in a copy, on how many dates an object touches it."""
    with tempfile.TemporaryDirectory() as copy:
        clearings = plant_clearings(season, Path(copy), rng)
        found = findings(Path(copy), confirm)
    return [
        np.sum(
            [objects[:, *pixels].any((1, 2)) for date, objects in found.items() if date >= first], 0
        )
        for first, pixels in clearings
    ]


def _share(hits: Array) -> str:
    return f"{hits.mean():.0%} ({hits.sum()} of {len(hits)})"


def _series_rows(seasons: Sequence[Path]) -> Iterator[list[object]]:
    for confirm in (2, 1):
        rng = np.random.default_rng(1)
        dates = (each for season in seasons for each in findings(season, confirm).values())
        alerts = np.array([objects.any(axis=(1, 2)) for objects in dates])
        told = np.vstack([times_told(season, confirm, rng) for season in [*seasons] * _COPIES])
        for n, threshold in enumerate(("`auto`", _KEENER)):
            yield [confirm, threshold, *map(_share, (alerts[:, n], told[:, n] > 0, told[:, n] > 1))]


def _alerted_shares(pair: LabelledPair) -> tuple[float, float]:
    """Of the changed pixels, and of the others."""
    with tempfile.TemporaryDirectory() as scratch:
        rrx("batch", pair.after, "--since", pair.before, "-o", scratch)
        mask, truth = read(next(Path(scratch).glob("*_mask.tif")))[0], read(pair.truth)[0]
    changed, unchanged = ((mask[(truth == label) & (mask < 2)] == 1).mean() for label in (1, 0))
    return changed, unchanged


def print_tables(seasons: Sequence[Path], pairs: Sequence[LabelledPair]) -> None:
    heading = ["`--confirm`", "`--threshold`", "Dates with findings", "Clearings found"]
    print_table("Change in series", [*heading, "Told more than once"], _series_rows(seasons))
    if shares := {pair.name: _alerted_shares(pair) for pair in pairs if pair.kind in _WIDE_KINDS}:
        rows = {**shares, "**Mean**": np.mean(list(shares.values()), axis=0)}
        print_table(
            "Burns and floods, by `rrx batch AFTER --since BEFORE` at `auto`",
            ["Pair", "Changed pixels flagged", "Unchanged pixels flagged"],
            ([name, *(f"{share:.1%}" for share in row)] for name, row in rows.items()),
        )
