"""The guarantees, over seeded histories. `python -m benchmarks.simulation --first SEED --seeds 1` repeats a failure."""

import pytest

from rackloc.locator.ordering.clocks import ClockCheck
from rackloc.pipelines.live.journal import Journal
from rackloc.pipelines.live.partition_clock import PartitionClock
from tests.simulation.checks import Verdict
from tests.simulation.history import History
from tests.simulation.topic import SimulatedTopic


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("simulation") / "job"


def faults(seeds, out, **options):
    return ((seed, found) for seed in seeds if (found := Verdict(History(seed, out, **options).run()).faults()))


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_the_guarantees_hold(first, out):
    assert dict(faults(range(first, first + 50), out)) == {}


RARE = {
    "a lagging producer is silent at a restart": 5107,
    "the first look at a lagging producer is slow": 6168,
    "a lost tail is refilled to the very same end": 7267,
}


@pytest.mark.parametrize("seed", RARE.values(), ids=RARE)
def test_they_hold_in_rare_histories(seed, out):
    assert dict(faults([seed], out)) == {}


def test_they_hold_through_every_step_to_the_output_topics(out):
    assert dict(faults(range(8), out, whole=True)) == {}


def test_a_seed_gives_the_same_history_again(out):
    first, again = (Verdict(History(3, out).run()) for _ in range(2))
    assert (first.fates, first.history.crashes) == (again.fates, again.history.crashes)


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
