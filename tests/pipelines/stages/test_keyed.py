"""The stateful DoFn's timer, around a rack's stage."""

import numpy as np
import pytest

from rackloc.locator.ingest.intake import intake_of
from rackloc.pipelines.elements import Parcel
from rackloc.pipelines.stages.keyed import keyed
from rackloc.pipelines.stages.racks import JobRacks
from rackloc.pipelines.stages.stage import SHORTEST_STEP, TICK
from rackloc.schemas.settings.site import Site
from tests.simulation.runner import Step
from tests.support import simulated

SECOND = 1_000_000


class Rack:
    def __init__(self, lag=0):
        records = intake_of(simulated(observations=600, racks=1, reads=True), Site(), 0).records
        self.records = records.with_numbers(arrival=records.time, position=np.arange(len(records)))
        self.start, self.now, self.cells = int(records.time.min()) // SECOND * SECOND, 0, {}
        self.results = []
        self.step = Step("Racks", keyed(JobRacks(Site(), clock=lambda: self.now + lag * SECOND), "wake").fn)

    def send(self, second):
        part = self.records.take((self.records.arrival - self.start) // SECOND == second)
        parcel = Parcel.of(part, f"run/{second}", live=True)
        self.now = max(self.now, self.start)
        self.results += self.step.process(("rack-1", parcel.to_bytes()), parcel.first, self.cells)
        return parcel

    def run_until(self, second):
        while self.cells["timer"] and self.cells["timer"][0] <= self.start + second * SECOND:
            self.now = self.cells["timer"].pop()
            self.results += self.step.fire("rack-1", self.now, self.cells)


def test_a_busy_rack_moves_its_timer_without_writing_the_time():
    rack, timers, written = Rack(), set(), set()
    for second in range(10):
        rack.send(second)
        rack.run_until(second + 1)
        timers.update(rack.cells["timer"])
        written.update(rack.cells["due"])
    assert (len(timers), len(written)) == (10, 1)


def test_a_rack_that_waits_for_a_stalled_reader_is_woken_sooner_when_it_returns():
    rack = Rack()
    for second in range(10):
        rack.send(second)
    rack.run_until(14)
    assert rack.cells["timer"][0] > rack.start + 19 * SECOND
    parcel = rack.send(14)
    assert 0 <= rack.cells["timer"][0] - (parcel.first + 2 * SECOND) < 1000


@pytest.mark.parametrize("lag", [0, 20, 3600])
@pytest.mark.parametrize("seconds", [range(40), [*range(30, 40), *range(30)]], ids=["in order", "a partition is ahead"])
def test_shards_are_told_beforehand_of_all_evidence_that_is_held_back(seconds, lag):
    rack, delays, rows = Rack(lag), [], 0
    for second in seconds:
        rack.send(second)
    rack.run_until(200)
    for result, _ in rack.results:
        for released in (at for report in result.output.reports for at in report.released.tolist()):
            waits = [(released, released + SHORTEST_STEP), *delays]
            assert any(soonest <= released and result.fired <= latest + TICK for soonest, latest in waits)
            rows += 1
        delays += [result.delay] if result.delay else []
    assert rows > 20


def test_a_backlog_is_answered_at_the_first_wake():
    rack = Rack(lag=3600)
    for second in range(40):
        rack.send(second)
    rack.run_until(61)
    assert len(rack.results) == 40 + 1  # each parcel tells the shards to wait
    assert rack.results[-1][0].output.counts["observations"] > 100
