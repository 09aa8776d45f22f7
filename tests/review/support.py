"""Scenes with things in them, and ways to use a page with a browser and without."""

import base64
import json
import re
import shutil
from pathlib import Path

import numpy as np
import rasterio
from rasterio.io import MemoryFile

from rrx_cli.results.decisions import exact_polygons, read_decisions
from tests.support import make_cube, rrx, write_tif

ALERT = "-d", "rx", "--threshold", 100
WAVELENGTHS = 490, 560, 665, 842
BOAT, ROOF = np.s_[40:42, 50:53], np.s_[10:12, 8:10]
BARN = np.s_[40:48, 44:52]
LOADED = "#app[aria-busy=false]"
UNPLACED = {"crs": None, "transform": None}


def harbour_cube(seed=0, boats=(BOAT,)):
    """The roof scores highest. It is red, and boats are blue."""
    cube = make_cube(4, 70, 80, seed)
    cube[2][ROOF] += 9000
    for boat in boats:
        cube[0][boat] += 2500
    return cube


def write_scene(path, cube=None, **options):
    path = write_tif(path, harbour_cube() if cube is None else cube, **options)
    with rasterio.open(path, "r+") as raster:
        for number, wavelength in enumerate(WAVELENGTHS, 1):
            raster.update_tags(number, wavelength=wavelength)
    return path


def where(*places, margin=0):
    flags = np.zeros((70, 80), bool)
    for rows, cols in places:
        flags[
            rows.start - margin : rows.stop + margin, cols.start - margin : cols.stop + margin
        ] = 1
    return flags


def review(*arguments):
    """The page's path."""
    return Path(json.loads(rrx("review", *arguments, "--json").stdout)["page"])


def page_data(*arguments):
    return data_in(review(*arguments).read_text("utf-8"))


def data_in(html):
    """With each picture in the place of its number."""
    pictures = dict(re.findall(r'data-picture="(\d+)" src="(.*?)"', html))

    def with_picture(node):
        if isinstance(node.get("image"), int):
            node["image"] = pictures[str(node["image"])]
        return node

    return json.loads(re.search('id="data">(.*?)</script>', html)[1], object_hook=with_picture)


def decoded(image):
    """(bands, rows, columns) of a data: URL."""
    with MemoryFile(base64.b64decode(image.partition(",")[2])) as file, file.open() as raster:
        return raster.read()


def show(page, *arguments):
    """Away from its results, as from an e-mail."""
    page.goto(Path(shutil.copy(review(*arguments), "mailed.html")).resolve().as_uri())
    page.wait_for_selector(LOADED)


def reload(page):
    page.reload()
    page.wait_for_selector(LOADED)


def press(page, keys):
    for key in keys.split():
        page.keyboard.press(key)


def export(page, verdict):
    with page.expect_download() as download:
        page.get_by_role("button", name=f"Export {verdict}").click()
    download.value.save_as(name := download.value.suggested_filename)
    return [feature["properties"] for feature in json.loads(Path(name).read_text())["features"]]


def verdicts(page):
    labels = page.locator("#strip button").evaluate_all("all => all.map(each => each.ariaLabel)")
    return [label.rpartition(" ")[2] for label in labels]


def feature_of(scene, rank, decision, **more):
    """As the page exports a georeferenced finding, less its spectrum."""
    finding = scene["findings"][rank - 1]
    properties = {
        name: scene[name] for name in ("kind", "input", "date", "map_grid", "input_digest")
    }
    properties |= {"scene": scene["name"], "finding": finding["key"], "pixels": finding["pixels"]}
    properties |= {"decision": decision, "decided": "2026-07-01T12:00:00.000Z"} | more
    geometry = finding["geometry"]
    if decision == "rejected":
        properties["exact_outline"] = exact_polygons({"geometry": geometry, "properties": {}})
        geometry = finding["widened_geometry"]
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def write_export(*features):
    Path("export.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return "export.geojson"


def decide(folder, rank, decision, **more):
    """Puts a decision on a finding of the folder's first scene into the folder."""
    feature = feature_of(page_data(folder)["scenes"][0], rank, decision, **more)
    return rrx("review", folder, "--decisions", write_export(feature))


def held(folder):
    """The size, decision and note of all that a folder holds."""
    return sorted(
        (each.feature["properties"]["pixels"], each.verdict.decision, each.verdict.note)
        for each in read_decisions(Path(folder))
    )
