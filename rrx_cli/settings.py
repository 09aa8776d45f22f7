"""Every option that belongs to no single detector, and the limits on input."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rrx_cli.parameters import (
    Parameter,
    as_field,
    parameters_of,
    to_float,
    to_items,
    to_text,
)

MAX_BANDS = 2048
MAX_SIDE = 1_000_000
MAX_CONFIG_BYTES = 1_000_000
DEFAULT_PERCENTILE = 99.9
DEFAULT_OUTPUT = "rrx_out"
THRESHOLD_RULES = ("percentile", "threshold", "pfa")


def _band_numbers(value: Any) -> tuple[int, ...]:
    numbers: set[int] = set()
    if isinstance(value, str):
        value = re.sub(r"\s*-\s*", "-", value)
    for item in to_items(value):
        match = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", to_text(item))
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise ValueError(f"{item!r} is no band number or range; count from 1, as in 1-8,11")
        numbers.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    if not numbers:
        raise ValueError("names no band")
    return tuple(sorted(numbers))


def _nodata(value: Any) -> float | str:
    # NaN and infinity are always left out, so naming one only switches the other rules off.
    if to_text(value).lower().lstrip("+-") in ("none", "nan", "inf"):
        return "none"
    return to_float(value)


def _bounds(value: Any) -> tuple[float, ...]:
    edges = tuple(map(to_float, to_items(value)))
    if len(edges) != 4 or edges[0] >= edges[2] or edges[1] >= edges[3]:
        raise ValueError('expected "LEFT BOTTOM RIGHT TOP", with left < right and bottom < top')
    return edges


def _creation_options(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        spelled = {True: "YES", False: "NO"}
        value = [
            f"{name}={spelled[entry] if isinstance(entry, bool) else to_text(entry)}"
            for name, entry in value.items()
        ]
    options = tuple(map(to_text, value if isinstance(value, list | tuple) else [value]))
    for option in options:
        if not re.fullmatch(r"\w+=.+", option):
            raise ValueError(f"{option!r} is not NAME=VALUE")
    return options


def _probability(value: Any) -> float:
    number = to_float(value)
    if not 0 < number < 1:
        raise ValueError(f"{number} is not between 0 and 1")
    return number


def _grid_axis(value: Any) -> tuple[float, ...]:
    values = tuple(sorted(set(map(to_float, to_items(value)))))
    if not 1 <= len(values) <= 50 or values[0] < 1e-10 or values[-1] > 1e6:
        raise ValueError("expected 1 to 50 numbers between 1e-10 and 1e6")
    return values


def _option(group: str, default: Any, help: str, metavar: str | None = None, **rest: Any) -> Any:
    return as_field(Parameter(default, help, metavar=metavar, group=group, **rest))


@dataclass(frozen=True)
class Settings:
    # fmt: off
    stack: bool = _option("Scene", False, "The paths are the bands of one scene.")
    bands: tuple[int, ...] | None = _option(
        "Scene", None, "Use only these bands, counted from 1, as in 1-8,11.", "LIST",
        parse=_band_numbers)
    drop_bands: tuple[int, ...] | None = _option(
        "Scene", None, "Leave out these bands.", "LIST", parse=_band_numbers)
    nodata: float | str | None = _option(
        "Scene", None, "The stored value that marks missing data. It replaces the file's own "
        "and the rule that pixels of 0 or -9999 are fill.", "VALUE|none", parse=_nodata)
    exclude: str | None = _option(
        "Scene", None, "Leave out the non-zero pixels of this raster, on any grid.", "RASTER")
    keep_clouds: bool = _option(
        "Scene", False, "Score the clouds and shadows of a Sentinel-2 or Landsat product too.")
    resolution: float | None = _option(
        "Scene", None, "Pixel size to work at, in the units of the scene's CRS.", "SIZE",
        minimum=1e-12)
    bounds: tuple[float, ...] | None = _option(
        "Scene", None, 'Work on this area: "LEFT BOTTOM RIGHT TOP" in the scene\'s CRS.', "BOX",
        parse=_bounds)
    variable: str | None = _option(
        "Scene", None, "The cube in a netCDF, HDF5 or MATLAB file; or several variables, "
        "joined by commas, as its bands.", "NAME")
    band_axis: int | None = _option(
        "Scene", None, "Which axis of that cube holds the bands: 0, 1 or 2.", "AXIS",
        minimum=-3, maximum=2)

    detector: str = _option("Detector", "rrx", "The detector.", "NAME", short="-d")
    standardize: bool = _option(
        "Detector", False, "Scale each band to unit variance first, for bands in mixed units.")
    censor: float = _option(
        "Detector", 0.0, "Refit without this share of the highest-scoring pixels, so that a "
        "large anomaly does not hide itself.", "FRACTION", minimum=0, maximum=0.5)
    target_size: int | None = _option(
        "Detector", None, "Keep what is shorter than this; suppress roads, shores and edges.",
        "PIXELS", minimum=2, maximum=255)
    refine: bool = _option(
        "Detector", False, "With --target-size: try more directions, and favour targets of "
        "several pixels over single ones.")
    seed: int = _option(
        "Detector", 0, "Seed of every random choice.", "N", minimum=0, maximum=2**63 - 1)
    model: str | None = _option(
        "Detector", None, "Score against a background saved by `rrx fit`.", "FILE")

    percentile: float | None = _option(
        "Threshold", None, "Flag the scores above this percentile of the scene, or of a "
        f"model's reference scenes.  [default: {DEFAULT_PERCENTILE}]", "P",
        minimum=0, maximum=100, rivals=("threshold", "pfa"))
    threshold: float | None = _option(
        "Threshold", None, "Flag the scores above this value.", "VALUE",
        rivals=("percentile", "pfa"))
    pfa: float | None = _option(
        "Threshold", None, "Flag at this false-alarm rate of a Gaussian background (rx only).",
        "P", parse=_probability, rivals=("percentile", "threshold"))

    output: str | None = _option(
        "Output", None, f"Folder for the results.  [default: {DEFAULT_OUTPUT}]", "DIR",
        short="-o")
    format: str = _option("Output", "gtiff", "Raster format.", choices=("gtiff", "cog", "envi"))
    co: tuple[str, ...] = _option(
        "Output", (), "GDAL creation option; may be repeated.", "NAME=VALUE",
        parse=_creation_options, repeatable=True)
    objects: bool = _option(
        "Output", False, "List connected groups of flagged pixels, as GeoJSON and CSV.")
    min_area: int = _option(
        "Output", 1, "Leave smaller groups out of the objects and the quicklook.", "PIXELS",
        minimum=1)
    quicklook: bool = _option("Output", False, "Draw the scene, scores and findings as a PNG.")
    overwrite: bool = _option("Output", False, "Replace earlier results.")

    jobs: int = _option(
        "Batch", 1, "Scenes to process side by side; they share --threads.", "N",
        minimum=1, maximum=1024)
    min_age: float = _option(
        "Batch", 0.0, "Leave scenes that changed less than this long ago.", "SECONDS", minimum=0)
    retry_failed: bool = _option("Batch", False, "Try unchanged bad scenes again.")
    dry_run: bool = _option("Batch", False, "Show the plan and write nothing.")

    truth: str | None = _option(
        "Evaluation", None, "Where the targets are: a raster, a .mat file or GeoJSON.", "FILE")
    plot: str | None = _option("Evaluation", None, "Draw the result in this image file.", "FILE")
    target_spectra: str | None = _option(
        "Evaluation", None, "Implant these spectra: one a row, one column a band.", "CSV",
        rivals=("truth",))
    ridges: tuple[float, ...] = _option(
        "Evaluation", tuple(math.pow(10, power) for power in range(-8, 0)),
        "The values of --ridge to try.", "LIST", parse=_grid_axis)
    sigma_scales: tuple[float, ...] = _option(
        "Evaluation", (0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0),
        "The values of --sigma-scale to try.", "LIST", parse=_grid_axis)

    threads: int | None = _option(
        "Run", None, "Threads to use.  [default: every core allowed]", "N",
        minimum=1, maximum=1024)
    memory: int = _option("Run", 400, "Memory budget for a scene.", "MB", minimum=16)
    scheduler: str | None = _option("Run", None, "Run on this Dask scheduler.", "ADDRESS")
    json: bool = _option("Run", False, "Print the result as JSON.")
    quiet: bool = _option(
        "Run", False, "Print only warnings and errors.", short="-q", rivals=("verbose",))
    verbose: bool = _option(
        "Run", False, "Print timings, and a traceback with an error.", short="-v",
        rivals=("quiet",))
    # fmt: on

    # The chosen detector's own parameters, as far as they were given.
    parameters: Mapping[str, Any] = field(default_factory=dict)
    # The names that a flag or the config file set.
    given: frozenset[str] = frozenset()

    def values_in(self, *groups: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names_in(*groups)}


def names_in(*groups: str) -> list[str]:
    return [name for name, each in parameters_of(Settings).items() if each.group in groups]
