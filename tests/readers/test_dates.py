"""Files of many dates, as their real writers save them. Each date has its own clouds."""

import json
import shutil
import sys
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rasterio.warp
import rioxarray  # noqa: F401
import xarray as xr

import rrx_cli
from rrx_cli import RrxError
from rrx_cli.errors import Feedback
from rrx_cli.files.paths import Location
from rrx_cli.options import to_date
from rrx_cli.readers.dates import dates_in
from rrx_cli.scene.opening import open_scene
from rrx_cli.settings import SceneSettings
from tests import series
from tests.series import TIMES, clear_of, cube_of
from tests.support import assert_on_usual_grid, assert_rx_of, detect, read, rrx, write_tif
from tests.web_site import serving

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:zarr", "ignore::FutureWarning")
DAYS = "2022-06-01, 2022-06-06, 2022-06-11"


@pytest.fixture(scope="module")
def items(tmp_path_factory):
    folder = tmp_path_factory.mktemp("items")
    return [series.item_of(folder, number) for number in range(3)]


@pytest.fixture(scope="module")
def dataset(items):
    return series.by_odc_stac(items)


@pytest.fixture(scope="module")
def stack(items):
    return saveable(series.by_stackstac(items))


def saveable(stack):
    """stackstac's cube without the Python objects that no file can hold."""
    stack = stack.drop_vars([name for name, each in stack.coords.items() if each.dtype == object])
    return stack.drop_attrs().rename("stack").compute()


def saved(data, name, **options):
    (data.to_zarr if name.endswith(".zarr") else data.to_netcdf)(name, **options)
    return name


def to_bands(path, images):
    """As Earth Engine exports a collection: each image's ID comes before its bands' names."""
    layers = {f"{id}_{name}": layer for id, own in images.items() for name, layer in own.items()}
    with rasterio.open(write_tif(path, np.array(list(layers.values()), "u2")), "r+") as raster:
        raster.descriptions = tuple(layers)
    return path


def earth_engine_export(pattern="{0:%Y%m%dT%H%M%S}_{0:%Y%m%d}T101212_T31TCJ"):
    return to_bands(
        "export.tif", {pattern.format(t): series.layers_of(n) for n, t in enumerate(TIMES)}
    )


def assert_is_second_date(path, **options):
    report = assert_rx_of(path, cube_of(1), clear_of(1), **({"date": "2022-06-06"} | options))
    assert_on_usual_grid(report)
    assert report["input"]["acquired"].startswith("2022-06-06")
    return report


def dates_of(path, **settings):
    return dates_in(Location.parse(path), SceneSettings(**settings))


FORMATS = {
    "netCDF-4": ("cube.nc", {"engine": "netcdf4"}),
    "h5netcdf": ("cube.nc", {"engine": "h5netcdf"}),
    "classic": ("cube.nc", {"engine": "scipy"}),
    "classic records": ("cube.nc", {"format": "NETCDF3_CLASSIC", "unlimited_dims": ["time"]}),
    "Zarr 2": ("cube.zarr", {"zarr_format": 2}),
    "Zarr 3": ("cube.zarr", {"zarr_format": 3, "consolidated": False}),
}


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("loader", ["dataset", "stack"])
def test_each_date_of_a_time_axis_is_a_scene(loader, kind, request):
    name, options = FORMATS[kind]
    data = request.getfixturevalue(loader)
    saved(data.astype("i2") if "classic" in kind else data, name, **options)
    assert dates_of(name) == TIMES
    assert_is_second_date(name)


@pytest.mark.parametrize("order", [("band", "time", "y", "x"), ("x", "y", "band", "time")])
def test_time_may_be_any_axis(stack, order):
    assert_is_second_date(saved(stack.transpose(*order), "cube.nc"))


def test_classic_netcdf_with_time_last_is_refused(stack):
    saved(stack.transpose(..., "time"), "cube.nc", engine="scipy")
    with pytest.raises(RrxError, match="nccopy"):
        detect("cube.nc", date="2022-06-06")


