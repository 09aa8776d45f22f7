"""However the passes arrive, and whatever happens to a run, the record ends up the same."""

import errno
import shutil
import sqlite3
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import rasterio

from rrx_cli import RrxError
from rrx_cli.batch.lock import take_lock
from rrx_cli.geo.grid import Window
from rrx_cli.watching.record import Record
from tests.support import ROOT, contents, finish, rrx, start, write_tif
from tests.watching.sites import (
    ARRIVES,
    BARN,
    SHED,
    area,
    covers,
    day,
    delete_drops,
    drop,
    drop_all,
    events,
    exported,
    passes,
    tell,
    told,
    view,
    watch,
    without_ids,
)


def drop_two_things(numbers, **options):
    for n in numbers:
        drop(n, view(n, *[SHED] * (n >= ARRIVES), *[BARN] * (n >= 6)), **options)


def assert_as_one_run(**options):
    watch("once", **options)
    assert without_ids() == without_ids("once") != []
    assert passes() == passes("once")


def test_daily_runs_with_deleted_inputs_equal_one_run():
    for n in range(8):
        drop_two_things([n])
        tell()
        delete_drops()
    drop_two_things(range(8))
    assert_as_one_run()
    assert told() == [1, 2]


def test_passes_in_any_order_equal_one_run_and_are_told_once():
    for numbers in np.array_split(np.random.default_rng(1).permutation(8), 4):
        drop_two_things(numbers.tolist())
        tell()
        delete_drops()
    drop_two_things(range(8))
    assert_as_one_run()
    assert sorted(told()) == [event["id"] for event in events()]


def test_a_late_pass_keeps_the_id_and_the_decision():
    drop_all([0, 1, 2, 5, 6, 7])
    tell()
    with Record.open(Path("site")) as record:
        record.decide(1, "accepted", None)
    drop_all([3, 4])
    tell()
    (event,) = events()
    assert (event["id"], event["decision"], event["first_seen"]) == (1, "accepted", str(day(4)))
    assert told() == [1]


def test_a_copy_confirms_nothing_and_is_stored_once():
    last = drop_all(range(ARRIVES + 1))[-1]
    watch()
    shutil.copy(last, last.with_stem(f"{last.stem} (1)"))
    assert watch()["passes"] == [] == events()
    assert len(list(Path("site/.rrx-watch/tiles").iterdir())) == len(passes()) == ARRIVES + 1


def test_a_copy_that_states_only_its_day_confirms_nothing():
    last = drop_all(range(ARRIVES + 1))[-1]
    last.rename(last.with_stem(f"{last.stem}T100559"))
    drop(ARRIVES, view(ARRIVES, SHED).astype("f4"))
    assert watch()["counts"] == {"passes": ARRIVES + 1, "events": 0, "owed": 0}


def test_scenes_that_only_their_folder_dates_do_not_become_one_pass_in_silence():
    for n in range(2):
        write_tif(f"drops/backup_20240101/{'ab'[n]}.tif", view(n))
    with pytest.warns(match="only their folder's date, 2024-01-01"):
        watch()


def test_a_replaced_pass_withdraws_an_event_whose_id_is_not_used_again():
    drop_all(range(6))
    watch()
    drop(5, view(5))
    watch()
    assert events() == []
    for n in 6, 7:
        drop(n, view(n, BARN))
    watch()
    assert [event["id"] for event in events()] == [2]


def test_a_file_that_is_overwritten_with_each_new_date_loses_none():
    for n in range(6):
        path = drop(n)
        with rasterio.open(path, "r+") as raster:
            raster.update_tags(ACQUISITION_DATE=str(day(n)))
        path.replace("drops/latest.tif")
        watch()
    assert len(passes()) == 6 and len(events()) == 1


def test_a_new_threshold_or_area_needs_no_input_and_tells_nothing_twice():
    drop_two_things(range(8))
    tell()
    first = exported()
    delete_drops()
    tell(threshold=100)
    assert events()[0]["pixels"] < first[0]["properties"]["pixels"]
    tell(area=area((32, 32, 64, 64)))
    assert [event["id"] for event in events()] == [2]
    tell(area=area((0, 0, 64, 64)))
    assert exported() == first and told() == [1, 2]


def test_a_larger_area_enlarges_the_site_and_keeps_its_events():
    near, far = np.s_[104:108, 104:108], np.s_[20:24, 20:24]
    for n in range(7):
        drop(n, view(n, *[near, far] * (n >= ARRIVES), side=128))
    tell(area=area((96, 96, 120, 120)))
    assert tell(area=area((10, 10, 120, 120)))["grid"]["width"] > 110
    first, second = exported()
    assert covers(first, near, 128) and covers(second, far, 128)
    assert told() == [1, 2]


def test_another_place_or_other_bands_are_refused():
    drop_all(range(2))
    watch()
    with pytest.raises(RrxError, match="One folder is one site"):
        watch(area=area((5000, 5000, 5010, 5010)))
    with pytest.raises(RrxError, match="begun without"):
        watch(bands="1,2")


def test_a_mistaken_first_area_founds_no_site():
    drop_all(range(6))
    far = area((5000, 5000, 5010, 5010))
    assert "misses the area" in rrx("watch", "drops", "-o", "site", "--area", far, code=1).stderr
    assert len(watch(area=area((0, 0, 64, 64)))["events"]) == 1


def test_from_and_to_choose_the_dates_and_the_rest_can_follow():
    drop_all(range(7))
    rrx("watch", "drops", "-o", "site", "--from", day(1), "--to", day(3))
    assert [row["date"] for row in passes()] == [str(day(n)) for n in (1, 2, 3)]
    watch()
    assert_as_one_run()


