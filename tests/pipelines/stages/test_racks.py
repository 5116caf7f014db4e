"""The job's stage of racks, driven by hand as Beam would drive it."""

import numpy as np
import pytest

from rackloc.locator.ingest.intake import intake_of
from rackloc.locator.rack.locator import Locator
from rackloc.locator.storage.layout import snapshot_name
from rackloc.locator.storage.snapshots import Models
from rackloc.pipelines.elements import Parcel
from rackloc.pipelines.stages import racks
from rackloc.pipelines.stages.racks import JobRacks, RackStream
from rackloc.pipelines.stages.stage import SHORTEST_STEP, step_for
from rackloc.schemas.settings.site import Site
from tests.support import read, rows_of, simulated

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


def parcel(*seconds, ticket="run/1", **more):
    """Reads that arrive as they happen."""
    records = intake_of([read(second, **more) for second in seconds], Site(), 0).records
    return Parcel.of(records.with_numbers(arrival=records.time, position=records.time), ticket, live=True)


def test_a_parcel_that_straddles_the_timer_is_cut_and_its_ticket_waits_for_the_rest():
    whole = parcel(0, 1, 30, 31)
    done = RackStream(Site(), snapshot_interval=0).on_timer("dock", [whole.to_bytes()], None, whole.first + 10 * SECOND)
    (result,), (rest,) = done.results, map(Parcel.from_bytes, done.inbox)
    assert (result.output.counts["used"], result.tickets, bool(result.snapshot)) == (2, [], True)
    assert (rest.first, rest.ticket, len(rest.records())) == (whole.first + 30 * SECOND, "run/1", 2)
    assert done.next_timer == whole.first + 12 * SECOND  # no later than the rest could be due


def test_a_timer_comes_after_the_whole_of_a_parcel_and_timers_are_a_step_apart():
    stage, long = RackStream(Site(reorder_delay=0)), parcel(0, 30)
    assert stage.timer_for(long.to_bytes()) == long.last + 1
    assert stage.on_timer("dock", [long.to_bytes()], None, long.last).next_timer == long.last + SHORTEST_STEP


def test_in_a_backlog_the_next_timer_waits_for_a_partition_that_is_far_ahead():
    now, ahead = parcel(0), parcel(20, 500)
    stage = JobRacks(Site(), clock=lambda: now.first + 3600 * SECOND)
    done = stage.on_timer("dock", [now.to_bytes(), ahead.to_bytes()], None, now.first + 10 * SECOND)
    assert done.next_timer == ahead.last + 1


def test_a_long_inbox_is_replaced_by_the_state(monkeypatch):
    monkeypatch.setattr(racks, "_LONGEST_LOG", 0)
    outcomes, _ = driven(forgetful=False)
    assert all(done.state for done in outcomes)


def test_a_rack_is_not_decoded_again_while_its_worker_lives(monkeypatch):
    monkeypatch.delattr(Locator, "from_bytes")
    driven(forgetful=False)


def test_a_rack_that_has_learned_nothing_expires_and_leaves_no_state():
    stage, first = JobRacks(Site(limits={"idle_rack": 60}), clock=lambda: 0), parcel(0)
    idle = stage.on_timer("dock", [first.to_bytes()], None, first.first + 10 * SECOND)
    assert (idle.is_alarm, idle.results[0].tickets, idle.results[0].expired) == (True, ["run/1"], False)
    gone = stage.on_timer("dock", [], idle.state, idle.next_timer)
    assert (gone.state, gone.next_timer, gone.results[0].expired, stage._cache) == (b"", 0, True, {})


@pytest.mark.parametrize(("stage", "revision"), [(JobRacks, 901), (RackStream, 7)])
def test_only_the_job_that_owns_a_folder_goes_on_from_its_place_in_the_stream(stage, revision, tmp_path):
    saved = Locator("dock", Site())
    saved.revision, saved.counts["used"] = 900, 5
    (tmp_path / snapshot_name("dock")).write_bytes(saved.to_bytes())
    opened = Locator.from_bytes(stage(Site(), Models(str(tmp_path), Site())).on_timer("dock", [], None, 7).state)
    assert (opened.counts["used"], opened.revision) == (5, revision)


def test_a_replayed_rack_gives_its_output_and_sums_up_only_this_run(tmp_path):
    def replayed(models, *seconds):
        return list(racks.RackReplay(Site(), models).on_timer("dock", [parcel(*seconds).to_bytes()], None, 0).results)

    (tmp_path / snapshot_name("dock")).write_bytes(replayed(None, 0, 1, 2)[-1].snapshot)
    *outputs, last = replayed(Models(str(tmp_path), Site()), 10, 11)
    assert len(rows_of([table for result in outputs for table in result.output.predictions])) == 2
    assert last.summary["used"] == 2
