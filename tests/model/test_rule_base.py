"""The anchored rules, and the promises of `RuleBase`: splits, restarts and renaming."""

from itertools import pairwise

import numpy as np
import pytest

from rackloc.model.classifier import ET2QFNNClassifier
from rackloc.model.network.default import anchors, kernel
from rackloc.model.network.default.anchors import ESTABLISHED, HEARING_MEMORY, MEMORY, SETTLED
from rackloc.model.network.default.state import rule_columns
from rackloc.model.rule_base import RuleBase
from tests.model.tag_rows import ANTENNAS, NOTHING, SIGNALS, Line, links, rounds, rows_of, taught

NAN = np.nan
GAIN = float(anchors._TREND_GAIN)
STEP = (12, 0, 0)  # dB; one read of it takes the trend past the least step
ASSET = Line(SIGNALS["dock"])


def running_mean(values, memory):
    """After each value: the plain mean of the first `memory`, and then an exponential one."""
    means = [values[0]]
    for count, value in enumerate(values[1:], 2):
        means.append(means[-1] + (value - means[-1]) / min(count, memory))
    return np.array(means)


def test_a_rule_holds_the_mean_the_variance_and_the_trend_of_its_tags_reads():
    rss = np.random.default_rng(0).normal(SIGNALS["dock"], 1, (40, 3)).astype(np.float32)
    rules = RuleBase()
    reading = rules.read(rows_of([Line(tuple(row), "a", "dock") for row in rss]), range(1, len(rss) + 1))
    centres, variance, trend = running_mean(rss, MEMORY), anchors._FIRST_VARIANCE, 0
    for row, deviation in enumerate(rss[1:] - centres[:-1], 1):
        reads, trend = min(row + 1, MEMORY), (1 - GAIN) * trend + GAIN * deviation
        variance = variance + (deviation**2 - variance) / (reads + ESTABLISHED)
        (link,) = reading.stops[row].links
        for field, expected in {"centre": centres[row], "variance": variance, "trend": trend, "reads": reads}.items():
            assert link[field] == pytest.approx(expected, abs=1e-3), field
        assert reading.anchored[row] == pytest.approx(np.c_[centres[row] + trend, np.ones(3)], abs=1e-3)


def test_one_wild_read_moves_a_young_rule_by_a_bounded_step():
    rules = taught([Line((-50, -60, -70), "a", "dock"), Line((-120, -10, -70), "a", "dock")])
    step = anchors._LARGEST_DEVIATION / 2
    assert links(rules, "a")["centre"].tolist() == [-50 - step, -60 + step, -70]


@pytest.mark.parametrize(
    ("miss", "others", "counts"),
    [
        (Line((NAN, -60, -70), "dock", "dock"), True, True),
        (Line(NOTHING, "dock"), True, True),
        (Line((NAN, -60, -70), "dock", "dock", chances=(0, 1, 1)), True, False),
        (Line((NAN, -60, -70), "dock", "dock"), False, False),
    ],
    ids=["a miss", "a silence", "the antenna was not listening", "it hears no reference tag"],
)
def test_misses_lower_the_share_heard_and_add_up_what_was_expected(miss, others, counts):
    between = rounds(1)[1:] if others else []
    rules = taught([*rounds(10), *rounds(1)[:1], *[*between, miss] * 3])
    shares = (1 - 1 / HEARING_MEMORY) ** np.arange(1, 4) if counts else None
    link = links(rules, "dock")[0]
    assert [link["hearing"], link["missed"]] == pytest.approx([shares[-1], shares.sum()] if counts else [1, 0])
    rules.read(rows_of(rounds(1)))
    assert links(rules, "dock")["missed"][0] == 0


def test_an_antenna_that_never_heard_a_tag_has_no_centre_for_it():
    reading = RuleBase().read(rows_of([*rounds(2, dock=(0, 0, NAN)), ASSET]))
    assert reading.anchored[3] == pytest.approx(np.array([[-50, 1], [-60, 1], [NAN, 0]]), abs=1e-6, nan_ok=True)
    assert np.isnan(reading.anchored[-1]).all()


