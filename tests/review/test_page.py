"""The page in Chromium, and its exports back in rrx."""

import json
from pathlib import Path

import numpy as np
import pytest

from rrx_cli.review import budget, findings_review
from tests.review.support import (
    ALERT,
    BOAT,
    ROOF,
    UNPLACED,
    WAVELENGTHS,
    decide,
    export,
    harbour_cube,
    press,
    reload,
    review,
    show,
    verdicts,
    where,
    write_scene,
)
from tests.support import json_lines, make_cube, read, rrx, write_tif


@pytest.fixture
def three_days(page):
    """The page shows two findings on the 3rd, none on the 2nd, and two on the 1st."""
    for day, cube in (1, None), (2, make_cube(4, 20, 20)), (3, None):
        rrx("detect", write_scene(f"in/port_2026060{day}.tif", cube), *ALERT, "-o", "out")
    show(page, "out")


def place(page):
    """The day, and the finding's number."""
    return int(page.inner_text("#scene-name")[-1]), int(page.inner_text("#title").split()[1])


def test_keys_step_and_decide(page, three_days):
    press(page, "ArrowLeft r ArrowRight Shift+A Control+a")
    assert verdicts(page) == ["rejected", "accepted"]
    press(page, "x Shift+ArrowRight a")
    assert "no findings" in page.inner_text("#scene-facts")
    press(page, "n")
    assert place(page) == (1, 1)
    assert page.inner_text("#progress") == "4 findings: 0 accepted, 1 rejected, 3 to go"


def test_buttons_and_markers_step_and_decide(page, three_days):
    for name in "Accept", "Next", "Reject", "Next", "Previous":
        page.get_by_role("button", name=name, exact=True).click()
    assert place(page) == (3, 2) and verdicts(page) == ["accepted", "rejected"]
    page.get_by_title("Finding 1").click()
    assert place(page) == (3, 1)


def test_undo_takes_back_the_last_action_and_returns_to_it(page, three_days):
    press(page, "ArrowRight a ArrowLeft a")
    page.get_by_label("Move on").check()
    press(page, "r u")
    assert place(page) == (3, 1) and verdicts(page) == ["accepted", "accepted"]
    press(page, "u u")
    assert place(page) == (3, 2) and verdicts(page) == ["undecided", "undecided"]


def test_a_double_click_decides_one_finding(page, three_days):
    page.get_by_label("Move on").check()
    page.dblclick("#reject")
    assert place(page) == (3, 2) and verdicts(page) == ["rejected", "undecided"]


def test_search_goes_to_a_finding_and_a_reload_stays_there(page, three_days):
    press(page, "e")
    page.keyboard.type("red barn")
    press(page, "Enter")
    for query, found in ("2", (3, 2)), ("06-01 2", (1, 2)), ("10, 8", (1, 1)), ("barn", (3, 1)):
        press(page, "/")
        page.keyboard.type(query)
        press(page, "Enter")
        assert place(page) == found
    press(page, "ArrowRight ArrowRight ArrowRight")
    reload(page)
    assert place(page) == (1, 2)
    assert page.inner_text("#progress").endswith("4 to go"), "typing decided something"


def test_a_tap_and_the_keyboard_read_the_spectrum(page, harbour):
    show(page, "out")
    roof = harbour_cube()[:, *ROOF].mean((1, 2))
    press(page, "s ArrowRight ArrowRight")
    assert page.inner_text("#readout").startswith(f"665 nm: finding {int(roof[2] + 0.5):,}")
    page.tap("#chart", position={"x": 60, "y": 30})
    assert page.inner_text("#readout").startswith("490 nm: finding")


def test_a_short_window_shows_the_chart(page, harbour):
    show(page, "out")
    for width, height in (1366, 600), (1024, 570), (844, 390):
        page.set_viewport_size({"width": width, "height": height})
        box = page.locator("#chart").bounding_box()
        assert box["height"] >= 90 and box["y"] + box["height"] <= height


def test_gaps_in_a_picture_are_explained(page):
    cube = harbour_cube()
    cube[:, 50:60, 60:70] = -1
    rrx("detect", write_scene("cloudy.tif", cube, nodata=-1), *ALERT, "-o", "out")
    show(page, "out")
    assert page.inner_text("#chips-key") == ""
    press(page, "ArrowRight")
    assert "masked cloud" in page.inner_text("#chips-key")


def test_coordinates_are_copied_as_the_terminal_prints_them(page, harbour):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    printed = rrx("detect", harbour, *ALERT, "--objects").stdout.splitlines()
    _, _, _, row, col, lon, lat, *_ = next(x.split() for x in printed if x.startswith("   1 "))
    show(page, "rrx_out")
    assert f"{row}, {col}" in page.inner_text("#facts")
    page.get_by_role("button", name="Copy Lon,lat").click()
    page.get_by_text("Copied").wait_for()
    assert page.evaluate("navigator.clipboard.readText()") == f"{lon},{lat}"