def test_a_time_axis_is_known_by_its_units_whatever_its_name(dataset):
    assert_is_second_date(saved(dataset.rename(time="acq"), "cube.nc"))


def test_dates_may_be_text_and_out_of_order(dataset):
    texts = dataset.assign_coords(time=DAYS.split(", ")).isel(time=[1, 2, 0])
    assert dates_of(saved(texts, "cube.nc")) == [
        t.replace(hour=0, minute=0, second=0, microsecond=0) for t in TIMES
    ]
    assert_is_second_date("cube.nc")


def test_the_dates_are_listed_when_none_is_chosen(dataset):
    error = rrx("detect", saved(dataset, "cube.nc"), code=1).stderr
    assert f"--date: {DAYS}" in " ".join(error.split())


def test_the_dates_of_one_variable_are_no_bands(dataset):
    with pytest.raises(RrxError, match=DAYS):
        detect(saved(dataset, "cube.nc"), variable="red")


def test_naming_the_time_axis_as_the_band_axis_scores_a_time_series(dataset):
    reds = np.array([cube_of(number)[2] for number in range(3)])
    with pytest.warns(UserWarning, match="3 dates are the bands"):
        assert_rx_of(saved(dataset[["red"]], "cube.nc"), reds, band_axis=0)


def test_a_time_axis_without_dates_is_refused(dataset):
    with pytest.raises(RrxError, match="3 dates along 'time', but does not say which"):
        detect(saved(dataset.drop_vars("time"), "cube.nc"))


def test_a_date_that_the_file_lacks_is_refused(dataset):
    with pytest.raises(RrxError, match=f"no image of 2022-06-07.*{DAYS}"):
        detect(saved(dataset, "cube.nc"), date="2022-06-07")


def test_a_scene_of_one_date_must_be_of_the_wanted_one(cube):
    assert_rx_of(write_tif("a_20220606.tif", cube), cube, date="2022-06-06")
    with pytest.raises(RrxError, match="is of 2022-06-06"):
        detect("a_20220606.tif", date="2022-06-07")


def test_a_scanners_lines_are_no_dates(cube):
    times = np.datetime64("2022-06-06T10:00") + np.arange(40) * np.timedelta64(1, "s")
    lines = xr.DataArray(cube, {"time": times}, ("band", "time", "x"), "radiance")
    assert_rx_of(saved(lines, "swath.nc"), cube)


def test_two_passes_of_one_day_need_their_time(dataset):
    times = np.array(["2022-06-06T09:00", "2022-06-06T14:30:10", "2022-06-11"], "M8[ns]")
    saved(dataset.assign_coords(time=times), "cube.nc")
    with pytest.raises(RrxError, match=r"2022-06-06T09:00:00, 2022-06-06T14:30:10$"):
        detect("cube.nc", date="2022-06-06")
    assert_is_second_date("cube.nc", date="2022-06-06T16:30+02:00")


@pytest.mark.parametrize("seconds", [0, 14])
def test_the_tiles_of_one_pass_are_one_scene(tmp_path, items, seconds):
    west = series.item_of(tmp_path, 1, columns=slice(0, 18))
    east = series.item_of(tmp_path, 1, TIMES[1] + timedelta(seconds=seconds), slice(14, 30))
    saved(saveable(series.by_stackstac([items[0], west, east])), "cube.nc")
    assert len(dates_of("cube.nc")) == (3 if seconds else 2)
    assert_is_second_date("cube.nc")


def test_an_address_names_one_date(dataset):
    location = Location.parse(saved(dataset, "cube.nc")).at(TIMES[1])
    report = assert_is_second_date(str(location), date=None)
    assert report["input"]["paths"] == [str(location)]
    assert Path(report["outputs"]["score"]).name.startswith("cube_20220606T100559")


def test_the_date_of_a_signed_address_is_shown_without_the_token():
    location = Location.parse("https://example.org/cube.nc?sig=secret").at(TIMES[0])
    assert str(location) == "https://example.org/cube.nc#date=2022-06-01T10:05:59.024"