@pytest.mark.parametrize(
    ("history", "share", "fails"),
    [(60, 1.05, True), (60, 0.95, False), (ESTABLISHED, 1.05, True), (ESTABLISHED, 0.95, False), (7, 2, False)],
)
def test_an_established_rule_fails_when_its_trend_is_beyond_its_noise_and_the_least_step(history, share, fails):
    rules = taught(rounds(int(history)))
    limit = max(anchors._LEAST_STEP, anchors._DEVIATIONS * np.sqrt(links(rules, "dock")["variance"][0]))
    rules.read(rows_of(rounds(1, dock=(-share * limit / GAIN, 0, 0))))
    assert links(rules, "dock")["departures"].tolist() == [fails, 0, 0]


def test_one_tag_that_steps_keeps_its_rule_until_it_has_settled_and_the_antenna_keeps_its_say():
    rules = taught(rounds(40))
    for row in range(1, SETTLED + 1):
        reading = rules.read(rows_of([*rounds(1, dock=STEP), ASSET]))
        link, trend = links(rules, "dock")[0], STEP[0] * (1 - (1 - GAIN) ** row)
        expected = (-50, trend, row, MEMORY) if row < SETTLED else (-50 + trend, 0, 0, SETTLED)
        assert link[["centre", "trend", "departures", "reads"]].tolist() == pytest.approx(expected)
        assert reading.verdicts["weighed"].tolist() == [3]
    assert rules.network.state.rules.centre[0, 1:3].tolist() == [-62, -72]


def test_a_tag_that_an_antenna_has_stopped_hearing_is_learned_afresh_there():
    rules = taught(rounds(40))
    missed = np.cumsum((1 - 1 / HEARING_MEMORY) ** np.arange(1, 20))
    rules.read(rows_of(rounds(np.count_nonzero(missed <= anchors._MISSED) + SETTLED - 1, dock=(NAN, 0, 0))))
    assert links(rules, "dock")[0][["departures", "reads"]].tolist() == (SETTLED - 1, MEMORY)
    rules.read(rows_of(rounds(1, dock=(NAN, 0, 0))))
    assert links(rules, "dock")[0][["departures", "reads", "missed", "centre"]].tolist() == (0, 1, 0, -50)


FIVE = SIGNALS | {"yard": (-55.0, -75.0, -45.0), "gate": (-66.0, -55.0, -75.0)}
GONE = (NAN, 0, 0)
# The tags that are read after 40 rounds of all five, what happens to some, and whether the first antenna has changed.
CHANGES = {
    "three of five step": (FIVE, dict.fromkeys(SIGNALS, STEP), True),
    "two of five step": (FIVE, {"dock": STEP, "press": STEP}, False),
    "two of four step": ([*SIGNALS, "yard"], {"dock": STEP, "press": STEP}, False),
    "two step, and two others have long been silent": (SIGNALS, {"dock": STEP, "press": STEP}, True),
    "the only tag left steps": (["dock"], {"dock": STEP}, False),
    "three fall silent": (FIVE, dict.fromkeys(SIGNALS, GONE), False),
    "two fall silent and one steps": (FIVE, {"dock": GONE, "press": GONE, "store": STEP}, True),
}


@pytest.mark.parametrize(("tags", "steps", "has_changed"), CHANGES.values(), ids=CHANGES)
def test_an_antenna_has_no_say_while_most_of_its_rules_fail(tags, steps, has_changed):
    signals = {name: FIVE[name] for name in tags}
    rules = taught(rounds(40, FIVE) + rounds(anchors._RECENT * len(FIVE) + 1, signals))
    reading = rules.read(rows_of([*rounds(SETTLED - 1, signals, **steps), ASSET]))
    assert rules.network.state.site.changing.tolist() == [has_changed, False, False]
    assert reading.verdicts["weighed"].tolist() == [3 - has_changed]


