"""The guarantees, over seeded histories.

`python -m benchmarks.simulation --first SEED --seeds 1` repeats a failure, with `--bare` unless it is a whole history.
"""

import pytest

from rackloc.locator.fusion.shard import Shard
from rackloc.locator.ordering.clocks import ClockCheck
from rackloc.pipelines.live.journal import Journal
from rackloc.pipelines.live.partition_clock import PartitionClock
from rackloc.pipelines.stages.saves import Saves
from tests.simulation.checks import Verdict
from tests.simulation.history import History
from tests.simulation.topic import SimulatedTopic


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("simulation") / "job"


def faults(seeds, out, whole=False):
    return ((seed, found) for seed in seeds if (found := Verdict(History(seed, out, whole=whole).run()).faults()))


@pytest.mark.parametrize("seed", range(24))
def test_the_guarantees_hold_through_every_step_to_the_output_topics(seed, out):
    assert dict(faults([seed], out, whole=True)) == {}


def test_whole_histories_have_something_to_compare(out):
    history = History(2, out).run()
    assert history.crashes
    assert Verdict(history).is_in_step
    assert {row["kind"] for row in history.stored["places"]} >= {"arrived", "moved"}
    assert len({row["id"] for row in history.stored["tracks"]}) > 20


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_the_guarantees_hold_for_time_and_offsets(first, out):
    assert dict(faults(range(first, first + 50), out)) == {}


RARE = {
    "a lagging producer is silent at a restart": 5107,
    "the first look at a lagging producer is slow": 6168,
    "a lost tail is refilled to the very same end": 7267,
}


@pytest.mark.parametrize("seed", RARE.values(), ids=RARE)
def test_they_hold_in_rare_histories(seed, out):
    assert dict(faults([seed], out)) == {}


def test_a_seed_gives_the_same_history_again(out):
    first, again = (Verdict(History(3, out).run()) for _ in range(2))
    assert (first.fates, first.history.crashes) == (again.fates, again.history.crashes)
    assert first.history.stored == again.history.stored


def ends_as_readable(topic, offsets, ends=SimulatedTopic.ends):
    return {number: end._replace(written=end.readable) for number, end in ends(topic, offsets).items()}


UNDONE = {
    "the wall clock's decisions are not stored": (Journal, "record", lambda *_: None, "two_answers"),
    "a lag is not measured": (PartitionClock, "measure_lag", lambda *_, **__: None, "unlike_replay"),
    "an open transaction looks like the end": (SimulatedTopic, "ends", ends_as_readable, "unlike_replay"),
    "a reader that is only behind has stepped": (ClockCheck, "has_jumped", True, "shifted"),
    "leader epochs are not compared": (SimulatedTopic, "end_of_epoch", lambda *_: 2**40, "unaccounted"),
}


@pytest.mark.parametrize(("owner", "name", "undone", "check"), UNDONE.values(), ids=UNDONE)
def test_a_fault_that_is_put_back_is_found(owner, name, undone, check, out, monkeypatch):
    monkeypatch.setattr(owner, name, undone)
    assert any(check in found for _, found in faults(range(200), out))


def forgets_what_it_has_taken(shard, report, receive=Shard.receive):
    shard.detach()
    receive(shard, report)


UNDONE_LATER = {
    "racks are saved without waiting for the shards": (Saves, "_safe_from", lambda _, result: result.fired or 1),
    "a shard takes a rack's repeated evidence again": (Shard, "receive", forgets_what_it_has_taken),
}


@pytest.mark.parametrize(("owner", "name", "undone"), UNDONE_LATER.values(), ids=UNDONE_LATER)
def test_a_fault_after_the_racks_shows_in_the_output(owner, name, undone, out, monkeypatch):
    monkeypatch.setattr(owner, name, undone)
    calm = (seed for seed in range(200) if seed % 4 in (1, 2))
    assert any("unlike_replay" in found for _, found in faults(calm, out, whole=True))
