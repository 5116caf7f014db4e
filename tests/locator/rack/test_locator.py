import json

import numpy as np
import pytest

from rackloc.formats.decoding.memory import decode_rows
from rackloc.locator.ingest.observer import observe_log
from rackloc.locator.rack import locator as locator_module
from rackloc.locator.rack.locator import Locator
from rackloc.schemas.errors import SnapshotError
from rackloc.schemas.packing import pack
from rackloc.schemas.settings.site import Site
from tests.locator.racks import live, records, replay
from tests.support import START, in_order, read, simulated

KINDS = pytest.mark.parametrize("reads", [True, False], ids=["reads", "observations"])


def observed(rows, site=None):
    site = site or Site()
    return {
        (rack, (time - int(START.timestamp()) * 10**6) / 1e6, seen.words[tag]): (
            seen.words[location] if location >= 0 else None,
            {name: value for name, value in zip(seen.antennas, rss, strict=True) if not np.isnan(value)},
        )
        for rack, seen in observe_log([decode_rows(rows, site)], site)
        for time, tag, location, rss in zip(*(column.tolist() for column in (*seen[:3], seen.rss)), strict=True)
    }


def test_reads_become_a_mean_for_each_tag_antenna_and_window():
    rows = [read(0.1, rssi=-50), read(0.9, rssi=-53), read(0.5, antenna="2"), read(1), read(0.5, tag="cart")]
    assert observed([*rows, rows[0]]) == {
        ("dock", 0, "cart"): (None, {"1": -50}),
        ("dock", 0, "ref"): (None, {"1": -51.5, "2": -50}),
        ("dock", 1, "ref"): (None, {"1": -50}),
    }


def test_racks_join_and_split_readers():
    site = Site(window=10, racks={"hall": {"readers": ["gate"], "antennas": {"dock": ["2"]}}})
    rows = [read(11), read(12, antenna="2", rssi=-60), read(19, reader="gate", rssi=-70)]
    assert observed(rows, site) == {
        ("dock", 10, "ref"): (None, {"1": -50}),
        ("hall", 10, "ref"): (None, {"dock/2": -60, "gate/1": -70}),
    }


def test_a_reference_tag_is_labelled_by_where_it_was_then():
    moves = [(None, "a"), (read(2)["time"], "b"), (read(3)["time"], None)]
    site = Site(references=[{"tag": "ref", "since": since, "location": location} for since, location in moves])
    rows = [read(0, location="own"), read(1), read(2), read(3)]
    assert [label for label, _ in observed(rows, site).values()] == ["own", "a", "b", None]


@KINDS
def test_order_chunks_and_repeats_change_nothing(reads, monkeypatch):
    log = simulated(racks=1, observations=1500, reads=reads)
    whole = replay(log)
    monkeypatch.setattr(locator_module, "SLICE", 97)
    order = np.random.default_rng(0).permutation(len(log))
    for chunks in (np.array_split(order, 7), np.array_split(np.sort(order), 23)[::-1]):
        other = replay(*(log.take(rows) for rows in chunks))
        assert (other.predictions, other.events, other.health) == (whole.predictions, whole.events, whole.health)
        assert other.locator.to_bytes() == whole.locator.to_bytes()
    twice = replay(log, log)
    assert (twice.predictions, twice.counts["duplicates"]) == (whole.predictions, len(log))


@KINDS
def test_live_equals_replay(reads):
    log = simulated(racks=1, observations=600, reads=reads)
    jitter = np.random.default_rng(0).uniform(0, 1.9, len(log))
    rows = log.to_pylist()
    streamed = live(
        [((row["time"] - START).total_seconds() + lag, row) for row, lag in zip(rows, jitter, strict=True)], every=3
    )
    whole = replay(log)
    assert (streamed.predictions, streamed.events) == (whole.predictions, whole.events)
    assert streamed.locator.model.to_bytes() == whole.locator.model.to_bytes()


@pytest.mark.parametrize("cut", [600, 601, 603])
def test_observations_can_be_cut_anywhere(cut):
    log = simulated(racks=1, observations=1200).sort_by([("time", "ascending"), ("tag", "ascending")])
    whole, first = replay(log), replay(log[:cut])
    second = replay(log[cut:], locator=Locator.from_bytes(first.locator.to_bytes()))
    assert in_order(first.predictions + second.predictions) == whole.predictions
    assert second.locator.to_bytes() == whole.locator.to_bytes()


def test_what_a_snapshot_has_passed_is_rejected_with_its_payload():
    first = replay([read(0), read(1)])
    (rejected,) = replay([read(1.5, rssi=-61.5), read(2)], locator=first.locator).rejected
    assert (rejected["origin"], rejected["code"]) == ("rows:1", "late")
    assert records([json.loads(rejected["payload"])]).to_bytes() == records([read(1.5, rssi=-61.5)]).to_bytes()


@pytest.mark.parametrize("days", [2, 30, 74 * 365])
def test_a_stray_future_time_does_not_spoil_the_next_day(days):
    first = replay([*map(read, range(100)), read(days * 86_400)])
    assert replay([read(86_400)], locator=first.locator).seconds == [86_400]


@pytest.mark.parametrize("start", [0, 90])
def test_a_sparse_log_replayed_again_is_not_learned_again(start):
    log = [read(hour * 3600 + 0.5) for hour in range(100)]
    assert replay(log[start:], locator=replay(log).locator).counts["late"] == 100 - start


def test_the_truth_never_reaches_the_model():
    log = simulated(racks=1, observations=600)
    assert replay(log).locator.model.to_bytes() == replay(log.drop_columns("truth")).locator.model.to_bytes()


@pytest.mark.parametrize(("limit", "field"), [("antennas", "antenna"), ("locations", "location")])
def test_the_latest_to_appear_are_refused_at_a_limit(limit, field):
    rows = [read(second, **{field: name}) for second, name in enumerate("zyxzw")]
    result = replay(rows, site=Site(limits={limit: 2}))
    assert [(row["origin"], row["code"]) for row in result.rejected] == [("rows:3", "limit"), ("rows:5", "limit")]
    assert f"limits.{limit}" in result.rejected[0]["reason"]
    assert result.seconds == [0, 1, 3]


def test_messages_taken_before_a_restart_are_passed_over():
    log, locator = records([read(second) for second in range(5)]), Locator("dock", Site())
    locator.unread(log.take(slice(3)))
    assert Locator.from_bytes(locator.to_bytes()).unread(log).position.tolist() == [4, 5]


SPOILT = {
    "cut short": (lambda data: data[:-9], "damaged"),
    "a flipped bit": (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "damaged"),
    "empty": (lambda data: b"", "not a rackloc snapshot"),
    "newer": (lambda data: pack("rack", 99, {}, {}), "newer rackloc"),
    "another kind": (lambda data: pack("tracker", 1, {}, {}), "tracker state"),
}


@pytest.mark.parametrize(("spoil", "message"), SPOILT.values(), ids=SPOILT)
def test_a_spoilt_snapshot_is_refused(spoil, message):
    with pytest.raises(SnapshotError, match=message):
        Locator.from_bytes(spoil(replay([read(0)]).locator.to_bytes()))
