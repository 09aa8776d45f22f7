"""The automatic threshold and `--like`, on a folder of scenes with truth maps.

A scene's target is the spectrum in NAME_spectrum.csv. Without one, up to three of its largest
objects are the examples, and the search is judged on the others.
"""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from scipy import ndimage
from sklearn.metrics import average_precision_score, f1_score

import rrx_cli
from benchmarks.timing import print_table

Options = Mapping[str, Any]
_COMPACT = {"target_size": 15, "refine": True}
_ANOMALY: dict[str, Options] = {
    "`rx`": {"detector": "rx"},
    "`rrx`": {},
    "`--target-size 15`": {"target_size": 15},
    "with `--refine`": _COMPACT,
}
_LIKENESS: dict[str, Options] = {
    **{f"`{name}`": {"detector": name} for name in ("sam", "ace", "mf", "rmf")},
    **{f"`{name} --smooth 5`": {"detector": name, "smooth": 5} for name in ("mf", "rmf")},
}


def _run(scene: Path, kind: str, scratch: Path, options: Options) -> NDArray[Any]:
    report = rrx_cli.detect(scene, output=scratch, overwrite=True, **options)
    with rasterio.open(report["outputs"][kind]) as raster:
        return np.asarray(raster.read(1))


def mask_f1(scene: Path, truth: NDArray[Any], scratch: Path) -> list[float]:
    """For each setting, under the default percentile and then under `auto`."""
    masks = (
        _run(scene, "mask", scratch, {**options, **rule})
        for rule in ({}, {"threshold": "auto"})
        for options in _ANOMALY.values()
    )
    return [f1_score(truth.ravel(), mask.ravel() == 1) for mask in masks]


def search_precision(scene: Path, truth_path: Path, scratch: Path) -> list[float] | None:
    """Of `rrx` without a target, and of each search. None if no object is left to find."""
    with rasterio.open(truth_path) as raster:
        truth, profile = raster.read(1) > 0, raster.profile | {"dtype": "uint8", "nodata": None}
    target, examples = scene.with_name(f"{scene.stem}_spectrum.csv"), np.zeros_like(truth)
    if not target.exists():
        labels, count = ndimage.label(truth, np.ones((3, 3)))
        if count < 2:
            return None
        largest = np.argsort(-np.bincount(labels.ravel())[1:], kind="stable") + 1
        examples = np.isin(labels, largest[: min(3, max(1, count // 3))])
        with rasterio.open(target := scratch / "examples.tif", "w", **profile) as raster:
            raster.write(examples.astype("uint8"), 1)
    figures = []
    for options in [{}, *({**each, "like": target} for each in _LIKENESS.values())]:
        scores = _run(scene, "score", scratch / "out", options)
        judged = ~examples & ~np.isnan(scores)
        figures.append(average_precision_score(truth[judged], scores[judged]))
    return figures


def print_tables(scenes: Mapping[Path, Path]) -> None:
    """`scenes` maps each scene to its truth map."""
    f1, precision = [], {}
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        for scene, truth in scenes.items():
            with rasterio.open(truth) as raster:
                f1.append(mask_f1(scene, raster.read(1) > 0, Path(scratch)))
            if figures := search_precision(scene, truth, Path(scratch)):
                precision[scene.stem] = figures
    rules = dict(zip(("`--percentile 99.9`", "`auto`"), np.mean(f1, 0).reshape(2, -1), strict=True))
    print_table("Mean F1 of the mask", ["Threshold", *_ANOMALY], _cells(rules))
    if precision:
        rows = precision | {"**Mean**": np.mean(list(precision.values()), axis=0)}
        headings = ["Scene", "`rrx`, no target", *_LIKENESS]
        print_table("Average precision of --like", headings, _cells(rows))


def _cells(rows: Mapping[str, Any]) -> list[list[str]]:
    return [[name, *(f"{value:.3f}" for value in row)] for name, row in rows.items()]
