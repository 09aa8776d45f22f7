"""What the scores of a watch flag, and what they pass over."""

from datetime import date

import numpy as np
import pytest

from rrx_cli.geo.grid import Window
from rrx_cli.watching.dating import date_change
from rrx_cli.watching.scoring import limits
from tests.watching.series import (
    CONCRETE,
    ROOF,
    WATER,
    Series,
    assert_outlines,
    field,
    overcast,
    visit_on,
)

SHED, QUARTER, TWO_FIFTHS = np.s_[20:24, 31:35], np.s_[32:, :32], np.s_[13:, :32]


def with_thing(place, values, first, days, **options):
    return [field(day, *[(place, values)] * (day >= first), **options) for day in range(days)]


def test_a_roof_is_flagged_on_its_second_view():
    series = Series().add_all(with_thing(SHED, ROOF, 3, 5))
    assert series.days_with_flags() == [4]
    assert_outlines(series.flagged(), SHED)
    assert series.sudden[4][series.flagged()].all()


@pytest.mark.parametrize("day", [0, 1, 3])
def test_what_is_there_once_is_not_flagged(day):
    cubes = [field(n, *[(SHED, ROOF)] * (n == day)) for n in range(6)]
    assert not Series().add_all(cubes).flagged().any()


def test_a_masked_cloud_only_delays_a_change_and_its_rim_is_none():
    cubes = with_thing(SHED, ROOF, 3, 8)
    for cube in cubes[4:7]:
        cube[:, 11:40, 15:45] = np.nan
    series = Series().add_all(cubes)
    assert series.days_with_flags() == [7]
    assert np.isnan(series.scores[5]).sum() == 29 * 30 == 64**2 - series.summaries[5].seen


def test_unmasked_cloud_is_not_seen_and_hides_nothing_for_good():
    cubes = with_thing(SHED, ROOF, 3, 7)
    cubes[4:6] = overcast(4), overcast(5)
    series = Series().add_all(cubes)
    assert series.summaries[4].seen + series.summaries[5].seen < 0.05 * 64**2
    assert series.days_with_flags() == [6]


@pytest.mark.parametrize("place", [QUARTER, TWO_FIFTHS, np.s_[13:, :48]])
def test_a_flood_in_the_first_weeks(place):
    series = Series().add_all(with_thing(place, WATER, 2, 4))
    assert series.summaries[2].seen == 64**2
    assert_outlines(series.scores[3] > 1, place, margin=2, share=0.9)


def test_bright_ground_without_texture_passes_for_cloud_only_once():
    series = Series().add_all(with_thing(QUARTER, CONCRETE, 3, 6))
    assert np.isnan(series.scores[3][QUARTER]).any()
    assert not np.isnan(series.scores[4]).any()
    assert_outlines(series.flagged(), QUARTER, margin=2, share=0.9)


@pytest.mark.parametrize("side", [5, 20])
def test_a_platform_at_sea_where_nothing_has_texture(side):
    place, rng = np.s_[20 : 20 + side, 20 : 20 + side], np.random.default_rng(0)
    cubes = np.reshape(WATER, (4, 1, 1)) * rng.normal(1, 0.02, (7, 4, 64, 64))
    cubes[3:, :, *place] *= 5
    cubes[4] = overcast(4)
    series = Series().add_all(cubes)
    assert series.summaries[4].seen == 0
    assert_outlines(series.flagged(), place, margin=2)


@pytest.mark.parametrize(("cloudy", "unit"), [((0,), 1), ((0,), 1e4), ((0, 1), 1), ((0, 2), 1)])
def test_a_site_that_begins_under_unmasked_cloud(cloudy, unit):
    cubes = with_thing(QUARTER, WATER, 5, 7)
    for day in cloudy:
        cubes[day] = overcast(day) * unit
    series = Series().add_all(cubes)
    assert series.days_with_flags() == [6]
    assert_outlines(series.flagged(), QUARTER, margin=2, share=0.9)


def test_a_flood_of_the_whole_site():
    series = Series().add_all(with_thing(np.s_[:, :], WATER, 3, 5))
    assert series.days_with_flags() == [4]
    assert series.flagged().mean() > 0.9


def test_a_milder_change_of_the_whole_site_has_no_score_but_is_told():
    cubes = [field(day) for day in range(7)]
    for cube in cubes[4:]:
        cube[2] *= 0.4
    series = Series().add_all(cubes)
    assert not series.flagged().any()
    [warning] = series.runner.feedback.messages
    assert "darker in some band between 2025-01-04 and 2025-01-05" in warning


def test_a_crop_that_ripens_is_no_change():
    cubes = [field(day) for day in range(9)]
    for day, cube in enumerate(cubes):
        cube[2, *QUARTER] *= 1.06**day
    assert not Series().add_all(cubes).flagged().any()


