"""Writes the sample scenes and their truth masks. All of it is synthetic, and seeded.

Usage: python sample_data/make_samples.py [FOLDER]
"""

from __future__ import annotations

import sys
import warnings
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.transform import Affine
from scipy.ndimage import gaussian_filter, shift

Array = NDArray[Any]
Random = np.random.Generator

SEED = 2018
CRS = "EPSG:32630"
SENTINEL2_NM = np.array([443, 490, 560, 665, 705, 740, 783, 842, 865, 945, 1610, 2190])
SENTINEL2_NAMES = (
    "B01",
    "B02",
    "B03",
    "B04",
    "B05",
    "B06",
    "B07",
    "B08",
    "B8A",
    "B09",
    "B11",
    "B12",
)

# Reflectance in percent, sketched after the usual shape of each material.
KNOTS_NM = (400, 490, 560, 665, 705, 750, 860, 1100, 1450, 1650, 1950, 2200, 2500)
MATERIALS = {
    "crop": (3, 4, 9, 4, 13, 42, 50, 48, 14, 24, 5, 11, 4),
    "forest": (2, 2, 5, 2, 8, 23, 28, 28, 7, 13, 3, 5, 2),
    "stubble": (9, 14, 21, 24, 27, 31, 36, 42, 36, 44, 26, 28, 20),
    "soil": (5, 8, 12, 15, 18, 22, 25, 30, 29, 34, 29, 31, 26),
    "water": (6, 6, 6, 3, 2, 1.2, 0.8, 0.5, 0.3, 0.3, 0.2, 0.2, 0.2),
    "silt": (7, 10, 14, 12, 10, 5, 3, 1, 0.5, 0.5, 0.3, 0.3, 0.3),
    "asphalt": (12, 14, 15, 15, 15, 15, 15, 17, 18, 19, 19, 19, 18),
    "tarpaulin": (18, 30, 14, 7, 10, 28, 44, 48, 38, 36, 28, 18, 12),
    "ash": (3, 4, 4, 5, 5, 6, 7, 9, 12, 15, 15, 16, 15),
    "metal": (34, 37, 38, 37, 36, 34, 31, 40, 44, 46, 47, 48, 46),
}
# Blends of common materials, in shares that occur nowhere else. They lie inside the scene's
# covariance ellipsoid, which is where linear RX cannot see.
BLENDS = (
    {"crop": 0.4, "stubble": 0.25, "silt": 0.35},
    {"forest": 0.35, "soil": 0.25, "water": 0.4},
    {"crop": 0.35, "asphalt": 0.25, "water": 0.4},
)


def spectrum(material: str, wavelengths: Array) -> Array:
    return np.asarray(np.interp(wavelengths, KNOTS_NM, MATERIALS[material]) / 100)


def texture(rng: Random, side: int, grain: float) -> Array:
    noise: Array = gaussian_filter(rng.standard_normal((side, side)), grain)
    return np.asarray(noise / noise.std())


def land_cover(rng: Random, side: int) -> dict[str, Array]:
    """Each material's share of each pixel: a patchwork of fields, a river, a lake and a road."""
    rows, cols = np.mgrid[:side, :side] / side
    along, across = 0.95 * cols + 0.3 * rows, 0.95 * rows - 0.3 * cols + 0.3
    strips = np.searchsorted(np.cumsum(rng.uniform(0.07, 0.15, 20)), across)
    parcels = strips * 20 + ((along + rng.random(21)[strips]) / rng.uniform(0.12, 0.2, 21)[strips])
    parcels = parcels.astype(int)
    kinds = rng.choice(4, 500, p=(0.35, 0.15, 0.25, 0.25))[parcels]
    shares = {
        name: 1.0 * (kinds == n) for n, name in enumerate(("crop", "forest", "stubble", "soil"))
    }
    bare = np.clip(rng.uniform(0, 0.3, 500)[parcels] + 0.04 * texture(rng, side, 3), 0, 1)
    shares["soil"] += shares["crop"] * bare
    shares["crop"] *= 1 - bare

    river = np.abs(cols - 0.62 - 0.09 * np.sin(7 * rows) + 0.2 * rows) < 0.018
    lake = np.hypot((rows - 0.72) / 1.3, cols - 0.42) + 0.012 * texture(rng, side, side / 30) < 0.13
    road = np.abs(rows - 0.42 + 0.3 * cols - 0.03 * np.sin(5 * cols)) < max(0.006, 0.8 / side)
    silty = np.clip(0.4 + 0.2 * texture(rng, side, side / 16), 0, 1)
    for name, area in (("water", river | lake), ("asphalt", road)):
        shares = {other: share * ~area for other, share in shares.items()} | {name: 1.0 * area}
    shares["silt"] = shares["water"] * silty
    shares["water"] *= 1 - silty
    return {name: gaussian_filter(share, 0.33) for name, share in shares.items()}


