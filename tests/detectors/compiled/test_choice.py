"""Which path runs, and what a user sees of it."""

import numpy as np

from rrx_cli.detectors import compiled
from tests.support import read, rrx


def test_verbose_names_the_loops_in_use(paths, scene, monkeypatch):
    monkeypatch.delenv("RRX_KERNEL", raising=False)
    monkeypatch.setattr(compiled, "instruction_sets", lambda: [paths.instruction_set, "plain"])
    assert f"kernel: compiled ({paths.instruction_set})\n" in rrx("detect", scene, "-v").stderr


def test_only_verbose_names_the_fallback(scene, monkeypatch):
    monkeypatch.setenv("RRX_KERNEL", "numpy")
    assert "kernel: numpy\n" in rrx("detect", scene, "-v").stderr
    assert "kernel:" not in rrx("detect", scene, "--overwrite").output


def test_a_model_from_one_path_scores_alike_on_the_other(paths, scene, monkeypatch):
    with paths.loops():
        rrx("fit", scene, "-o", "model.npz")
        rrx("detect", scene, "--model", "model.npz", "-o", "compiled")
    monkeypatch.setenv("RRX_KERNEL", "numpy")
    rrx("detect", scene, "--model", "model.npz", "-o", "numpy")
    scores = (read(f"{folder}/scene_score.tif") for folder in ("compiled", "numpy"))
    np.testing.assert_allclose(*scores, rtol=1e-4)
