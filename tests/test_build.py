"""Wheels from the sdist, with a compiler and without."""

import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from rrx_cli.detectors import compiled
from tests.support import ROOT


def build(kind, source, folder, **environment):
    script = f"import hatchling.build, sys; print(hatchling.build.build_{kind}(sys.argv[1]))"
    command = [sys.executable, "-c", script, folder]
    name = subprocess.check_output(command, cwd=source, env=os.environ | environment, text=True)
    return folder / name.split()[-1]


@pytest.fixture(scope="module")
def unpacked_sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    with tarfile.open(build("sdist", ROOT, folder)) as archive:
        archive.extractall(folder, filter="data")
    assert not list(folder.rglob("*.so"))
    return next(folder.glob("*/pyproject.toml")).parent


def kernel_of(wheel, scene):
    """What a run from this wheel says under -v."""
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
    environment = os.environ | {"PYTHONPATH": str(Path("site").resolve()), "RRX_KERNEL": ""}
    command = [sys.executable, "-m", "rrx_cli", "detect", scene, "-v"]
    run = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
    assert "Anomalies" in run.stdout
    return run.stderr.splitlines()[0]


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_the_wheel_is_pure(unpacked_sdist, tmp_path, scene, compiler):
    wheel = build("wheel", unpacked_sdist, tmp_path, CC=compiler)
    assert wheel.name.endswith("-py3-none-any.whl")
    assert kernel_of(wheel, scene) == "kernel: numpy"


@pytest.mark.skipif(not compiled.instruction_sets(), reason="the C extension does not build here")
def test_with_a_compiler_the_wheel_is_for_every_python(unpacked_sdist, tmp_path, scene):
    wheel = build("wheel", unpacked_sdist, tmp_path)
    assert "-cp311-abi3-" in wheel.name
    assert kernel_of(wheel, scene) == f"kernel: compiled ({compiled.instruction_sets()[0]})"
