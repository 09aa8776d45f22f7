import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import ROOT, Gate, make_cube, pip_install, write_tif

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

# A shell's background job ignores Ctrl-C, and the commands that tests start would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cube():
    return make_cube()


@pytest.fixture
def scene(cube):
    return write_tif("scene.tif", cube)


@pytest.fixture
def public_data():
    if not os.environ.get("RRX_TEST_DATA"):
        pytest.skip("RRX_TEST_DATA names no folder of public scenes")
    return Path(os.environ["RRX_TEST_DATA"])


@pytest.fixture(scope="session")
def plugin_env(tmp_path_factory):
    """An environment for subprocesses, with the package in tests/plugin really installed."""
    target = tmp_path_factory.mktemp("site")
    pip_install(ROOT / "tests/plugin", target)
    return os.environ | {"PYTHONPATH": str(target)}


@pytest.fixture
def gate(tmp_path):
    gate = Gate(tmp_path / "gate")
    yield gate
    gate.open()
