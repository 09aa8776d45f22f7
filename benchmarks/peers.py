"""The peers, as a competent user would write them: read, score, threshold, write two rasters.

Usage: python benchmarks/peers.py spectral|sklearn SCENE FOLDER [TARGET.csv]
       python benchmarks/peers.py otb SCENE FOLDER INNER,OUTER
       python benchmarks/peers.py forest SCENE FOLDER ACCEPTED.geojson
"""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray

Array = NDArray[Any]


def spectral_rx(scene: Any) -> Array:
    import spectral

    return np.asarray(spectral.rx(np.moveaxis(scene.read(), 0, -1)))


def spectral_mf(scene: Any, target_file: str) -> Array:
    import spectral

    target = np.loadtxt(target_file, delimiter=",", skiprows=1, usecols=1)
    return np.asarray(spectral.matched_filter(np.moveaxis(scene.read(), 0, -1), target))


def sklearn_rrx(scene: Any) -> Array:
    from scipy.spatial.distance import pdist
    from sklearn.kernel_approximation import RBFSampler

    pixels = scene.read().reshape(scene.count, -1).T
    chosen = np.random.default_rng(0).choice(len(pixels), min(250_000, len(pixels)), replace=False)
    sample = pixels[np.sort(chosen)].astype(np.float32)
    mean = sample.mean(axis=0)
    sample -= mean
    sigma = np.median(pdist(sample[:: len(sample) // 1000 + 1]))
    sampler = RBFSampler(gamma=1 / (2 * sigma**2), n_components=200, random_state=0).fit(sample)
    chunk, products = 8192, np.zeros((200, 200))
    for start in range(0, len(sample), chunk):
        features = sampler.transform(sample[start : start + chunk]).astype(np.float64)
        products += features.T @ features
    factor = np.linalg.inv(np.linalg.cholesky(products / len(sample) + 1e-5 * np.eye(200)))
    factor = factor.T.astype(np.float32)
    scores = np.empty(len(pixels), np.float32)
    for start in range(0, len(pixels), chunk):
        white = sampler.transform(pixels[start : start + chunk].astype(np.float32) - mean) @ factor
        scores[start : start + chunk] = np.einsum("ij,ij->i", white, white)
    return scores.reshape(scene.shape)


def with_surroundings(cube: Array) -> Array:
    """The bands, their means over three squares, and the spread of brightness over two."""
    from scipy.ndimage import uniform_filter

    cube = np.nan_to_num(cube.astype(np.float32))
    means = [uniform_filter(cube, (1, side, side)) for side in (3, 9, 27)]
    bright = cube.mean(axis=0, keepdims=True)
    spreads = [uniform_filter(bright**2, n) - uniform_filter(bright, n) ** 2 for n in (5, 15)]
    return np.concatenate([cube, *means, *spreads])


def grow_forest(accepted: Array, others: Array) -> Any:
    """Both are (planes, pixels)."""
    from sklearn.ensemble import RandomForestClassifier

    labels = np.repeat([True, False], [accepted.shape[1], others.shape[1]])
    forest = RandomForestClassifier(100, min_samples_leaf=2, n_jobs=-1, random_state=0)
    return forest.fit(np.hstack([accepted, others]).T, labels)


def forest_scores(forest: Any, planes: Array) -> Array:
    chances = forest.predict_proba(planes.reshape(len(planes), -1).T)[:, 1]
    return np.asarray(chances.reshape(planes.shape[1:]))


def sklearn_forest(scene: Any, accepted_file: str) -> Array:
    import json

    from rasterio import features, warp

    shapes = [each["geometry"] for each in json.loads(Path(accepted_file).read_text())["features"]]
    shapes = warp.transform_geom("EPSG:4326", scene.crs, shapes)
    accepted = features.rasterize(shapes, scene.shape, transform=scene.transform) > 0
    planes = with_surroundings(scene.read())
    rows, cols = np.random.default_rng(0).integers(scene.shape, size=(4000, 2)).T
    forest = grow_forest(planes[:, accepted], planes[:, rows, cols])
    return forest_scores(forest, planes)


def write(path: Path, scene: Any, image: Array) -> None:
    place = {"crs": scene.crs, "transform": scene.transform, "tiled": True}
    with rasterio.open(
        path, "w", "GTiff", *scene.shape[::-1], 1, dtype=image.dtype, **place
    ) as out:
        out.write(image, 1)


def otb_local_rx(path: str, sides: str, score_file: Path) -> Array:
    """It writes the scores itself."""
    inner, outer = (str(int(side) // 2) for side in sides.split(","))
    command = ["otbcli_LocalRxDetection", "-in", path, "-out", str(score_file)]
    subprocess.run([*command, "-ir", inner, "-er", outer], check=True, capture_output=True)
    with rasterio.open(score_file) as written:
        return np.asarray(written.read(1))


def main(peer: str, path: str, folder: Path, argument: str = "") -> None:
    folder.mkdir(exist_ok=True)
    with rasterio.open(path) as scene:
        if peer == "otb":
            scores = otb_local_rx(path, argument, folder / "score.tif")
        else:
            if peer == "sklearn":
                scores = sklearn_rrx(scene)
            elif peer == "forest":
                scores = sklearn_forest(scene, argument)
            else:
                scores = spectral_mf(scene, argument) if argument else spectral_rx(scene)
            write(folder / "score.tif", scene, scores := scores.astype(np.float32))
        write(folder / "mask.tif", scene, (scores > np.percentile(scores, 99.9)).astype(np.uint8))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]), *sys.argv[4:])
