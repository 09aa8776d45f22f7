"""One made-up place on many dates."""

import numpy as np
from scipy import ndimage

import rrx_cli
from tests.support import read, write_tif

SIDE = 96
BOAT, SHED = np.s_[20:24, 30:34], np.s_[66:70, 56:60]
BRIGHT = np.array([5200, 2500, 6500, 1100])


def ground(side=SIDE, grain=1.2):
    noise = np.random.default_rng(7).standard_normal((4, side, side))
    texture = ndimage.gaussian_filter(noise, (0, grain, grain), mode="wrap")
    return 2000 + 250 * np.tensordot(np.eye(4) + 0.4, texture / texture.std(), 1)


def moved(cube, rows, cols):
    """Exactly, since the ground repeats itself."""
    spectrum = ndimage.fourier_shift(np.fft.fftn(cube), (0, rows, cols))
    return np.fft.ifftn(spectrum).real


def day(seed, *things, cube=None):
    """The ground under this day's light and noise, with bright things on it."""
    rng, cube = np.random.default_rng(seed), ground() if cube is None else cube.copy()
    for thing in things:
        cube[:, *thing] = BRIGHT[:, None, None]
    cube = cube * rng.uniform(0.8, 1.25, (4, 1, 1)) + rng.uniform(100, 300, (4, 1, 1))
    return (cube + rng.normal(0, 20, cube.shape)).astype("f4")


def change(before, after, **options):
    """The report. Each date is a path, or a cube for the usual grid."""
    dates = [
        write_tif(name, date) if isinstance(date, np.ndarray) else date
        for name, date in (("before.tif", before), ("after.tif", after))
    ]
    return rrx_cli.change(*dates, **({"overwrite": True} | options))


def scores(report):
    return read(report["outputs"]["score"])


def assert_finds(report, *things, reach=3):
    flagged = read(report["outputs"]["mask"]) == 1
    wanted = np.zeros_like(flagged)
    for thing in things:
        assert flagged[thing].mean() > 0.5
        wanted[thing] = True
    assert not (flagged & ~ndimage.maximum_filter(wanted, 2 * reach + 1)).any()
