"""The rules by which flags become events, and events keep their ids, on flags that are given."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from rrx_cli.errors import Feedback
from rrx_cli.geo.grid import Window
from rrx_cli.settings import SceneSettings
from rrx_cli.watching.area import Area
from rrx_cli.watching.events import Event, Onset
from rrx_cli.watching.flags import FlagBlock, Flags
from rrx_cli.watching.identity import inherit
from rrx_cli.watching.ledger import Ledger
from rrx_cli.watching.pixels import Pixels
from rrx_cli.watching.record import Record
from rrx_cli.watching.tracking import track
from tests.watching import sites

SITE = Window(0, 0, 60, 60)
UP, DOWN = (1.0, 0.8), (-1.0, -0.7)
PATCH, BESIDE, FLOOD = Window(10, 10, 4, 4), Window(10, 14, 4, 8), Window(5, 5, 50, 50)


def on(day):
    return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(day)


class Dated:
    """Says that all pixels changed five days before `day`."""

    def __init__(self, day, way):
        self._onset = Onset(on(day - 10), on(day - 5), way)

    def onset(self, pixels):
        return self._onset


def flags_of(windows, is_sudden=False):
    scores = 3.0 * Pixels.union(map(Pixels.of_window, windows)).mask(SITE)
    block = FlagBlock.of(SITE, scores, np.full(scores.shape, is_sudden))
    return Flags.of([block], 1, Pixels.of_window(SITE))


def tracked(*sightings):
    """Each is a day, a window, the way in which the bands moved, and whether that was sudden."""
    events = []
    for day, window, way, is_sudden in sightings:
        events += track(events, on(day), flags_of([window], is_sudden), 4, Dated(day, way))
    return events


@pytest.mark.parametrize(
    ("later", "sizes"),
    [
        pytest.param((60, PATCH, DOWN, False), [16], id="an echo of the year before"),
        pytest.param((60, PATCH, (0.3, 0.3), True), [16], id="a little more of the same"),
        pytest.param((60, PATCH, UP, True), [16, 16], id="the same step again"),
        pytest.param((80, PATCH.grown(5), UP, False), [16, 180], id="a leap after a pause"),
        pytest.param((60, PATCH, DOWN, True), [16, 16], id="another change"),
        pytest.param((60, PATCH.grown(1), DOWN, False), [36], id="a fringe"),
        pytest.param((60, PATCH.grown(2), (0.1, 0.1), True), [16], id="its blur"),
        pytest.param((60, BESIDE, UP, True), [48], id="growth"),
        pytest.param((60, BESIDE, DOWN, True), [16, 32], id="another change beside it"),
        pytest.param((200, BESIDE, UP, True), [16, 32], id="work after a long pause"),
        pytest.param((60, FLOOD, UP, True), [16, 2500], id="a flood around it"),
        pytest.param((500, PATCH, UP, False), [16, 16], id="after it has closed"),
    ],
)
def test_what_later_flags_on_or_beside_an_event_become(later, sizes):
    events = tracked((20, PATCH, UP, True), (55, PATCH, UP, False), later)
    assert [event.size for event in events] == sizes


@pytest.mark.parametrize(("way", "count"), [((0.05, 0.05), 1), (DOWN, 2)])
def test_only_a_faint_change_near_a_strong_one_of_its_time_is_dropped(way, count):
    near = Window(34, 10, 3, 3)
    assert len(tracked((20, Window(10, 10, 20, 20), UP, True), (25, near, way, True))) == count


def test_a_flood_that_recedes_and_returns_is_three_events():
    assert len(tracked((20, PATCH, UP, True), (90, PATCH, DOWN, True), (380, PATCH, UP, True))) == 3


def test_a_brief_event_does_not_hide_a_slow_change_of_the_next_year():
    assert len(tracked((20, PATCH, UP, True), (300, PATCH, UP, False))) == 2


def told_event(id, window, decision=None):
    (event,) = tracked((20, window, UP, True))
    event.id, event.told_pixels, event.decision = id, window.size, decision
    return event


def fresh_events(*windows) -> list[Event]:
    return [tracked((20, window, UP, True))[0] for window in windows]


def test_of_two_pieces_the_larger_has_the_id_and_both_are_told_and_decided():
    pieces = fresh_events(Window(10, 10, 2, 2), Window(10, 16, 4, 4))
    inherit(pieces, [told_event(7, Window(10, 10, 4, 10), "rejected")], set())
    assert [(e.id, e.decision, e.is_news) for e in pieces] == [
        (0, "rejected", False),
        (7, "rejected", False),
    ]


def test_an_event_that_joins_several_has_not_grown():
    joined = fresh_events(Window(10, 10, 4, 18))
    inherit(joined, [told_event(n + 1, Window(10, 10 + 6 * n, 4, 6)) for n in range(3)], set())
    assert joined[0].id == 1 and not joined[0].is_news


def test_a_later_change_takes_nothing_from_an_event_that_was_withdrawn():
    later = tracked((200, PATCH, UP, True))
    inherit(later, [told_event(7, PATCH, "rejected")], set())
    assert (later[0].id, later[0].decision, later[0].is_news) == (0, None, True)


@pytest.fixture
def record():
    sites.drop(0)
    sites.watch()
    with Record.open(Path("site"), create=True) as record:
        yield record


def under_new_rule(record, *passes, owe=True):
    """Makes the events anew. Each pass is a day, the way in which bands moved, and its windows."""
    ledger = Ledger(record, on(0))
    for day, way, *windows in passes:
        ledger.add(on(day), flags_of(windows), 4, Dated(day, way))
    with record.transaction():
        ledger.commit(Area.on(record.site, SceneSettings(), Feedback()), owe, new_rule=True)
    return [(event.id, event.decision, event.owed) for event in record.events()]


WHOLE, CORE, SPECK = Window(10, 10, 4, 12), Window(10, 10, 4, 3), Window(10, 20, 2, 2)
# A higher threshold flags an event later and in pieces, and its change then looks different.
LOW = (20, UP, WHOLE), (40, UP, WHOLE), (60, UP, WHOLE)
HIGH = ((60, DOWN, CORE, SPECK),)


def test_an_event_keeps_its_id_and_decision_through_a_trial_of_another_threshold(record):
    under_new_rule(record, *LOW, owe=False)
    record.decide(1, "rejected", None)
    for _ in range(2):
        assert under_new_rule(record, *HIGH) == [(1, "rejected", False), (2, None, False)]
        assert under_new_rule(record, *LOW) == [(1, "rejected", False)]


def test_a_new_threshold_tells_of_what_it_newly_shows(record):
    under_new_rule(record, *LOW, owe=False)
    elsewhere = 80, UP, Window(40, 40, 3, 3)
    assert under_new_rule(record, *LOW, elsewhere) == [(1, None, False), (2, None, True)]


def test_earlier_versions_follow_a_grid_that_grows(record):
    under_new_rule(record, *LOW)
    under_new_rule(record, *HIGH)
    record.move_everything(3, 5)
    (earlier,) = record.earlier_versions(record.event(1))
    assert earlier.pixels.box == WHOLE.shifted(3, 5)


@pytest.mark.parametrize("seed", range(5))
def test_going_back_to_any_rule_gives_its_ids_back_and_owes_nothing(record, seed):
    rng = np.random.default_rng(seed)

    def any_pass(day):
        corners, sides = rng.integers(5, 25, (3, 2)).tolist(), rng.integers(2, 9, (3, 2)).tolist()
        windows = [Window(*corner, *side) for corner, side in zip(corners, sides, strict=True)]
        return day, (UP, DOWN)[rng.integers(2)], *windows

    rules = [[any_pass(day) for day in range(20, 200, 45)] for _ in range(3)]
    first = [under_new_rule(record, *rule, owe=False) for rule in rules]
    for n in rng.integers(3, size=6):
        assert under_new_rule(record, *rules[n]) == first[n]
