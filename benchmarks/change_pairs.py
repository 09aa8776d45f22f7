"""`rrx change` on labelled pairs, beside the change vector and IR-MAD."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from scipy import ndimage
from sklearn.metrics import average_precision_score, f1_score, roc_auc_score

import rrx_cli
from benchmarks.change_baselines import Array, change_vector, ir_mad, otsu_threshold
from benchmarks.timing import print_table


@dataclass(frozen=True)
class LabelledPair:
    before: Path
    after: Path
    truth: Path
    """1 is changed, 0 unchanged, and anything else unknown."""

    @property
    def name(self) -> str:
        return self.truth.stem.removesuffix("_truth")

    @property
    def kind(self) -> str:
        return self.name.partition("-")[0]


def labelled_pairs(folder: Path) -> list[LabelledPair]:
    names = sorted(path.name.removesuffix("_before.tif") for path in folder.glob("*_before.tif"))
    parts = "before", "after", "truth"
    return [LabelledPair(*(folder / f"{name}_{part}.tif" for part in parts)) for name in names]


def read(path: Path | str) -> Array:
    with rasterio.open(path) as raster:
        return np.asarray(raster.read())


def _by_rrx(pair: LabelledPair, **options: Any) -> tuple[Array, Array]:
    with tempfile.TemporaryDirectory() as scratch:
        files = rrx_cli.change(pair.before, pair.after, output=scratch, **options)["outputs"]
        return read(files["score"])[0], read(files["mask"])[0] == 1


def _by_baseline(
    detector: Callable[[Array, Array], Array], pair: LabelledPair
) -> tuple[Array, Array]:
    """With a mean over 3×3 pixels, since rrx looks at neighbours too."""
    before, after = read(pair.before).astype(float), read(pair.after).astype(float)
    valid = np.isfinite(before + after).all(axis=0)
    scores = np.zeros(valid.shape)
    scores[valid] = detector(before[:, valid], after[:, valid])
    sums, counts = (ndimage.uniform_filter(each, 3) for each in (scores, valid * 1.0))
    scores = np.where(valid, sums / np.where(valid, counts, 1), np.nan)
    return scores, scores > otsu_threshold(scores[valid])


_METHODS: dict[str, Callable[[LabelledPair], tuple[Array, Array]]] = {
    "Change vector, Otsu's threshold": partial(_by_baseline, change_vector),
    "IR-MAD, Otsu's threshold": partial(_by_baseline, ir_mad),
    "`rrx change --no-align`": partial(_by_rrx, align=False),
    "`rrx change -d rx`": partial(_by_rrx, detector="rx"),
    "`rrx change`": _by_rrx,
}


def _figures(scores: Array, mask: Array, truth: Array) -> list[float]:
    known = (truth < 2) & ~np.isnan(scores)
    changed = truth[known] == 1
    ranking = [each(changed, scores[known]) for each in (roc_auc_score, average_precision_score)]
    return [*ranking, f1_score(changed, mask[known]), mask[known][~changed].mean()]


def print_tables(pairs: Sequence[LabelledPair]) -> None:
    rows = []
    for name, method in _METHODS.items():
        by_kind = defaultdict(list)
        for pair in pairs:
            by_kind[pair.kind].append(_figures(*method(pair), read(pair.truth)[0]))
        means = np.array([np.mean(figures, axis=0) for figures in by_kind.values()])
        *overall, false_alarms = means.mean(axis=0)
        cells = [*(f"{value:.3f}" for value in overall), f"{false_alarms:.1%}"]
        rows.append([name, *cells, *(f"{value:.2f}" for value in means[:, 1])])
    heading = ["Method", "AUC", "AP", "F1", "Unchanged pixels flagged"]
    heading += [f"AP, {kind}" for kind in by_kind]
    print_table("Change in pairs: means over the kinds of pair", heading, rows)