def landscape(rng: Random, side: int, wavelengths: Array, targets: int) -> tuple[Array, Array]:
    """Reflectance × 10,000 as (bands, rows, columns), and where the targets are."""
    shares = land_cover(rng, side)
    cube = np.sum([np.multiply.outer(spectrum(n, wavelengths), s) for n, s in shares.items()], 0)
    truth = np.zeros((side, side), np.uint8)
    blends = [np.sum([w * spectrum(n, wavelengths) for n, w in b.items()], 0) for b in BLENDS]
    materials = [
        spectrum("metal", wavelengths),
        spectrum("tarpaulin", wavelengths),
        *blends * targets,
    ]
    # One target to a cell of a coarse lattice keeps them apart; cell 0 is the nodata corner.
    cells = rng.choice(np.arange(1, 16), targets, replace=False)
    for cell, material in zip(cells, materials, strict=False):
        row, col = ((np.array(divmod(cell, 4)) + rng.uniform(0.25, 0.7, 2)) * side / 4).astype(int)
        area = slice(row, row + rng.integers(2, 4)), slice(col, col + rng.integers(2, 4))
        cube[:, *area], truth[area] = material[:, None, None], 1
    cube *= 1 + 0.025 * texture(rng, side, 1.2)
    cube += rng.normal(0.01, 0.002, cube.shape)
    return np.maximum(cube * 10_000, 1).round().astype(np.uint16), truth


def paper_scene(rng: Random) -> tuple[Array, Array]:
    """100×100 pixels in two bands. The background is a crescent; 2.72% lie in its hollow."""
    truth = np.zeros((100, 100), np.uint8)
    for row, side in zip((12, 34, 56, 78), (7, 3, 3, 1), strict=True):
        for col in (12, 34, 56, 78):
            truth[row : row + side, col : col + side] = 1
    angle, radius = rng.normal(np.pi / 2, 0.95, truth.shape), rng.normal(1, 0.11, truth.shape)
    cube = np.array([radius * np.cos(angle), radius * np.sin(angle)])
    cube[:, truth == 1] = rng.normal((0, 0.1), 0.22, (int(truth.sum()), 2)).T
    return cube.astype(np.float32), truth


def write(path: Path, cube: Array, **profile: Any) -> Any:
    if path.suffix == ".tif":
        profile |= {"driver": "GTiff", "compress": "deflate"}
    shape = dict(zip(("count", "height", "width"), cube.shape, strict=True))
    out = rasterio.open(path, "w", dtype=cube.dtype, **shape, **profile)
    out.write(cube)
    return out


def write_multispectral(folder: Path, rng: Random) -> None:
    cube, truth = landscape(rng, 320, SENTINEL2_NM, 12)
    cube[:, np.add(*np.indices(truth.shape)) < 70] = 0
    place = {"crs": CRS, "transform": Affine(10, 0, 352_000, 0, -10, 4_636_000)}
    with write(folder / "landscape.tif", cube, nodata=0, predictor=2, **place) as out:
        out.descriptions, out.scales = SENTINEL2_NAMES, [1e-4] * len(cube)
        for number, wavelength in enumerate(SENTINEL2_NM, 1):
            out.update_tags(number, wavelength=wavelength, wavelength_units="nm")
    write(folder / "landscape_truth.tif", truth[None], **place).close()


def write_hyperspectral(folder: Path, rng: Random) -> None:
    wavelengths = np.arange(420, 2421, 25)
    cube, truth = landscape(rng, 72, wavelengths, 4)
    # A patch of clay, which differs from its field only by a dip in three bands.
    clay = slice(60, 62), slice(58, 61)
    dip = 0.12 * np.exp(-(((wavelengths - 2195) / 30) ** 2))
    cube[:, *clay] = (cube[:, *clay] * (1 - dip[:, None, None])).round()
    truth[clay] = 1
    absorbed = (np.abs(wavelengths - 1400) < 50) | (np.abs(wavelengths - 1880) < 70)
    cube[absorbed] = rng.integers(1, 3000, cube[absorbed].shape)
    (folder / "cube.img").write_bytes(cube.transpose(1, 0, 2).astype("<u2").tobytes())
    header = {
        "description": "{Synthetic hyperspectral sample}",
        "samples": 72,
        "lines": 72,
        "bands": len(cube),
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 12,
        "interleave": "bil",
        "byte order": 0,
        "map info": "{UTM, 1, 1, 356000, 4636000, 5, 5, 30, North, WGS-84, units=Meters}",
        "reflectance scale factor": 10000,
        "wavelength units": "Nanometers",
        "wavelength": "{" + ", ".join(map(str, wavelengths)) + "}",
        "bbl": "{" + ", ".join(str(int(not bad)) for bad in absorbed) + "}",
    }
    (folder / "cube.hdr").write_text("ENVI\n" + "".join(f"{k} = {v}\n" for k, v in header.items()))
    place = {"crs": CRS, "transform": Affine(5, 0, 356_000, 0, -5, 4_636_000)}
    write(folder / "cube_truth.tif", truth[None], **place).close()


