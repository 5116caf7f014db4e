"""The limit on racks, and the expiry of those that never learned."""

import pytest

from rackloc.locator import localize
from rackloc.locator.fusion.shard import Shard
from rackloc.locator.ingest.rack_limit import RackLimit
from rackloc.locator.rack.locator import Locator
from rackloc.schemas.errors import InputError
from rackloc.schemas.settings.site import Site
from tests.locator.racks import EPOCH_START, live, records
from tests.support import START, rackloc, read, write_csv

SITE = Site.model_validate({"limits": {"racks": 3, "idle_rack": 600}})


def from_readers(*names):
    return [read(0, reader=name) for name in names]


def test_the_engine_takes_as_many_racks_as_the_limit_and_no_more():
    assert len(localize(from_readers(*"abc"), SITE).predictions) == 3
    with pytest.raises(InputError, match=r"more than 3 racks, such as 'a', 'b', 'c'.*\[input.columns\].*limits.racks"):
        localize(from_readers(*"abcd"), SITE)


def test_a_replay_with_a_counter_for_its_reader_is_refused_and_leaves_nothing(tmp_path):
    log = write_csv(tmp_path / "log.csv", from_readers(*map(str, range(20_001))))
    result = rackloc("replay", log, "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert "more than 20,000 racks" in result.output
    assert not (tmp_path / "out").exists()


def test_a_stream_keeps_its_racks_and_has_room_again_when_some_fall_idle():
    limit = RackLimit(SITE.limits, ["stored"])

    def admitted(second, *names):
        kept, refused = limit.admit(records(from_readers(*names)).with_numbers(arrival=second * 1_000_000))
        rows = [row for table in refused for row in table.to_pylist()]
        assert len(kept) + len(rows) == len(names)
        assert all(row["code"] == "limit" and "limits.racks" in row["reason"] for row in rows)
        return [kept.words[code] for code in kept.rack]

    assert admitted(1000, "z", "y", "x") == ["z", "y"]
    assert admitted(1500, "x", "stored", "z") == ["stored", "z"]
    assert admitted(1700, "x", "w", "z") == ["x", "z"]


def heard(seconds, **more):
    return [(second, read(second, "cart", **more)) for second in seconds]


def test_a_rack_that_never_learned_expires_and_clears_its_alarm():
    assert live(heard(range(40)), site=SITE, until=639).locator.tracker.tags == ["cart"]
    run = live(heard(range(40)), site=SITE, until=700)
    alarms = [(row["state"], (row["time"] - START).total_seconds()) for row in run.health if row["state"]]
    assert alarms == [("raised", 39 + SITE.health.silent_after), ("cleared", 639)]
    assert (run.locator.expires, run.locator.tracker.tags) == (None, [])


def test_a_rack_that_has_learned_stays():
    run = live(heard(range(40), location="bay"), site=SITE, until=100_000)
    assert run.locator.model.locations == ["bay"]
    assert [row["state"] for row in run.health if row["state"]] == ["raised"]


def test_expiry_does_not_depend_on_when_the_rack_is_woken():
    arrivals = heard(range(40)) + heard(range(900, 940)) + heard(range(2000, 2040), location="bay")
    whole, stepped = (live(arrivals, site=SITE, every=every) for every in (None, 7))
    assert [row["state"] for row in whole.health if row["state"]] == ["raised", "cleared"] * 2
    assert (whole.predictions, whole.health) == (stepped.predictions, stepped.health)
    assert whole.locator.tracker.to_bytes() == stepped.locator.tracker.to_bytes()


def test_the_site_lets_go_of_an_expired_racks_assets():
    locator, shard, start = Locator("dock", SITE), Shard(SITE), EPOCH_START * 1_000_000

    def held_after(rows, seconds):
        until = start + seconds * 1_000_000
        for report in locator.receive(records(rows).with_numbers(arrival=start), until).reports:
            shard.receive(report)
        shard.release(until)
        return [asset.tag for asset in shard.places.whereabouts()]

    assert held_after([read(0, "cart")], 500) == ["cart"]
    assert held_after([], 700) == []
    assert locator.expired
