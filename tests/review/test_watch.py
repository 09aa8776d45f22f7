"""The page of a watch, and its decisions in the record."""

import json
import re
import shutil

import numpy as np
import pytest
from rasterio.features import rasterize

from rrx_cli.review import events as events_module
from tests.review.support import BARN, decoded, export, page_data, press, reload, show, write_export
from tests.support import rrx
from tests.watching import sites


def shed_in(data):
    return next(event for event in data["events"] if event["parcel"] == "west")


def rejection_of(data, event, **more):
    properties = {"scene": "site", "decision": "rejected", "site": data["site"]["id"]}
    properties |= {"event": event["id"]} | more
    return {"type": "Feature", "geometry": event["geometry"], "properties": properties}


def decisions():
    return [(event["decision"], event["note"]) for event in sites.events()]


def listed(page):
    return page.locator("#table td:first-child").all_inner_texts()


def test_the_strip_runs_from_before_the_event_to_its_latest_clear_view(site):
    shutil.rmtree("drops")
    shed = shed_in(page_data("site"))
    dates = {frame["role"]: frame["date"][:10] for frame in shed["frames"]}
    passes = {"before": 2, "last absent": 3, "first seen": 4, "latest clear": 8}
    assert {role: dates[role] for role in passes} == {
        k: str(sites.day(n)) for k, n in passes.items()
    }
    top, left, *_ = shed["window"]
    for frame in shed["frames"]:
        is_bright = decoded(frame["image"])[:3, 15 - top, 15 - left].min() > 240
        assert is_bright != frame["is_before"]


def test_the_values_are_the_means_of_the_events_pixels(site):
    data = page_data("site")
    shed = shed_in(data)
    inside = np.zeros((64, 64), bool)
    for rings in shed["outline"]:
        inside |= rasterize([{"type": "Polygon", "coordinates": rings}], inside.shape) > 0
    numbers = shed["values"]["passes"]
    assert set(range(2, 9)) <= set(numbers) and 9 not in numbers
    cubes = [sites.view(n, *[sites.SHED] * (n >= 4), *[BARN] * (n >= 6)) for n in numbers]
    expected = [cube[:, inside].mean(axis=1) for cube in cubes]
    np.testing.assert_allclose(shed["values"]["own"], np.transpose(expected), rtol=1e-3)


def test_the_calendar_has_the_shares_of_the_table_of_passes(site):
    shares = [each["seen"] for each in page_data("site")["passes"]]
    assert shares == pytest.approx([float(row["seen"]) for row in sites.passes()], abs=1e-3)
    assert shares[9] <= 0.25


def test_events_without_room_for_pictures_are_still_listed(site, monkeypatch):
    data = page_data("site")
    monkeypatch.setattr(events_module, "MAX_PAGE_BYTES", len(json.dumps(data)) - 15_000)
    data = page_data("site")
    assert [bool(event["frames"]) for event in data["events"]] == [True, False]
    assert "no room for the pictures of the oldest 1 event" in data["site"]["limits"][-1]


def test_an_export_reaches_the_record_of_its_own_site_only(site):
    data = page_data("site")
    foreign = write_export(rejection_of(data, shed_in(data), site="another"))
    assert "no decision about" in rrx("review", "site", "--decisions", foreign, code=1).stderr
    rrx(
        "review",
        "site",
        "--decisions",
        write_export(rejection_of(data, shed_in(data), note="ours")),
    )
    assert decisions() == [("rejected", "ours"), (None, None)]


def test_each_watch_has_a_page_of_its_own(site, harbour):
    assert "rrx review" in rrx("review", ".").stderr
    shutil.rmtree("out")
    assert len(page_data(".")["events"]) == 2
    shutil.copytree("site", "second")
    assert "give one of these" in rrx("review", ".", code=2).stderr


def test_the_list_is_sorted_and_filtered_and_a_reload_keeps_that(page, site):
    show(page, "site")
    assert listed(page) == ["2", "1"]
    page.get_by_role("button", name="Size").click()
    assert listed(page) == ["1", "2"]
    press(page, "r")
    filters = [("#from", str(sites.day(5)), "2"), ("#to", str(sites.day(5)), "1")]
    for field, value, left in [*filters, ("#least", str(sites.events()[1]["area_m2"]), "2")]:
        page.fill(field, value)
        assert listed(page) == [left] == page.locator("#site-map .tag").all_inner_texts()
        page.click("#show-all")
    page.select_option("#parcel", "<i>east</i>")
    assert listed(page) == ["2"]
    page.click("#show-all")
    page.select_option("#decision", "undecided")
    reload(page)
    assert listed(page) == ["1"] and page.inner_text("#title") == "Event 1"
    export(page, "rejected")
    rrx("review", "site", "--decisions", "rejected.geojson")
    assert decisions() == [(None, None), ("rejected", None)]


def test_decisions_are_saved_while_the_watch_goes_on(page, serve, site):
    page.goto(serve("site").address)
    page.get_by_label("Move on").check()
    press(page, "r a u")
    page.get_by_text("Undone").wait_for()
    sites.drop(10, sites.view(10, sites.SHED, BARN))
    rrx("watch", "drops", "--area", "area.geojson", "-o", "site")
    assert decisions() == [(None, None), ("rejected", None)]
    page.get_by_text("There are new results").wait_for()
    page.reload()
    assert "11 passes" in page.inner_text("#scene-facts")


def test_on_paper_it_is_a_report_of_the_events_that_are_not_rejected(page, site):
    show(page, "site")
    press(page, "r ArrowRight a e")
    page.keyboard.type("a new shed")
    press(page, "Enter")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    text = page.inner_text("body")
    assert "2 events: 1 accepted, 1 rejected" in text and "a new shed" in text
    assert re.findall(r"Event \d", text) == ["Event 1"] and "Export" not in text
