"""Mean and covariance that merge across blocks without losing digits."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rrx_cli.detectors import compiled
from rrx_cli.frozen import frozen


@frozen
class Moments:
    """The count, the mean and the scatter of some pixels."""

    count: int
    mean: NDArray[np.float64]
    scatter: NDArray[np.float64]
    """The sum of (x − mean)(x − mean)ᵀ."""

    @property
    def covariance(self) -> NDArray[np.float64]:
        """The sample covariance, over count − 1."""
        return self.scatter / max(self.count - 1, 1)


def moments_of(chunks: Iterable[NDArray[Any]], bands: int) -> Moments:
    """Gives the moments of float64 chunks (bands, pixels) that were shifted to lie near zero."""
    count = 0
    total = np.zeros(bands)
    products = np.zeros((bands, bands))
    ones = np.ones(0)
    for chunk in chunks:
        size = chunk.shape[1]
        if size > len(ones):
            ones = np.ones(size)
        count += size
        # Unlike matmul, dot lets other threads run even when its result is small.
        total += np.dot(chunk, ones[:size])
        products += np.dot(chunk, chunk.T)
    return _from_sums(count, total, products)


def integer_moments(chunks: Iterable[NDArray[Any]], shift: NDArray[Any]) -> Moments | None:
    """Gives the moments of stored chunks less `shift`, exactly; None if the C loop declines."""
    if not compiled.reads(shift.dtype):
        return None
    count = 0
    total = np.zeros(len(shift))
    products = np.zeros((len(shift),) * 2)
    for chunk in chunks:
        if not compiled.add_products(chunk, shift, total, products):
            return None
        count += chunk[0].size
    products += np.tril(products, -1).T
    return _from_sums(count, total, products)


def _from_sums(count: int, total: NDArray[Any], products: NDArray[Any]) -> Moments:
    mean = total / max(count, 1)
    return Moments(count, mean, products - np.outer(total, mean))


def merged(first: Moments, second: Moments) -> Moments:
    """Gives the moments of two sets of pixels together."""
    if not first.count:
        return second
    if not second.count:
        return first
    count = first.count + second.count
    step = second.mean - first.mean
    between = np.outer(step, step * (first.count * second.count / count))
    mean = first.mean + step * (second.count / count)
    return Moments(count, mean, first.scatter + second.scatter + between)


def rescaled(moments: Moments, gain: NDArray[Any], offset: NDArray[Any]) -> Moments:
    """Gives the moments of gain × x + offset."""
    scatter = moments.scatter * np.outer(gain, gain)
    return Moments(moments.count, moments.mean * gain + offset, scatter)


def restricted(moments: Moments, bands: NDArray[Any]) -> Moments:
    """Gives the moments of only these bands."""
    return Moments(moments.count, moments.mean[bands], moments.scatter[np.ix_(bands, bands)])
