"""Builders of small files, and ways to run rrx."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rasterio
from click.testing import CliRunner
from rasterio.transform import Affine

import rrx_cli
from rrx_cli.cli.main import rrx as rrx_group
from tests import reference

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_data"
CRS, TRANSFORM = "EPSG:32631", Affine(20, 0, 400_000, 0, -20, 5_000_000)
MAP_INFO = "UTM, 1, 1, 400000, 5000000, 20, 20, 31, North, WGS-84"
COMMAND = [sys.executable, "-m", "rrx_cli"]


def make_cube(bands=6, height=40, width=52, seed=0):
    """Correlated int16 bands, with the same statistics for every seed."""
    mixing = np.eye(bands) + np.random.default_rng(99).random((bands, bands)) / 2
    noise = np.random.default_rng(seed).standard_normal((bands, height, width))
    return (np.tensordot(mixing, noise, 1) * 100 + 3000).astype(np.int16)


def write_tif(path, cube, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    cube = cube[None] if cube.ndim == 2 else cube
    profile = {"driver": "GTiff", "crs": CRS, "transform": TRANSFORM, "dtype": cube.dtype}
    profile |= dict(zip(("count", "height", "width"), cube.shape, strict=True))
    with rasterio.open(path, "w", **(profile | options)) as out:
        out.write(cube)
    return Path(path)


def envi_header(cube, interleave="bil", **fields):
    codes = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12}
    entries = dict(zip(("bands", "lines", "samples"), cube.shape, strict=True)) | {
        "data_type": codes[cube.dtype.str[1:]],
        "interleave": interleave,
        "byte_order": int(cube.dtype.str[0] == ">"),
        "map_info": "{" + MAP_INFO + "}",
    }
    pairs = ((k.replace("_", " "), v) for k, v in (entries | fields).items() if v is not None)
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in pairs)


def write_envi(path, cube, interleave="bil", **fields):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    axes = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave]
    path.write_bytes(bytes(fields.get("header_offset", 0)) + cube.transpose(axes).tobytes())
    path.with_suffix(".hdr").write_text(envi_header(cube, interleave, **fields))
    return path


def read(path):
    with rasterio.open(path) as raster:
        return raster.read(1)


def detect(scene, **options):
    """The report of a run through the API: plain RX unless told otherwise."""
    detector = {} if {"model", "config"} & options.keys() else {"detector": "rx"}
    return rrx_cli.detect(scene, **({"overwrite": True} | detector | options))


def scores_of(scene, **options):
    return read(detect(scene, **options)["outputs"]["score"])


def assert_rx_of(scene, cube, valid=None, **options):
    report = detect(scene, **options)
    np.testing.assert_allclose(
        read(report["outputs"]["score"]), reference.rx_image(cube, valid), rtol=1e-3, atol=1e-6
    )
    return report


def assert_on_usual_grid(report):
    with rasterio.open(report["outputs"]["score"]) as raster:
        assert raster.crs == CRS
        assert raster.transform.almost_equals(TRANSFORM)


def rrx(*arguments, code=0, input=None):
    result = CliRunner().invoke(rrx_group, list(map(str, arguments)), input=input)
    assert result.exit_code == code, result.output + repr(result.exception)
    assert "unexpected" not in result.stderr or "-v" in arguments, result.stderr
    return result


def json_lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def start(*arguments, file_limit=None, **options):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.Popen(command, preexec_fn=file_limit and limit, **(pipes | options))


def finish(process, code=0):
    out, err = process.communicate(timeout=120)
    assert process.returncode == code, err
    assert "Traceback" not in err
    return out, err


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def pip_install(source, target):
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--quiet"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", target, source], check=True
    )


class Gate:
    """Holds the plug-in detector `trouble` in the middle of its score pass."""

    def __init__(self, path):
        self.path, self.flags = path, ["-d", "trouble", "--gate", path]

    def close(self):
        for mark in self.path.parent.glob("gate-reached-*"):
            mark.unlink()
        self.path.touch()

    def waiting_process(self):
        wait_until(lambda: any(self.path.parent.glob("gate-reached-*")))
        return int(next(self.path.parent.glob("gate-reached-*")).name.rpartition("-")[2])

    def open(self):
        self.path.unlink(missing_ok=True)
