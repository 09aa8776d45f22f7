"""Which findings a decision passes to, when results are made again."""

import json
import shutil

import numpy as np
import pytest
from rasterio.transform import Affine

from tests.review.support import (
    ALERT,
    ROOF,
    UNPLACED,
    decide,
    export,
    harbour_cube,
    held,
    press,
    reload,
    show,
    verdicts,
    write_scene,
)
from tests.support import ROOT, rrx, write_tif

FORMATS = ROOT / "tests/formats"


def rethreshold(scores, value):
    rrx("threshold", scores, "--threshold", value, "-o", "out", "--overwrite")


@pytest.fixture(params=[{}, UNPLACED], ids=["placed", "unplaced"])
def hills(request):
    """A ragged plateau of score 2, with one small peak of 4 and one of 5."""
    scores = np.zeros((60, 60), np.float32)
    scores[np.hypot(*np.indices((60, 60)) - 30) < 25] = 2
    scores[20:22, 20:22], scores[40:43, 40:43] = 4, 5
    return write_tif("hills.tif", scores, **request.param)


def test_the_pieces_of_a_large_finding_keep_its_decision(page, hills):
    rethreshold(hills, 1)
    show(page, "out")
    press(page, "a")
    export(page, "accepted")
    rethreshold(hills, 3)
    show(page, "out")
    page.get_by_text("accepted, carried over").wait_for()
    assert verdicts(page) == ["accepted", "accepted"]
    press(page, "x ArrowRight r")
    assert verdicts(page) == ["undecided", "rejected"]


def test_a_small_finding_does_not_decide_the_large_one_around_it(page, hills):
    rethreshold(hills, 3)
    show(page, "out")
    press(page, "r")
    rethreshold(hills, 1)
    show(page, "out")
    assert verdicts(page) == ["undecided"]
    assert [each["pixels"] for each in export(page, "rejected")] == [9]


def test_a_decision_does_not_pass_to_another_kind_of_result(page, harbour):
    show(page, "out")
    press(page, "r ArrowRight r")
    rrx("change", write_scene("before.tif", harbour_cube(boats=())), harbour, "-o", "changed")
    show(page, "changed")
    assert verdicts(page) == ["undecided"] and export(page, "rejected") == []
    assert not page.locator("#forget").is_visible()


def test_an_undated_file_that_is_replaced_is_another_scene(page, harbour):
    decide("out", 1, "rejected")
    show(page, "out")
    press(page, "ArrowRight a")
    rrx("detect", write_scene(harbour, harbour_cube(seed=1)), *ALERT, "-o", "out", "--overwrite")
    show(page, "out")
    assert verdicts(page) == ["undecided", "undecided"] and export(page, "rejected") == []


def test_a_dated_scene_may_move_and_is_not_another_site(page):
    rrx("detect", write_scene("in/20260601.tif"), *ALERT, "-o", "out")
    show(page, "out")
    press(page, "a")
    elsewhere = Affine(20, 0, 500_000, 0, -20, 5_000_000)
    rrx("detect", write_scene("north/20260601.tif", transform=elsewhere), *ALERT, "-o", "other")
    show(page, "other")
    assert export(page, "accepted") == []
    rrx("detect", shutil.move("in/20260601.tif", "."), *ALERT, "-o", "again")
    show(page, "again")
    assert verdicts(page) == ["accepted", "undecided"]


def test_a_decision_whose_finding_has_gone_is_forgotten_only_if_the_user_agrees(page, harbour):
    show(page, "out")
    press(page, "r")
    export(page, "rejected")
    rrx("detect", harbour, *ALERT, "--exclude", "rejected.geojson", "--overwrite", "-o", "out")
    show(page, "out")
    page.click("#forget")
    page.get_by_role("button", name="Cancel").click()
    assert len(export(page, "rejected")[0]["spectrum"]) == 4
    page.click("#forget")
    page.get_by_role("button", name="Forget them").click()
    assert export(page, "rejected") == []
    press(page, "u")
    assert [each["pixels"] for each in export(page, "rejected")] == [4]


def test_a_spectrum_outlives_its_input(page, harbour):
    show(page, "out")
    press(page, "a")
    harbour.unlink()
    show(page, "out")
    assert "Scores only" in page.inner_text("main")
    expected = harbour_cube()[:, *ROOF].mean((1, 2))
    np.testing.assert_allclose(export(page, "accepted")[0]["spectrum"], expected, rtol=1e-6)


def test_the_file_shows_the_folders_decisions_under_the_browsers(page, harbour):
    decide("out", 1, "rejected", note="our shed")
    show(page, "out")
    assert verdicts(page) == ["rejected", "undecided"] and page.input_value("#note") == "our shed"
    press(page, "a ArrowRight r")
    reload(page)
    for verdict in "accepted", "rejected":
        export(page, verdict)
    rrx("review", "out", "--decisions", "accepted.geojson", "--decisions", "rejected.geojson")
    assert held("out") == [(4, "accepted", "our shed"), (6, "rejected", "")]


def test_what_a_browser_holds_from_version_1(page):
    rrx("detect", write_scene("harbour_20260601.tif"), *ALERT, "-o", "out")
    show(page, "out")
    stored = json.loads((FORMATS / "review-browser-v1.json").read_text())
    page.evaluate("all => Object.assign(localStorage, all)", stored)
    reload(page)
    assert verdicts(page) == ["rejected", "accepted"]
    press(page, "a")
    reload(page)
    assert verdicts(page) == ["accepted", "accepted"] and export(page, "rejected") == []