@pytest.mark.parametrize(
    "pattern",
    [
        "{0:%Y%m%dT%H%M%S}_{0:%Y%m%d}T101212_T31TCJ",
        "1_LC08_198028_{:%Y%m%d}",
        "{:%Y_%m_%d}",
        "slv_{:%d%b%Y}",
    ],
)
def test_each_date_in_band_names_is_a_scene(pattern):
    assert len(dates_of(earth_engine_export(pattern))) == 3
    assert_is_second_date("export.tif")


def test_dated_bands_are_not_scored_together():
    with pytest.raises(RrxError, match=DAYS):
        detect(earth_engine_export())


def test_band_numbers_count_within_the_date():
    assert_rx_of(earth_engine_export(), cube_of(2)[:3], clear_of(2), date="2022-06-11", bands="1-3")


def test_band_numbers_of_one_date_choose_it():
    assert_is_second_date(earth_engine_export(), date=None, bands="6-9")


def test_tiles_in_band_names_are_one_scene():
    west = np.arange(series.WIDTH) < 17
    images = {"20220601T100559_T31TCJ": series.layers_of(0)}
    for tile, covered in ("T31TCJ", west), ("T31TDJ", ~west):
        layers = {name: layer * covered for name, layer in series.layers_of(1).items()}
        images[f"20220606T100559_{tile}"] = layers
    assert_is_second_date(to_bands("export.tif", images))


def test_bands_that_share_a_date_are_one_scene():
    bands = dict(zip(series.BANDS, cube_of(0), strict=True))
    in_turn = {f"20220606T10055{n}": {name: bands[name]} for n, name in enumerate(bands)}
    for images in {"20220606": bands}, in_turn:
        assert dates_of(to_bands("export.tif", images)) == []
        assert_rx_of("export.tif", cube_of(0))


def test_numbered_images_without_dates_are_told():
    bands = dict(zip(series.BANDS, cube_of(0), strict=True))
    later = dict(zip(series.BANDS, cube_of(1), strict=True))
    with pytest.warns(UserWarning, match="several images without dates"):
        detect(to_bands("export.tif", {0: bands, 1: later}))


def test_gdals_bands_of_a_time_axis_are_dates(dataset):
    rasterio.shutil.copy(f"NETCDF:{saved(dataset, 'cube.nc')}:red", "red.tif", driver="GTiff")
    assert dates_of("red.tif") == TIMES
    assert_rx_of("red.tif", cube_of(1)[2:3], date="2022-06-06")


def test_a_series_for_each_band_is_stacked_by_date(dataset):
    files = [saved(dataset[[name]], f"{name}.nc") for name in series.BANDS]
    assert_rx_of(files, cube_of(1), stack=True, date="2022-06-06")


def test_change_compares_two_dates_of_one_file(dataset):
    for number in 0, 2:
        saved(dataset.isel(time=number), f"{number}.nc")
    apart = rrx_cli.change("0.nc", "2.nc")
    dates = {"before_date": "2022-06-01", "date": "2022-06-11"}
    together = rrx_cli.change(saved(dataset, "cube.nc"), "cube.nc", **dates)
    np.testing.assert_array_equal(*(read(each["outputs"]["score"]) for each in (apart, together)))
    assert together["settings"]["before_date"] == "2022-06-01"


def test_change_asks_for_the_date_of_before(dataset):
    error = rrx(
        "change", saved(dataset, "cube.nc"), "cube.nc", "--date", "2022-06-11", code=1
    ).stderr
    assert f"--before-date: {DAYS}" in " ".join(error.split())


@pytest.mark.parametrize(
    "value",
    [
        "2022-06-06",
        "20220606",
        date(2022, 6, 6),
        datetime(2022, 6, 6, tzinfo=UTC),
        np.datetime64("2022-06-06", "ns"),
    ],
)
def test_ways_to_write_a_day(value):
    assert to_date(value) == "2022-06-06"