def test_a_dry_run_lists_the_passes_and_writes_nothing():
    drop_all(range(3))
    assert [each["date"] for each in watch(dry_run=True)["plan"]] == [str(day(n)) for n in range(3)]
    assert not Path("site").exists()


def test_a_bad_file_fails_alone_and_once():
    paths = drop_all(range(7))
    paths[0].write_bytes(paths[0].read_bytes()[:9000])
    Path("drops/undated.tif").write_bytes(paths[1].read_bytes())
    said = rrx("watch", "drops", "-o", "site", code=1).stderr
    assert paths[0].name in said and "undated.tif has no acquisition time" in said
    assert [row["status"] for row in passes()].count("failed") == 2 and len(events()) == 1
    rrx("watch", "drops", "-o", "site")
    drop(0)
    Path("drops/undated.tif").unlink()
    watch()
    assert passes()[0]["status"] == "baseline"


def test_a_scene_that_is_dated_far_in_the_future_fails():
    first = drop(0)
    shutil.copy(first, first.with_stem("site_20960401"))
    assert "in the future" in rrx("watch", "drops", "-o", "site", code=1).stderr
    assert [row["status"] for row in passes()] == ["baseline", "failed"]


def test_a_run_with_nothing_new_changes_no_file():
    drop_all(range(6))
    watch()
    before = contents("site")
    watch()
    assert contents("site") == before


def test_a_second_run_leaves_the_first_alone():
    drop_all(range(2))
    with ExitStack() as stack:
        assert take_lock(Path("site/.rrx-watch"), stack)
        assert watch()["busy"]
    assert not Path("site/rrx_passes.csv").exists()


def test_a_run_that_dies_at_any_write_is_taken_up_by_the_next(monkeypatch):
    drop_two_things([0, 1, 2, 3, 5, 6])
    tell()
    drop_two_things([4, 7])
    transaction, allowed = Record.transaction, iter([])

    def failing(record):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        return transaction(record)

    deaths = 0
    with monkeypatch.context() as patch:
        patch.setattr(Record, "transaction", failing)
        for count in range(100):
            allowed = iter(range(count))
            try:
                tell()
                break
            except RrxError:
                deaths += 1
                assert 1 in [event["id"] for event in events()]
    assert deaths > 4
    assert_as_one_run()
    assert set(told()) == {1, 2} and told().count(1) == 1


def test_a_full_disk_is_held_against_no_input():
    drop_all(range(6))
    # The limit has room for an empty record, and little more.
    finish(start("watch", "drops", "-o", "site", "--no-align", file_limit=78_000), code=1)
    assert "failed" not in Path("site/rrx_passes.csv").read_text()
    watch()
    assert_as_one_run()


def test_old_passes_are_pruned_and_a_very_late_one_is_still_worked_in():
    def drop_monthly(numbers):
        for n in numbers:
            drop(n, view(n, *[SHED] * (n >= ARRIVES), side=100), step=30)

    drop_monthly([n for n in range(22) if n != 1])
    tell()
    with Record.open(Path("site")) as record:
        kept = record.passes()
        crop = record.values(kept[ARRIVES], Window(14, 14, 4, 4))
    assert not kept[ARRIVES].whole and all(each.whole for each in kept[-15:])
    assert len(list(Path("site/.rrx-watch/tiles").iterdir())) == sum(p.whole for p in kept)
    np.testing.assert_array_equal(crop, view(ARRIVES + 1, SHED, side=100)[:, *SHED])

    first = exported()
    tell(threshold=1e6)
    tell()
    assert exported() == first

    shutil.copytree("site", "without_inputs")
    drop_monthly([1])
    tell()
    assert_as_one_run()
    assert told() == [1]

    delete_drops()
    drop_monthly([1])
    with pytest.warns(match="comes late, and inputs"):
        watch("without_inputs")
    assert exported("without_inputs") == first

    delete_drops()
    for n in 22, 23:
        drop(n, view(n, SHED, BARN, side=100), step=30)
    with pytest.warns(match="the site has grown"):
        watch("without_inputs", area=area((-9, -9, 100, 100)))
    old, new = exported("without_inputs")
    assert old["geometry"] == first[0]["geometry"] and covers(new, BARN)


def test_a_site_goes_on_after_its_copies_have_been_deleted():
    drop_all(range(5))
    watch()
    shutil.rmtree("site/.rrx-watch/tiles")
    drop(5)
    with pytest.warns(match="files are missing"):
        assert len(watch(align=True)["events"]) == 1


def test_a_record_of_version_1_opens_and_goes_on():
    shutil.unpack_archive(ROOT / "tests/formats/watch-v1.zip", "site")
    for n in 6, 7:
        drop(n, view(n, SHED, np.s_[30:34, 30:34], side=40))
    tell()
    first, second = events()
    assert (first["id"], first["decision"], first["note"]) == (1, "accepted", "a new shed")
    assert first["first_seen"] == str(day(ARRIVES)) and second["first_seen"] == str(day(6))
    assert told() == [2]


def test_a_newer_or_damaged_record_is_refused():
    drop_all(range(2))
    watch()
    path = Path("site/.rrx-watch/record.sqlite")
    with sqlite3.connect(path) as connection:
        connection.execute("PRAGMA user_version = 2")
    connection.close()
    with pytest.raises(RrxError, match="upgrade rrx"):
        watch()
    path.write_bytes(b"not a database" * 100)
    with pytest.raises(RrxError, match=r"cannot use the record .*record\.sqlite"):
        watch()
