"""The job's stage of racks, driven by hand as Beam would drive it."""

import numpy as np
import pytest

from rackloc.locator.ingest.intake import intake_of
from rackloc.pipelines.elements import Parcel
from rackloc.pipelines.stages.racks import JobRacks
from rackloc.pipelines.stages.stage import step_for
from rackloc.schemas.settings.site import Site
from tests.support import rows_of, simulated

SECOND = 1_000_000


def driven(*, forgetful):
    """Thirty wakes, a second apart. A forgetful worker has nothing but Beam's state at each."""
    records = intake_of(simulated(observations=600, racks=1, reads=True), Site(), 0).records
    records = records.with_numbers(arrival=records.time, position=np.arange(len(records)))
    start, stage, inbox, state, outcomes = int(records.time.min()), None, [], None, []
    for poll in range(30):
        fired = start + poll * SECOND + SECOND // 2
        part = records.take((records.arrival - start) // SECOND == poll)
        inbox.append(Parcel.of(part, f"run/{poll}", live=True).to_bytes())
        stage = JobRacks(Site(), None, 10.0) if forgetful or not stage else stage
        stage.clock = lambda now=fired: now
        outcomes.append(done := stage.on_timer("rack-1", inbox, state, fired))
        inbox, state = [*(inbox if done.appends else ()), *done.inbox], done.state or state
    return outcomes, [result for done in outcomes for result in done.results]


def test_the_state_is_written_only_at_first_and_with_each_snapshot():
    outcomes, results = driven(forgetful=False)
    assert [number for number, done in enumerate(outcomes) if done.state] == [0, 10, 21]
    assert {number: result.tickets for number, result in enumerate(results) if result.snapshot} == {
        10: [f"run/{poll}" for poll in range(10)],
        21: [f"run/{poll}" for poll in range(10, 21)],
    }


def test_a_new_worker_catches_up_from_the_inbox_and_repeats_nothing():
    (_, kept), (_, rebuilt) = driven(forgetful=False), driven(forgetful=True)
    assert sum(len(table) for result in kept for table in result.output.predictions) > 100
    for one, other in zip(kept, rebuilt, strict=True):
        assert rows_of(one.output.predictions) == rows_of(other.output.predictions)
        assert one.snapshot == other.snapshot


@pytest.mark.parametrize(("lag", "step"), [(0, 0.25), (2.9, 0.25), (3, 3), (20, 20), (3600, 60)])
def test_a_stage_that_is_behind_next_wakes_at_the_present(lag, step):
    assert step_for(round(lag * SECOND)) == step * SECOND
