"""Local RX: RX with μ and Σ from an outer window less an inner guard window.

At the border and beside nodata a pixel is judged by the neighbours that it has. Where those
are too few for a covariance, the scene's own covariance makes up the missing weight.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrx_cli.detectors import compiled
from rrx_cli.detectors.base import Array, Background, Detector, Model, Needs
from rrx_cli.detectors.quadratic import spans, whitening
from rrx_cli.options import parameter, to_int, to_items

MAX_WINDOW = 101
_NEIGHBOURS_A_BAND = 3
_MULTISPECTRAL = 16
_MAX_COMPONENTS = 12
_TILE_BYTES = 6_000_000
# The compiled loop sums this many columns at once, so tiles of other widths waste its work.
_RUN_COLUMNS = 32
_TILE_ROWS = 32
# In units of the scene's variance: keeps a perfectly flat window from dividing by zero.
_SMALLEST_PIVOT = 1e-10


def _window(value: Any) -> tuple[int, ...]:
    sides = tuple(map(to_int, to_items(value)))
    if len(sides) != 2 or not 1 <= sides[0] < sides[1] or not sides[0] % 2 == sides[1] % 2 == 1:
        raise ValueError("expected two odd sizes, the smaller first, as in 5,21")
    if sides[1] > MAX_WINDOW:
        raise ValueError(f"{sides[1]} is too large; the limit is {MAX_WINDOW}")
    return sides


@dataclass(frozen=True)
class LocalRX(Detector):
    """RX against each pixel's surroundings: for what is odd only where it stands."""

    window: tuple[int, int] = parameter(
        (5, 21),
        "Sides of the guard window, which should cover a target, and of the background window.",
        parse=_window,
        metavar="INNER,OUTER",
    )

    @property
    def _neighbours(self) -> int:
        return self.window[1] ** 2 - self.window[0] ** 2

    def _components(self, bands: int) -> int:
        per_band = _NEIGHBOURS_A_BAND if bands > _MULTISPECTRAL else 1
        if self._neighbours > per_band * bands + 1:
            return bands
        return min(self._neighbours // _NEIGHBOURS_A_BAND, _MAX_COMPONENTS)

    def needs(self) -> Needs:
        """Asks for the moments of the whole scene."""
        return Needs(moments=True)

    def halo(self) -> int:
        """Reaches to the edge of the outer window."""
        return self.window[1] // 2

    def fit(self, background: Background) -> Model:
        """Gives the scene's mean, and a whitener that also reduces too many bands."""
        # RX is blind to a linear map of the bands, and whitened bands keep the sums accurate.
        moments = background.moments()
        covariance = moments.covariance
        bands = len(moments.mean)
        basis = np.eye(bands)
        if (components := self._components(bands)) < bands:
            basis = np.linalg.eigh(covariance)[1][:, -components:].T
            background.notice(
                f"the window holds {self._neighbours} pixels, too few for {bands} bands; "
                f"local-rx uses their {components} leading principal components"
            )
        whitener = whitening(basis @ covariance @ basis.T)[0] @ basis
        return {"mean": moments.mean, "whitener": whitener, "components": np.array(len(whitener))}

    def score(self, model: Model, pixels: Array) -> Array:
        """Scores an image with its halo, tile by tile, against each pixel's own ring."""
        margin = 2 * self.halo()
        size = len(model["whitener"]) + 1
        height, width = _tile_shape(size)
        fewest = min(2 * size, self._neighbours)
        scores = np.empty((pixels.shape[1] - margin, pixels.shape[2] - margin))
        for rows in spans(scores.shape[0], height):
            for cols in spans(scores.shape[1], width):
                tile = pixels[:, rows.start : rows.stop + margin, cols.start : cols.stop + margin]
                planes = _whitened_planes(model, tile)
                out = scores[rows, cols]
                if not compiled.local_scores(planes, self.window, fewest, _SMALLEST_PIVOT, out):
                    out[:] = self._score_tile(planes, fewest)
        return scores

    def _score_tile(self, planes: Array, fewest: int) -> Array:
        halo = self.halo()
        bands = len(planes) - 1
        valid, white = (part.transpose(1, 0, 2).copy() for part in (planes[:1], planes[1:]))
        centres = white[halo:-halo, :, halo:-halo].transpose(1, 0, 2)
        ring = _RingSum(centres.shape[1:], *self.window)
        counts = ring(valid)[:, 0]
        sums = ring(white).transpose(1, 0, 2).copy()
        means = sums / np.maximum(counts, 1)
        missing = np.maximum(fewest - counts, 0)

        system = np.empty((bands + 1, *centres.shape))
        for band in range(bands):
            row = np.multiply(sums[band], means[: band + 1], out=system[band, : band + 1])
            products = ring(white[:, : band + 1] * white[:, band, None])
            np.subtract(products.transpose(1, 0, 2), row, out=row)
            row[band] += missing
        np.subtract(centres, means, out=system[bands])
        freedom = (np.maximum(counts - 1, 0) + missing).ravel()
        squares = _solve_quadratic(system.reshape(bands + 1, bands, -1), _SMALLEST_PIVOT * freedom)
        scores: Array = (freedom * squares).reshape(counts.shape)
        return scores

    def flops(self, bands: int) -> float:
        """Counts a Cholesky factorisation for each pixel, and the sums over its ring."""
        used = self._components(bands)
        return 10.0 * used**3 + used * used * (self.window[1] + 40) ** 2 / 3


def _tile_shape(planes: int) -> tuple[int, int]:
    """The rows and columns whose systems of equations fit in the tile's bytes."""
    rows_of_one_run = max(_TILE_BYTES // (8 * planes * planes * _RUN_COLUMNS), 1)
    if rows_of_one_run >= 2 * _TILE_ROWS:
        return _TILE_ROWS, 2 * _RUN_COLUMNS
    return min(rows_of_one_run, _TILE_ROWS), _RUN_COLUMNS


def _whitened_planes(model: Model, tile: Array) -> Array:
    """Plane 0 is 1 at valid pixels, and the others are the whitened bands. All are 0 at nodata."""
    centred = (tile - model["mean"][:, None, None]).reshape(len(tile), -1)
    nodata = np.isnan(centred[0])
    centred[:, nodata] = 0
    planes = np.empty((1 + len(model["whitener"]), len(nodata)))
    planes[0] = ~nodata
    np.matmul(model["whitener"], centred, out=planes[1:])
    return planes.reshape(-1, *tile.shape[1:])


class _RingSum:
    """Sums over the outer window less the inner, as products with banded matrices.

    Planes are laid out (rows, planes, columns), so each product is one large matrix product.
    Nothing is subtracted, so a bright target leaves no rounding error in its own background.
    """

    def __init__(self, shape: tuple[int, ...], inner: int, outer: int) -> None:
        self._inset = slice((outer - inner) // 2, (inner - outer) // 2)
        height, width = shape
        self._above_and_below = _band(height, outer, inner), _band(width, outer)
        self._beside = _band(height, inner), _band(width, outer, inner)

    def __call__(self, planes: Array) -> Array:
        """The result has no halo."""
        sums = _box_sum(planes, *self._above_and_below)
        sums += _box_sum(planes[self._inset], *self._beside)
        return sums


@functools.cache
def _band(length: int, side: int, gap: int = 0) -> Array:
    """Each row sums a run of `side` values, less the `gap` in their middle."""
    distances = np.abs(np.arange(length + side - 1) - np.arange(length)[:, None] - side // 2)
    return np.asarray((gap / 2 <= distances) & (distances < side / 2), float)


def _box_sum(planes: Array, down: Array, across: Array) -> Array:
    tall = (down @ planes.reshape(len(planes), -1)).reshape(-1, planes.shape[2])
    sums: Array = (tall @ across.T).reshape(len(down), -1, len(across))
    return sums


def _solve_quadratic(system: Array, floor: Array) -> Array:
    """vᵀS⁻¹v for each pixel, by one Cholesky factorisation vectorised across the pixels.

    `system` (bands + 1, bands, pixels) holds the lower triangle of S, then v, and is destroyed.
    """
    for band in range(system.shape[1]):
        column = system[band:, band]
        column -= np.einsum("ikn,kn->in", system[band:, :band], system[band, :band])
        column /= np.sqrt(np.maximum(column[0], floor))
    squares: Array = np.einsum("kn,kn->n", system[-1], system[-1])
    return squares