def test_without_javascript_there_is_a_list_with_pictures(browser, harbour):
    decide("out", 1, "rejected", note="<b>our shed</b>")
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(review("out").as_uri())
        roof, boat = page.locator("#plain li").all_inner_texts()
        assert "Rejected. <b>our shed</b>" in roof and "6 pixels" in boat
        assert [each.is_visible() for each in page.locator("img").all()] == [True] * 4
        assert not page.locator("#accept").is_visible()


@pytest.mark.parametrize("placing", [{}, UNPLACED], ids=["placed", "unplaced"])
def test_exports_are_exclusions_and_truth(page, placing):
    rrx("detect", write_scene("in/monday.tif", **placing), *ALERT, "-o", "out")
    show(page, "out")
    press(page, "r ArrowRight a")
    export(page, "rejected")
    (boat,) = export(page, "accepted")
    assert (boat["scene"], boat["wavelengths"]) == ("monday", list(WAVELENGTHS))
    np.testing.assert_allclose(boat["spectrum"], harbour_cube()[:, *BOAT].mean((1, 2)), rtol=1e-6)

    rrx("detect", "in/monday.tif", *ALERT, "-o", "again", "--exclude", "rejected.geojson")
    assert ((read("again/monday_mask.tif") == 255) == where(ROOF, margin=2)).all()
    judged = rrx("evaluate", "out/monday_score.tif", "--truth", "accepted.geojson", "--json")
    (figures,) = json_lines(judged)
    assert (figures["target_pixels"], figures["recall"], figures["false_objects"]) == (6, 1, 1)


@pytest.mark.parametrize("has_wavelengths", [True, False])
def test_an_accepted_boat_finds_the_others_after_it_has_left(page, has_wavelengths):
    write = write_scene if has_wavelengths else write_tif
    rrx("detect", monday := write("monday.tif", harbour_cube()), *ALERT, "-o", "out")
    show(page, "out")
    press(page, "r ArrowRight a")
    export(page, "accepted")
    export(page, "rejected")
    monday.unlink()
    others = np.s_[20:22, 60:62], np.s_[55:58, 12:14]
    write("in/tuesday.tif", harbour_cube(1, others))
    flags = "--like", "accepted.geojson", "--exclude", "rejected.geojson", "--threshold", 0.5
    rrx("batch" if has_wavelengths else "detect", "in/tuesday.tif", *flags, "-o", "alike")
    assert ((read("alike/tuesday_mask.tif") == 1) == where(*others)).all()
    show(page, "alike")
    assert "Target" in page.inner_text("#legend") and page.locator("#chart .target").count() == 1


@pytest.mark.parametrize("listing", ["--objects", "--no-objects"])
def test_several_targets_stay_apart_in_an_export(page, harbour, listing):
    spectra = [harbour_cube()[:, *place].mean((1, 2)) for place in (ROOF, BOAT)]
    table = np.transpose([WAVELENGTHS, *spectra])
    np.savetxt("library.csv", table, delimiter=",", header="nm,roof,boat", comments="")
    rrx("detect", harbour, "--like", "library.csv", "--threshold", 0.7, listing)
    show(page, "rrx_out")
    press(page, "a ArrowRight a")
    assert {each["name"]: each["pixels"] for each in export(page, "accepted")} == {
        "roof": 4,
        "boat": 6,
    }


def test_findings_without_a_spectrum_are_not_taken_for_places(page, harbour):
    harbour.rename("tuesday.tif")
    show(page, "out")
    press(page, "a")
    assert export(page, "accepted")[0]["spectrum"] is None
    assert "1 without a spectrum" in page.inner_text("#toast")
    refusal = rrx("detect", "tuesday.tif", "--like", "accepted.geojson", code=1).stderr
    assert "no feature with a 'spectrum'" in refusal


def test_names_and_metadata_stay_text(page):
    markup = "<img src=x onerror=window.ran=1> $data <!-- é"
    rrx("detect", write_scene(f"{markup}.tif"), *ALERT, "-o", "out")
    path = Path(f"out/{markup}_report.json")
    warning = "</script><script>window.ran=1</script>\u2028"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"warnings": [warning]}))
    show(page, "out")
    press(page, "a")
    assert page.inner_text("#scene-name") == export(page, "accepted")[0]["scene"] == markup
    assert page.text_content("#scene-notes li") == warning
    assert page.evaluate("window.ran") is None


