"""Event time in a live rack. Each scenario runs in one go and in small steps, which must agree."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rackloc.schemas.settings.site import Site
from tests.locator.racks import live, replay
from tests.support import read

YEAR = 365 * 86_400
IN_2000, IN_2099 = -25 * YEAR, 74 * YEAR
JOINED = Site(racks={"hall": {"readers": ["dock", "gate"]}})


def steady(start, stop, *, clock=0, delay=0.0, **fields):
    """Two reads a second, sent as they happen."""
    return [(half / 2 + delay, read(half / 2 + clock, **fields)) for half in range(2 * start, 2 * stop)]


def at_once(at, arrivals):
    return [(at, row) for _, row in arrivals]


def run(arrivals, **options):
    whole, stepped = live(arrivals, **options), live(arrivals, every=0.7, **options)
    assert (stepped.predictions, stepped.counts) == (whole.predictions, whole.counts)
    assert sorted(map(repr, stepped.rejected)) == sorted(map(repr, whole.rejected))
    assert sum(whole.counts[fate] for fate in ("used", "duplicates", "rejected")) + whole.locator.waiting == len(
        arrivals
    )
    return whole


def seconds(*spans):
    return sorted(float(second) for span in spans for second in span)


ON_TIME = {
    "in order": (steady(0, 10), seconds(range(10))),
    "within the reorder delay": ([*steady(0, 10), (7.9, read(5.2))], seconds(range(10))),
    "an old log, sent today": (at_once(0, steady(0, 30, clock=-YEAR)), seconds(range(-YEAR, 30 - YEAR))),
    "an old log, sent backwards": (at_once(0, steady(0, 30)[::-1]), seconds(range(30))),
    "a clock in 2000": (steady(0, 10, clock=IN_2000), seconds(range(IN_2000, IN_2000 + 10))),
    "a clock in 2099": (steady(0, 10, clock=IN_2099), seconds(range(IN_2099, IN_2099 + 10))),
    "an old log with gaps": (
        [(at / 9, read(at * 900 - YEAR)) for at in range(200)],
        seconds(range(-YEAR, 180_000 - YEAR, 900)),
    ),
    "an old log, shuffled": (
        [(at * 7 % 40 / 21, read(at * 50 - YEAR)) for at in range(40)],
        seconds(range(-YEAR, 2000 - YEAR, 50)),
    ),
    "a pause": (steady(0, 5) + steady(50, 55), seconds(range(5), range(50, 55))),
}
STEPS = {
    "back a few seconds": -6,
    "back a minute": -60,
    "back an hour": -3600,
    "to 2000": IN_2000,
    "on an hour": 3600,
    "to 2099": IN_2099,
}


@pytest.mark.parametrize(("arrivals", "expected"), ON_TIME.values(), ids=ON_TIME)
def test_on_time_data_is_all_used(arrivals, expected):
    result = run(arrivals)
    assert (result.seconds, result.rejected) == (expected, [])
    assert result.predictions == replay([row for _, row in arrivals]).predictions


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_a_rack_follows_its_only_readers_clock(step):
    result = run(steady(0, 10) + steady(10, 30, clock=step))
    assert result.seconds == seconds(range(10), range(10 + step, 30 + step))
    assert (result.rejected, result.counts["clock_steps"]) == ([], 1)


def test_a_clock_that_is_put_right_is_followed_again():
    result = run(steady(0, 10, clock=IN_2099) + steady(10, 20))
    assert (result.seconds, result.rejected) == (seconds(range(10, 20), range(IN_2099, IN_2099 + 10)), [])


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_a_reader_that_disagrees_with_its_rack_is_moved_onto_its_time(step):
    gate = steady(0, 10, reader="gate") + steady(10, 30, clock=step, reader="gate") + steady(30, 50, reader="gate")
    result = run(steady(0, 50) + gate, site=JOINED)
    assert (result.seconds, result.rejected) == (seconds(range(50)), [])


def draining(outage, pace, stop, **fields):
    """The link is lost at 10 s."""
    arrivals = steady(0, stop, **fields)
    return [(max(at, 10 + outage + (at - 10) / pace) if at >= 10 else at, row) for at, row in arrivals]


def visitors(arrivals):
    """Each read gets a tag that tells its true second."""
    return [(at, row | {"tag": row["time"][11:19]}) for at, row in arrivals]


def is_unshifted(result):
    return all(row["tag"] in ("ref", f"{row['time']:%X}") for row in result.predictions)


@pytest.mark.parametrize("pace", [1.1, 1.5, 2])
def test_a_reader_that_drains_its_buffer_shifts_nobody(pace):
    result = run(steady(0, 150) + visitors(draining(60, pace, 100, reader="gate")), site=JOINED)
    assert is_unshifted(result)
    assert sorted(set(result.seconds)) == seconds(range(150))
    assert {(row["code"], json.loads(row["payload"])["reader"]) for row in result.rejected} == {("late", "gate")}
    assert result.counts["clock_steps"] == 0


def test_a_reader_that_is_up_to_date_is_believed_while_its_neighbour_drains():
    returned = visitors(steady(0, 10) + steady(75, 100))
    result = run(returned + draining(60, 1.1, 40, reader="gate"), site=JOINED)
    assert is_unshifted(result)
    assert {json.loads(row["payload"])["reader"] for row in result.rejected} == {"gate"}


@pytest.mark.parametrize("error", [60, 3600, IN_2000, IN_2099])
def test_a_right_clock_is_not_moved_onto_a_wrong_one_that_came_first(error):
    result = run(steady(0, 40, clock=error) + visitors(steady(10, 40, reader="gate")), site=JOINED)
    assert is_unshifted(result)
    assert (sum(row["tag"] != "ref" for row in result.predictions), result.rejected) == (30, [])


def test_a_clock_that_stays_an_hour_behind_its_neighbour_is_shifted_after_a_minute():
    result = run(steady(0, 100) + steady(5, 100, clock=-3600, reader="gate", tag="cart"), site=JOINED)
    carts = [second for second, row in zip(result.seconds, result.predictions, strict=True) if row["tag"] == "cart"]
    assert carts[-30:] == seconds(range(70, 100))


def stalled(arrivals, length):
    return [(10.2 + length if 10.2 < at < 10.2 + length else at, row) for at, row in arrivals]


@pytest.mark.parametrize("neighbour", [[], steady(0, 30, reader="gate")], ids=["alone", "joined"])
def test_a_link_that_stalls_loses_nothing(neighbour):
    arrivals = stalled(steady(0, 30), 5) + neighbour
    result = run(arrivals, site=JOINED)
    assert (result.predictions, result.rejected) == (replay([row for _, row in arrivals], site=JOINED).predictions, [])


@pytest.mark.parametrize("neighbour", [[], steady(0, 50, reader="gate")], ids=["alone", "joined"])
def test_a_longer_stall_is_told_the_delay_that_would_keep_its_reads(neighbour):
    arrivals = stalled(steady(0, 50), 20) + neighbour
    reason = live(arrivals, site=JOINED).rejected[0]["reason"]
    assert reason == "arrived after its window had closed; reorder_delay = 20 would have kept it"
    assert live(arrivals, site=JOINED.model_copy(update={"reorder_delay": 20})).rejected == []


def test_a_log_that_is_sent_in_slices_is_not_waited_for():
    assert run(at_once(0, steady(0, 30)) + at_once(5, steady(30, 60)), until=8).seconds == seconds(range(60))


def test_a_reader_that_is_known_to_read_in_bursts_is_not_waited_for():
    assert run(steady(0, 5) + steady(20, 25), until=27).seconds == seconds(range(5), range(20, 25))


def test_a_step_does_not_make_assets_depart():
    reference, asset = {"location": "bay"}, {"tag": "trolley"}
    arrivals = [row for fields in (reference, asset) for row in steady(0, 80, **fields)]
    arrivals += [row for fields in (reference, asset) for row in steady(80, 100, clock=IN_2099, **fields)]
    assert [event["kind"] for event in run(arrivals).events] == ["arrived"]


def test_a_rare_reader_loses_only_the_first_read_after_a_step():
    result = run([(at, read(at if at < 50 else at - 3600)) for at in range(0, 100, 10)])
    assert (len(result.predictions), [row["code"] for row in result.rejected]) == (9, ["late"])


REFUSED = {
    "after the reorder delay": ([(8.1, read(5.2))], "late"),
    "after the rack went quiet": ([(30, read(19.7))], "late"),
    "a wild time in 2000": ([(8, read(IN_2000))], "late"),
    "a wild time in 2099": ([(8, read(IN_2099))], "clock"),
    "a wild time five minutes on": ([(8, read(308))], "clock"),
    "a batch sent twice": (at_once(15, steady(2, 10)), "late"),
    "the whole log sent twice": (at_once(40, steady(0, 20)), "late"),
}


@pytest.mark.parametrize(("extra", "code"), REFUSED.values(), ids=REFUSED)
def test_outliers_are_rejected_and_disturb_nothing(extra, code):
    result = run(steady(0, 20) + extra)
    assert result.predictions == live(steady(0, 20)).predictions
    assert sorted((row["code"], row["origin"]) for row in result.rejected) == [
        (code, f"rows:{41 + row}") for row in range(len(extra))
    ]


@pytest.mark.parametrize("ahead", [60, 3600, 30 * 86_400])
def test_a_wild_time_in_an_old_log_does_not_make_the_rest_late(ahead):
    log = [(second / 3, read(second - YEAR)) for second in range(40)]
    result = run([*log, (1, read(ahead - YEAR))])
    assert (result.seconds, [row["code"] for row in result.rejected]) == (seconds(range(-YEAR, 40 - YEAR)), ["clock"])


def test_a_new_job_is_not_held_up_by_a_wild_time_at_the_end_of_its_snapshot():
    yesterday = replay([read(-100), read(30 * 86_400)]).locator
    assert live(steady(0, 20), locator=yesterday).seconds == seconds(range(20))


@pytest.mark.parametrize(("until", "expected"), [(2.9, []), (3.0, [0.0]), (3.9, [0.0]), (4.0, [0.0, 1.0])])
def test_a_window_closes_after_the_delay_and_the_last_when_the_rack_is_quiet(until, expected):
    assert run(steady(0, 2), until=until).seconds == expected


def test_a_new_job_does_not_learn_again_what_its_snapshot_holds():
    yesterday = replay([row for _, row in steady(1000, 1020)]).locator
    result = live(steady(0, 20) + steady(1000, 1030), locator=yesterday)
    assert (result.seconds, result.counts["late"]) == (seconds(range(1020, 1030)), 80)


def test_a_stuck_clock_cannot_fill_the_buffer():
    site = Site(limits={"buffered_records": 1000})
    result = live([(n / 100, read(0, rssi=-n / 50 - 1)) for n in range(3000)], every=1, site=site, until=30)
    assert result.seconds == [0.0]
    assert result.locator.waiting <= 1000


def test_the_limit_on_waiting_records_acts_the_same_however_the_rack_is_woken():
    stuck = [(n / 100, read(0, rssi=-n / 50 - 1)) for n in range(1500)]
    assert run(stuck, site=Site(limits={"buffered_records": 300})).counts["used"] == 500  # 3 s to fill, and the delay


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 80),
            st.sampled_from([0, 0, 0, -1, -3, -8, 5, 40, -4000, IN_2000, IN_2099]),
            st.sampled_from(["dock", "gate"]),
        ),
        min_size=1,
        max_size=60,
    )
)
def test_any_clocks_leave_nothing_waiting(script):
    result = run([(at / 4, read(at / 4 + clock, reader=reader)) for at, clock, reader in script], site=JOINED)
    assert (result.locator.waiting, result.locator.deadline) == (0, None)


def test_a_reader_that_catches_up_in_bursts_is_still_waited_for():
    bursts = [(2, -39), (4, -31), (4, -28), (4, -25), (6, -22), (6, -19), (7, -16), (11, -14)]
    arrivals = [(7, read(-9, reader="dock")), *((at, read(time, reader="gate")) for at, time in bursts)]
    assert run(arrivals, site=JOINED).rejected == []
