"""What a first run shows: places, the next step, styles and short help."""

import xml.etree.ElementTree as ElementTree
from pathlib import Path

import numpy as np
import pytest
from rasterio import warp
from scipy import ndimage

from rrx_cli.cli.main import rrx as rrx_group
from rrx_cli.geo.grid import Window
from rrx_cli.results.places import highest_pixels, top_places
from tests.support import CRS, TRANSFORM, detect, make_cube, read, rrx, write_envi, write_tif

COMMANDS = rrx_group.list_commands(None)


def test_a_plain_run_prints_the_place_of_its_best_pixel_and_the_next_step(cube):
    cube[:, 7, 9] += np.array([900, -900] * 3, np.int16)
    lines = rrx("detect", write_tif("scene.tif", cube), "-o", "my out").stdout.splitlines()
    x, y = TRANSFORM.c + 9.5 * TRANSFORM.a, TRANSFORM.f + 7.5 * TRANSFORM.e
    (lon,), (lat,) = warp.transform(CRS, "EPSG:4326", [x], [y])
    first = lines[lines.index("") + 2].split()
    assert first[2:] == ["7", "9", f"{lon:.5f}", f"{lat:.5f}"]
    assert lines[-1].endswith("rrx review 'my out'")


def test_a_run_without_findings_suggests_a_lower_threshold_and_no_review(scene):
    said = rrx("detect", scene, "--threshold", 1e9).stdout
    assert "rrx threshold" in said and "review" not in said


def test_info_accounts_for_every_pixel_that_is_left_out(cube):
    cube[:, :2, :5] = -9999
    cube[3, 10, :3] = -1
    lines = rrx("info", write_tif("scene.tif", cube, nodata=-1)).stdout.splitlines()
    rows = [" ".join(line.split()) for line in lines]
    assert {"Fill 10 pixels", "Nodata 3 pixels, in at least one band"} <= set(rows)


@pytest.mark.parametrize("seed", range(4))
def test_top_places_are_the_peaks_of_scipys_patches(seed):
    scores = ndimage.gaussian_filter(np.random.default_rng(seed).random((60, 70)), 1.5)
    flags = scores > np.quantile(scores, 0.9)
    windows = Window(0, 0, 60, 70).split(16, 32)
    parts = [highest_pixels(scores[w.rows, w.cols], flags[w.rows, w.cols], w) for w in windows]
    labels, count = ndimage.label(flags, np.ones((3, 3)))
    peaks = ndimage.maximum_position(scores, labels, range(1, count + 1))
    expected = sorted(peaks, key=scores.__getitem__, reverse=True)[:5]
    assert [(place.row, place.col) for place in top_places(parts, 5)] == expected


def test_places_are_printed_where_objects_would_be_too_many(monkeypatch, scene):
    monkeypatch.setattr("rrx_cli.results.objects._BYTES_A_RUN", 10**8)
    assert "too many" in rrx("detect", scene, "--percentile", 50, "--objects", code=1).stderr
    assert "longitude" in rrx("detect", scene, "--percentile", 50).stdout


def test_min_area_needs_no_other_flag(cube):
    cube[:, 7:9, 9:11] += np.array([900, -900] * 3, np.int16)[:, None, None]
    report = detect(write_tif("scene.tif", cube), min_area=4, percentile=99.8)
    assert (report["counts"]["anomalies"], report["counts"]["objects"]) == (5, 1)


@pytest.mark.parametrize("format", ["gtiff", "envi"])
def test_the_style_spreads_its_colours_over_the_scores(scene, format):
    scores = read(detect(scene, format=format)["outputs"]["score"])
    items = ElementTree.parse("rrx_out/scene_score.qml").iter("item")
    stops = [float(item.get("value")) for item in items]
    assert stops[1] == pytest.approx(np.median(scores), rel=0.01)
    assert stops[-1] == scores.max()


def test_the_masks_style_lets_the_scene_through(scene):
    detect(scene)
    entries = ElementTree.parse("rrx_out/scene_mask.qml").iter("paletteEntry")
    assert {entry.get("value"): entry.get("alpha") for entry in entries} == {"0": "0", "1": "255"}


def test_a_style_that_the_user_saved_stays(scene):
    detect(scene)
    Path("rrx_out/scene_score.qml").write_text("<qgis/>")
    detect(scene)
    assert Path("rrx_out/scene_score.qml").read_text() == "<qgis/>"


def test_a_style_that_was_left_behind_blocks_no_run(scene):
    for file in detect(scene)["outputs"].values():
        Path(file).unlink()
    detect(scene, overwrite=False)
    assert Path("rrx_out/scene_mask.qml").exists()


def test_a_new_threshold_keeps_the_style_of_the_scores(scene):
    rrx("threshold", detect(scene)["outputs"]["score"], "--percentile", 90, "--overwrite")
    assert Path("rrx_out/scene_score.qml").exists()


@pytest.mark.parametrize("command", COMMANDS)
def test_short_help_fits_a_screen_and_starts_the_full_one(command):
    short, full = rrx(command, "-h").stdout, rrx(command, "--help").stdout
    assert short.count("\n") <= 40
    assert f"\n  rrx {command} " in short.partition("Examples:")[2]
    assert full.startswith(short.partition("\nExamples:")[0])


def test_pixels_that_the_user_excluded_are_recorded_but_not_announced(scene):
    mask = write_tif("mask.tif", np.tri(40, 52, dtype=np.uint8))
    assert "--exclude" not in rrx("detect", scene, "--exclude", mask).stderr
    assert "--exclude" in Path("rrx_out/scene_report.json").read_text()
    assert "--exclude" in rrx("detect", scene, "--exclude", mask, "-v", "--overwrite").stderr


def test_among_many_bands_a_finding_names_its_narrow_absorption():
    rng = np.random.default_rng(0)
    cube = 1000 + rng.normal(0, 200, (40, 52)) + rng.normal(0, 5, (30, 40, 52))
    cube[:, 7, 9] += 900 * np.linspace(1, 1.01, 30) - cube[:, 7, 9].mean() + 1000
    cube[12, 7, 9] -= 80  # a bright pixel, least bright in the band that makes it odd
    wavelengths = "{" + ", ".join(str(400 + 10 * band) for band in range(30)) + "}"
    scene = write_envi("scene.img", cube.astype("f4"), wavelength=wavelengths)
    found = detect(scene, objects=True)["top_objects"][0]
    assert (found["top_bands"][0], found["top_wavelengths_nm"][0]) == (13, 520)
    pixels = cube.astype("f4").reshape(30, -1).astype(float)
    precision = np.linalg.inv(np.cov(pixels))
    expected = precision[12] @ (cube[:, 7, 9] - pixels.mean(axis=1)) / np.sqrt(precision[12, 12])
    assert found["top_band_deviations"][0] == pytest.approx(expected, abs=0.02)


def test_among_few_bands_a_finding_names_the_bands_furthest_from_the_mean():
    cube = make_cube()
    cube[:, 7, 9] = np.array([4500, 4400, 4300, 4200, 4100, 3000])
    assert 6 not in detect(write_tif("s.tif", cube), objects=True)["top_objects"][0]["top_bands"]