def test_a_page_without_findings_or_without_scenes(page):
    Path("in").mkdir()
    for command in ("batch", "in"), ("detect", write_scene("quiet.tif", make_cube(4, 20, 20))):
        rrx(*command, *ALERT, "-o", "out")
        show(page, "out")
        press(page, "a r u n c o ArrowRight ArrowLeft Shift+ArrowDown")
        assert page.inner_text("#progress") == "No findings"
        assert export(page, "accepted") == []
    assert page.get_by_role("img", name="Overview").is_visible()


def test_the_page_leaves_the_storage_alone_until_it_has_settled(browser, harbour):
    """Chromium may otherwise give it a storage that it throws away."""
    page = browser.new_page()
    page.add_init_script("""
        const storage = localStorage, open = indexedDB.open.bind(indexedDB);
        let hasAnswered = false;
        window.uses = [];
        indexedDB.open = (...all) => {
          const request = open(...all);
          request.addEventListener("success", () => (hasAnswered = true));
          return request;
        };
        const get = () => (uses.push(hasAnswered), storage);
        Object.defineProperty(window, "localStorage", { get });
        const listen = addEventListener;
        window.addEventListener = (type, ...rest) => {
          if (type === "storage") get();
          listen(type, ...rest);
        };
    """)
    show(page, "out")
    assert set(page.evaluate("uses")) == {True}
    page.close()


def test_a_browser_that_stores_nothing_says_so_and_still_exports(browser, harbour):
    page = browser.new_page()
    refuse = "{get() { throw new DOMException('', 'SecurityError'); }}"
    for name in "localStorage", "indexedDB":
        page.add_init_script(f"Object.defineProperty(window, '{name}', {refuse})")
    show(page, "out")
    press(page, "a")
    assert "cannot store" in page.get_by_role("alert").inner_text()
    assert len(export(page, "accepted")) == 1
    page.close()


def contrast(page, selector):
    """By WCAG 2, of an element's text on its own background."""
    luminances = []
    for part in "color", "backgroundColor":
        colour = page.locator(selector).evaluate(f"node => getComputedStyle(node).{part}")
        levels = np.array(colour.removeprefix("rgb(").removesuffix(")").split(","), float) / 255
        linear = np.where(levels < 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)
        luminances.append(linear @ (0.2126, 0.7152, 0.0722) + 0.05)
    return luminances[0] / luminances[1]


def test_on_a_phone_by_day_and_by_night(page):
    rrx("detect", write_scene("S2B_MSIL2A_" + "20260601T100559" * 5 + ".tif"), *ALERT, "-o", "out")
    page.set_viewport_size({"width": 320, "height": 640})
    show(page, "out")
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    for name in "previous", "accept", "reject", "next":
        box = page.locator(f"#{name}").bounding_box()
        assert box["height"] >= 44 and box["y"] + box["height"] <= 640
        assert box["x"] + box["width"] <= 320
    press(page, "a")
    assert contrast(page, "body") < 1 / 7 and contrast(page, "#reject") < 1 / 4.5
    assert contrast(page, "#accept") > 4.5
    page.emulate_media(color_scheme="dark")
    assert contrast(page, "body") > 7 and contrast(page, "#reject") > 4.5
    assert contrast(page, "#accept") < 1 / 4.5


def test_a_full_page_of_noise_keeps_to_its_size(page, monkeypatch):
    """At a tenth of the findings and of the bytes, which leaves each finding the same share."""
    monkeypatch.setattr(findings_review, "MAX_FINDINGS", budget.MAX_FINDINGS // 10)
    for name in "_PLANNED_BYTES", "_OUTLINES_BYTES", "_LEAST_PICTURES_BYTES":
        monkeypatch.setattr(budget, name, getattr(budget, name) // 10)
    cube = np.random.default_rng(0).integers(1, 10_000, (4, 84, 84), np.int16)
    cube[3, 2::7, 2::7] = 30_000
    rrx("detect", write_scene("noise.tif", cube), "-d", "rx", "--threshold", 15, "-o", "out")
    show(page, "out", "--top", 5000)
    assert Path("mailed.html").stat().st_size < 20e6 / 10
    assert "44 more findings" in page.inner_text("nav")
    press(page, "ArrowRight r")
    assert page.inner_text("#progress") == "100 findings: 0 accepted, 1 rejected, 99 to go"
    markers = page.locator(".marker").evaluate_all("all => all.map(x => x.getBoundingClientRect())")
    centres = np.array(
        [(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in markers]
    )
    apart = np.abs(centres[:, None] - centres).max(axis=2)[np.triu_indices(len(centres), 1)]
    assert apart.min() >= 20, "markers cover each other"