def farm_on(day: int, shares: dict[str, Array], wavelengths: Array) -> Array:
    """Reflectance. A boat moves each day. A barn and a clearing come on day 3, a burn on day 4,
    and a flood on day 6."""
    side = len(shares["water"])
    rows, cols = np.mgrid[:side, :side]
    spectra = {name: spectrum(name, wavelengths) for name in MATERIALS}
    spectra["crop"] += 0.03 * day * (spectra["stubble"] - spectra["crop"])  # it ripens
    cube = np.sum([np.multiply.outer(spectra[name], share) for name, share in shares.items()], 0)

    def box(row: int, col: int, height: int, width: int) -> Array:
        return np.asarray(
            (rows >= row) & (rows < row + height) & (cols >= col) & (cols < col + width)
        )

    edge = 1 + 0.15 * np.sin(3 * np.arctan2(rows - 34, cols - 128) + 1)
    things = [
        ("metal", box(22, 40, 4, 6), 1.0),  # a roof that is always there
        ("metal", box(98 + 6 * (day % 6), 60 + 9 * (day % 2), 2, 4), 1.0),
        ("tarpaulin", box(118, 122, 4, 5), day >= 3),
        ("soil", box(88, 18, 6, 7), 0.9 * (day >= 3)),
        ("ash", np.hypot(rows - 34, (cols - 128) / 1.3) < 13 * edge, 0.8 * (day >= 4)),
        ("silt", np.hypot((rows - 132) / 1.2, (cols - 20) / 1.4) < 15 * edge, 0.9 * (day >= 6)),
    ]
    for material, place, cover in things:
        cube += gaussian_filter(cover * 1.0 * place, 0.4) * (
            spectra[material][:, None, None] - cube
        )
    return np.asarray(cube)


def write_dates(folder: Path, rng: Random) -> None:
    """One farm on eight dates, each with its own light, haze and offset, and one with a cloud."""
    folder.mkdir(exist_ok=True)
    side, chosen = 160, [1, 2, 3, 7, 10]
    wavelengths, shares = SENTINEL2_NM[chosen], land_cover(rng, side)
    ground = 1 + 0.05 * texture(rng, side, 1.2)
    place = {"crs": CRS, "transform": Affine(10, 0, 348_000, 0, -10, 4_636_000)}
    for day in range(8):
        cube = farm_on(day, shares, wavelengths) * ground * rng.uniform(0.9, 1.1)
        cube = gaussian_filter(cube, (0, 0.7, 0.7))  # the sensor's blur
        cube = shift(cube, (0, *rng.uniform(-0.8, 0.8, 2)), mode="nearest")
        cube += rng.uniform(0.005, 0.02) * (500 / wavelengths[:, None, None]) ** 2
        rows, cols = np.mgrid[:side, :side]
        cloud = (day == 2) * np.exp(-((rows - 70) ** 2 + (cols - 30) ** 2 / 3) / 150)
        cube += cloud * (0.6 - cube) + rng.normal(0, 0.003, cube.shape)
        # Like a real one, the mask misses the cloud's thin edge. 4 is vegetation, and 9 cloud.
        layers = np.vstack([np.maximum(cube * 10_000, 1).round(), [np.where(cloud > 0.3, 9, 4)]])
        path = folder / f"farm_{date(2026, 6, 1) + timedelta(5 * day):%Y%m%d}.tif"
        with write(path, layers.astype(np.uint16), predictor=2, interleave="band", **place) as out:
            out.descriptions = (*(SENTINEL2_NAMES[n] for n in chosen), "SCL")
            out.scales = [1e-4] * len(chosen) + [1]
            for number, wavelength in enumerate(wavelengths, 1):
                out.update_tags(number, wavelength=wavelength, wavelength_units="nm")


def write_materials(path: Path) -> None:
    wavelengths = np.arange(400, 2501, 20)
    columns = [spectrum(name, wavelengths).round(4) for name in ("tarpaulin", "metal")]
    lines = (",".join(f"{v:g}" for v in row) for row in zip(wavelengths, *columns, strict=True))
    path.write_text("wavelength (nm),tarpaulin,metal\n" + "".join(f"{line}\n" for line in lines))


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    first, second, third, fourth = np.random.default_rng(SEED).spawn(4)
    write_multispectral(folder, first)
    write_hyperspectral(folder, second)
    cube, truth = paper_scene(third)
    write(folder / "paper.tif", cube).close()
    write(folder / "paper_truth.tif", truth[None]).close()
    write_dates(folder / "dates", fourth)
    write_materials(folder / "materials.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