def test_shadows_that_differ_from_day_to_day_are_no_change():
    cubes, rows = [field(day) for day in range(7)], np.arange(64)[:, None]
    for day, centre, depth in (4, 15, 0.6), (5, 25, 0.3), (6, 45, 0.5):
        cubes[day] *= 1 - depth * np.exp(-(((rows - centre) / 10) ** 2))
    assert not Series().add_all(cubes).flagged().any()


def test_ground_that_stays_as_it_was_while_the_rest_comes_into_leaf_is_no_change():
    cubes = [field(day, colour=(700, 900, 1200, 1900)) for day in range(7)]
    is_forest = np.ones((64, 64), bool)
    is_forest[QUARTER] = False
    for cube in cubes[4:]:
        cube[:, is_forest] *= [[0.6], [0.8], [0.4], [1.8]]
    assert not Series().add_all(cubes).flagged()[40:, :24].any()


def test_change_too_slow_for_the_recent_passes_shows_against_the_year_before():
    cubes = {day: field(day) for day in [*range(60, 110, 10), *range(200, 450, 20)]}
    for day, cube in cubes.items():
        cube[2, *SHED] *= 1 + 0.25 * np.clip(day - 200, 0, None) / 240
    series = Series().add_all(cubes)
    assert min(series.days_with_flags()) > 365
    assert_outlines(series.flagged(), SHED, share=0.5)
    assert not series.sudden[440][series.flagged()].any()
    assert (series.summaries[360].year_compared, series.summaries[440].year_compared) == (0, 64**2)


@pytest.mark.parametrize("bands", [1, 2, 60])
def test_any_number_of_bands(bands):
    cubes = with_thing(SHED, [3000] * bands, 3, 5, colour=np.linspace(500, 900, bands))
    assert_outlines(Series().add_all(cubes).flagged(), SHED)


@pytest.mark.parametrize("shape", [(17, 15), (9, 75)])
def test_a_small_site_with_odd_sides(shape):
    place = np.s_[3:7, 5:9]
    series = Series().add_all(with_thing(place, ROOF, 3, 6, shape=shape))
    assert_outlines(series.flagged(), place, share=0.5)


@pytest.mark.parametrize(
    "convert",
    [
        lambda cube, day: cube / (10_000 if day > 2 else 1),
        lambda cube, day: cube + 1000 * (day > 2),
        lambda cube, day: 10 * np.log10(cube / 10_000),
    ],
    ids=["other units", "an offset", "decibels"],
)
def test_how_values_are_stored_is_no_change(convert):
    cubes = [convert(cube, day) for day, cube in enumerate(with_thing(SHED, ROOF, 5, 7))]
    series = Series().add_all(cubes)
    assert series.days_with_flags() == [6]
    assert_outlines(series.flagged(), SHED)


@pytest.mark.parametrize("cube", [field(0), np.zeros((4, 64, 64))], ids=["ground", "zeros"])
@pytest.mark.filterwarnings("error")
def test_identical_passes_score_next_to_nothing(cube):
    assert Series().add_all([cube] * 5).scores[4].max() < 0.1


@pytest.mark.filterwarnings("error")
def test_a_wild_value_spoils_nothing():
    cubes = with_thing(SHED, ROOF, 3, 5)
    cubes[2][1, 50, 50], cubes[4][0, 5, 5], cubes[4][2, 9, 50] = 1e25, np.inf, -1e25
    assert_outlines(Series().add_all(cubes).flagged(), SHED)


def test_a_pass_says_whether_it_could_have_found_anything():
    summaries = Series().add_all(field(day) for day in range(4)).summaries
    assert [each.compared for each in summaries.values()] == [0, 0, 0, 64**2]


@pytest.mark.parametrize(("place", "colour"), [(SHED, ROOF), (QUARTER, WATER)])
@pytest.mark.parametrize("days", [6, 9])
def test_a_change_is_dated_by_its_own_clear_passes(place, colour, days):
    cubes = with_thing(place, colour, 4, days)
    cubes[3][:, 15:, :40] = np.nan
    series, mask = Series().add_all(cubes), np.zeros((64, 64), bool)
    mask[place] = True
    change = date_change(series.history, series.visits, Window(1, 0, 63, 41), mask[1:, :41])
    assert (change.last_absent, change.first_seen) == (visit_on(2), visit_on(4))
    strongest = np.abs(change.deviations).argmax()
    assert (strongest, change.deviations[strongest] > 0) in ([(0, True)], [(3, False)])[
        colour is WATER
    ]


def test_what_a_young_site_cannot_see():
    def said(days):
        return " ".join(limits([visit_on(day) for day in days]))

    assert "only 3 of the 4 passes" in said(range(3))
    assert "faint changes" in said(range(5))
    assert f"until about {date(2025, 11, 27)}" in said(range(0, 300, 10))
    assert not said(range(0, 340, 10))