def test_once_a_changed_antenna_has_settled_all_rules_move_onto_the_anchored_ones():
    def both(count, *steps):
        """The dock has a second tag, which is far enough from the first to get a spot rule."""
        second = Line(tuple(np.add((-40.1, -72, -60), steps[0])), "dock2", "dock")
        return [*rounds(1, **dict(zip(SIGNALS, steps, strict=True))), second] * count

    steps = STEP, (-12, 0, 0), (15, 0, 0)
    rules = taught(both(40, 0, 0, 0) + both(SETTLED - 1, *steps))
    unmoved = RuleBase.from_bytes(rules.to_bytes())
    last = both(1, *steps)[0]
    unmoved.read(rows_of([last._replace(tag="")]))
    rules.read(rows_of([last]))
    state, before = rules.network.state, unmoved.network.state
    covered, nearly = 1 - (1 - GAIN) ** SETTLED, 1 - (1 - GAIN) ** (SETTLED - 1)
    centres = {"dock": -50 + 12 * covered, "dock2": -40.1 + 12 * nearly, "press": -62 - 12 * nearly}
    centres["store"] = -72 + 15 * nearly
    for tag, centre in centres.items():
        link = links(rules, tag)[0]
        assert link[["centre", "trend", "departures", "reads"]].tolist() == pytest.approx((centre, 0, 0, SETTLED))
    zones = np.array([(centres["dock"] + centres["dock2"]) / 2, centres["press"], centres["store"]])
    used = rule_columns(state)
    assert used > len(zones)
    moves = (zones - before.rules.centre[0, :3])[state.rules.location[:used]]
    assert state.rules.centre[0, :used] == pytest.approx(before.rules.centre[0, :used] + moves, abs=1 / 32)
    assert state.rules.centre_variance[0, :used] == pytest.approx(
        np.maximum(before.rules.centre_variance[0, :used], 1 / ESTABLISHED)
    )
    assert np.array_equal(state.rules.centre[1:], before.rules.centre[1:])
    for counts in ("heard", "chances"):
        expected = anchors._HEARING_KEPT * getattr(before.site, counts)[0, 1:]
        assert getattr(state.site, counts)[0, 1:] == pytest.approx(expected)
    assert before.site.trend[0].all()
    assert not state.site.trend[0].any()
    assert not state.site.changing.any()
    assert state.site.antennas["readings"][0] == 1
    assert not np.allclose(state.linear.weights, before.linear.weights)


def test_after_a_change_a_tag_that_the_antenna_no_longer_hears_has_no_centre_and_moves_no_rule():
    rules = taught(rounds(40) + rounds(SETTLED, dock=GONE, press=STEP, store=STEP)[:-1])
    assert links(rules, "dock")["reads"].tolist() == [0, MEMORY, MEMORY]
    assert rules.network.state.rules.centre[0, 0] == -50


@pytest.mark.parametrize(("beyond", "names"), [(0, ["a", "b"]), (1, ["a"])])
def test_the_rule_of_a_tag_that_has_long_been_silent_is_dropped_and_begins_anew(beyond, names):
    silent = 2 * anchors._FORGOTTEN + beyond
    a, b = Line(SIGNALS["dock"], "a", "dock"), Line(SIGNALS["press"], "b", "press")
    lines = [*[a] * (kernel._SWEEP - silent - 2), b, b, *[a] * silent, b]
    reading = RuleBase().read(rows_of(lines), [len(lines) - 2, len(lines) - 1, len(lines)])
    assert [stop.names for stop in reading.stops] == [["a", "b"], names, ["a", "b"]]
    assert reading.stops[-1].links[1][["reads", "rows"]].tolist() == [(1, 1) if beyond else (3, 3)] * 3


def test_a_dropped_rule_leaves_nothing_behind_within_one_call():
    a, b = Line(SIGNALS["dock"], "a", "dock"), Line(SIGNALS["press"], "b", "press")
    rules = taught([b, b._replace(rss=(-60, -50, -60)), *[a] * kernel._SWEEP, b._replace(rss=(-40, -41, -42))])
    expected = [(centre, anchors._FIRST_VARIANCE, 0, 1, 1) for centre in (-40, -41, -42)]
    assert links(rules, "b")[["centre", "variance", "trend", "reads", "rows"]].tolist() == expected


def test_there_is_room_for_so_many_rules_however_the_tags_come():
    lines = [Line(SIGNALS["dock"], f"{tag:05}", "dock") for tag in range(anchors.MAX_ANCHORS + 2)]
    rules = taught(lines[:-1])
    rules.read(rows_of(lines[-1:]))
    assert rules.anchored().names == [line.tag for line in lines[:-2]]