def test_what_is_no_date_is_a_usage_error(scene):
    assert "no date" in rrx("detect", scene, "--date", "06/06/2022", code=2).stderr


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_gives_the_scene_that_netcdf_gives(dataset, version):
    one = dataset.isel(time=1).isel(y=slice(None, None, -1))
    one["red"] = one.red.where(one.x > 400_100) * 1e-4
    one["red"].encoding = {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -5}
    reports = [
        detect(path, detector="rrx", output=f"of_{path}")
        for path in (saved(one, "a.nc"), saved(one, "a.zarr", zarr_format=version))
    ]
    np.testing.assert_allclose(*(read(report["outputs"]["score"]) for report in reports), rtol=1e-5)
    assert reports[0]["bands"] == reports[1]["bands"]
    assert_on_usual_grid(reports[1])


def test_zarr_with_only_cf_parameters_has_its_crs(dataset):
    one = dataset.isel(time=1).copy(deep=True)
    for name in "crs_wkt", "spatial_ref":
        del one.spatial_ref.attrs[name]
    one.x.attrs = one.y.attrs = {}
    crs = open_scene([saved(one, "a.zarr")], SceneSettings(), Feedback()).grid.crs
    moved = rasterio.warp.transform("EPSG:32631", crs, [400_000], [5_000_000])
    np.testing.assert_allclose(moved, [[400_000], [5_000_000]], atol=0.01, rtol=0)


def test_zarr_in_a_group_of_a_folder_of_any_name(dataset):
    dataset.to_zarr("store", group="measurements/r20m")
    assert_is_second_date("store")


@pytest.mark.parametrize("within", [".", "cube.zarr"])
def test_zipped_zarr(dataset, within):
    shards = {name: {"chunks": (1, 12, 15), "shards": (1, 24, 30)} for name in dataset}
    saved(dataset, "cube.zarr", encoding=shards, consolidated=False)
    shutil.make_archive("cube.zarr", "zip", "cube.zarr" if within == "." else ".", within)
    assert_is_second_date("cube.zarr.zip")


def test_a_damaged_chunk_is_an_error(dataset):
    saved(dataset, "cube.zarr", zarr_format=2)
    for chunk in Path("cube.zarr/red").glob("[0-9]*"):
        chunk.write_bytes(chunk.read_bytes()[:40])
    with pytest.raises(RrxError, match=r"cube\.zarr: the store is incomplete or damaged"):
        detect("cube.zarr", date="2022-06-06")


def test_zarr_on_a_server(dataset, monkeypatch):
    with serving(monkeypatch) as site:
        saved(dataset, "site/cube.zarr", zarr_format=2)
        assert_is_second_date(site.url("cube.zarr"))
        chunk = next(Path("site/cube.zarr/red").glob("[0-9]*")).name
        site.break_file(f"cube.zarr/red/{chunk}", status=403)
        with pytest.raises(RrxError, match="403"):
            detect(site.url("cube.zarr"), date="2022-06-06")


def test_a_cube_in_zarr_as_gdal_writes_it(scene, cube):
    rasterio.shutil.copy(scene, "scene.zarr", driver="Zarr")
    assert_rx_of("scene.zarr", cube)


def test_an_image_in_zarr_as_gdal_writes_it(cube):
    rasterio.shutil.copy(write_tif("band.tif", cube[0]), "band.zarr", driver="Zarr")
    assert_on_usual_grid(assert_rx_of("band.zarr", cube[:1]))


def test_zarr_without_names_for_its_axes_is_left_to_gdal(cube):
    import zarr

    zarr.open_group("a.zarr", mode="w", zarr_format=2).create_array(
        "a", data=cube, compressors=None
    )
    assert json.loads(Path("a.zarr/.zgroup").read_text())["zarr_format"] == 2
    assert_rx_of("a.zarr", cube)


def test_zarr_names_the_extra_that_it_needs(dataset, monkeypatch):
    saved(dataset, "cube.zarr", zarr_format=2)
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(RrxError, match="extra 'xarray'"):
        detect("cube.zarr", date="2022-06-06")