def eventful():
    """Noise, misses, silences, assets, a late location, a late antenna, and an antenna that steps."""
    rng, lines = np.random.default_rng(1), []
    for turn in range(70):
        for name in [*list(SIGNALS)[: 2 if turn < 10 else 3], ""]:
            rss = rng.normal(SIGNALS[name or "press"], 1) + np.array([14 * (turn > 40), 0, NAN if turn < 5 else 0])
            rss[rng.random(3) < (1 if rng.random() < 0.05 else 0.1)] = NAN
            lines.append(Line(tuple(rss), name, name if name and not np.isnan(rss).all() else None))
    return lines


@pytest.mark.parametrize("is_shared", [False, True])
def test_splits_and_restarts_change_nothing(is_shared):
    lines, rng = eventful(), np.random.default_rng(2)
    whole, split = (RuleBase(ET2QFNNClassifier() if is_shared else None) for _ in range(2))
    cuts = [0, *sorted(rng.integers(len(lines), size=25).tolist()), len(lines)]
    expected, assets = whole.read(rows_of(lines), cuts[1:]), 0
    for (first, last), stop in zip(pairwise(cuts), expected.stops, strict=True):
        reading = split.read(rows_of(lines[first:last]))
        (count, columns), antennas = reading.fits.shape, reading.anchored.shape[1]
        known = reading.fits["known"] > 0
        assert np.array_equal(reading.fits[known], expected.fits[assets : assets + count, :columns][known])
        assert np.array_equal(reading.verdicts, expected.verdicts[assets : (assets := assets + count)])
        assert np.array_equal(reading.anchored, expected.anchored[first:last, :antennas], equal_nan=True)
        assert np.array_equal(reading.scores.confidence, expected.scores.confidence[first:last], equal_nan=True)
        assert (split.anchored().names, split.anchored().links.tolist()) == (stop.names, stop.links.tolist())
        model = ET2QFNNClassifier.from_bytes(split.classifier.to_bytes()) if is_shared else None
        split = RuleBase.from_bytes(split.to_bytes(), model)
        assert split.is_shared == is_shared
    assert (split.to_bytes(), split.classifier.to_bytes()) == (whole.to_bytes(), whole.classifier.to_bytes())
    assert sorted(whole.anchored().antennas) == ANTENNAS


def anchored_at(rules):
    table = rules.anchors
    return {table.names[slot]: rules.classifier.locations[table.rows["location"][slot]] for slot in table.present()}


@pytest.mark.parametrize(
    "names",
    [{"dock": "bay"}, {"dock": "press", "press": "dock"}, {"dock": None}, {"dock": "store"}, {"nowhere": "dock"}],
    ids=["a new name", "a swap", "forgotten", "merged", "not known"],
)
def test_anchored_rules_go_with_their_renamed_locations(names):
    rules = taught(rounds(3))
    rules.rename(names)
    expected = {tag: names.get(tag, tag) for tag in SIGNALS if names.get(tag, tag)}
    assert anchored_at(rules) == expected
    assert sorted(rules.classifier.locations) == sorted(set(expected.values()))
    assert len(rules.anchors.names) == len(expected)


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_location_that_the_owner_of_a_shared_model_forgets_loses_its_anchored_rules(is_stored):
    model = ET2QFNNClassifier()
    rules = taught(rounds(3), model)
    model.forget_location("dock")
    if is_stored:
        rules = RuleBase.from_bytes(rules.to_bytes(), model)
    else:
        rules.read(rows_of([ASSET]))
    assert anchored_at(rules) == {"press": "press", "store": "store"}


def test_a_tag_that_is_given_another_location_takes_its_rule_along():
    assert anchored_at(taught([*rounds(3), Line(SIGNALS["dock"], "dock", "store")]))["dock"] == "store"


def test_only_a_model_of_the_default_profile_is_shared():
    default, paper = ET2QFNNClassifier(), ET2QFNNClassifier("paper")
    shared, beside = taught(rounds(3), default), taught(rounds(3), paper)
    assert (default.locations, paper.locations) == (list(SIGNALS), [])
    assert anchored_at(RuleBase.from_bytes(shared.to_bytes())) == {}
    restored = RuleBase.from_bytes(beside.to_bytes(), ET2QFNNClassifier())
    assert (restored.is_shared, anchored_at(restored)) == (False, {name: name for name in SIGNALS})
