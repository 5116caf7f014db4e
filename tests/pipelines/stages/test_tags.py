"""A shard's timers, driven by hand with a real rack's evidence."""

from functools import cache

import numpy as np
import pytest

from rackloc.locator.fusion.reports import SHARDS
from rackloc.locator.fusion.shard import Shard
from rackloc.locator.ingest.intake import intake_of
from rackloc.locator.rack.locator import Locator
from rackloc.locator.storage.layout import shard_name
from rackloc.locator.storage.snapshots import Models
from rackloc.pipelines.elements import Delay
from rackloc.pipelines.stages.dispatches import Dispatch
from rackloc.pipelines.stages.stage import SHORTEST_STEP, TICK
from rackloc.pipelines.stages.tags import JobTags, TagStream
from rackloc.schemas.settings.site import Site
from tests.support import simulated

SECOND = 1_000_000
SITE = Site(window=1, reorder_delay=2)
FUSED = 3 * SECOND + SHORTEST_STEP + 2 * TICK  # after its release: the hold, and the time in transit


@cache
def evidence():
    records = intake_of(simulated(observations=600, racks=1, reads=True), SITE, 0).records
    output = Locator("rack-1", SITE).receive(records.with_numbers(arrival=records.time), int(records.time.max()))
    return output.reports[-1]


def dispatch(second, delays=()):
    """One row, which its rack released and sent at this second."""
    report = evidence().take(np.array([0]))._replace(released=np.array([second * SECOND]))
    return Dispatch(second * SECOND, [(second * SECOND, report.to_bytes())], list(delays)).to_bytes()


class Driven:
    def __init__(self, stage, *inbox):
        self.stage, self.inbox, self.state = stage, list(inbox), None

    def fire(self, at):
        """Returns whether evidence still waits in the shard, whether the shard was saved, and the next timer."""
        done = self.stage.on_timer("00", self.inbox, self.state, round(at))
        self.inbox, self.state, (result,) = list(done.inbox), done.state, done.results
        return Shard.from_bytes(self.state, SITE).deadline is not None, result.snapshot is not None, done.next_timer


def test_evidence_waits_for_other_racks_and_the_shard_is_saved_once_it_is_idle():
    shard = Driven(TagStream(SITE, snapshot_interval=10), dispatch(101))
    assert shard.stage.timer_for(dispatch(101)) == 104 * SECOND
    assert shard.fire(104 * SECOND) == (True, False, 101 * SECOND + FUSED)
    assert shard.fire(101 * SECOND + FUSED) == (False, True, 0)
    assert shard.inbox == []


def test_timers_are_at_least_a_step_apart():
    shard = Driven(TagStream(SITE, snapshot_interval=10), dispatch(101))
    assert shard.fire(101 * SECOND + FUSED - 1) == (True, False, 101 * SECOND + FUSED - 1 + SHORTEST_STEP)


def test_waiting_evidence_is_saved_by_the_end_of_its_interval():
    shard = Driven(TagStream(SITE, snapshot_interval=10), dispatch(108))
    assert shard.fire(109 * SECOND) == (True, False, 110 * SECOND)
    assert shard.fire(110 * SECOND) == (True, True, 108 * SECOND + FUSED)
    assert shard.fire(110.5 * SECOND) == (True, False, 108 * SECOND + FUSED)


@pytest.mark.parametrize(("second", "timer"), [(112, 115), (119, 120)])
def test_a_report_from_after_the_timer_stays_in_the_inbox_until_it_is_due_or_must_be_saved(second, timer):
    shard = Driven(TagStream(SITE, snapshot_interval=10), dispatch(101), dispatch(second))
    assert shard.fire(110 * SECOND) == (False, True, timer * SECOND)
    assert Dispatch.from_bytes(*shard.inbox).reports == Dispatch.from_bytes(dispatch(second)).reports


@pytest.mark.parametrize(("start", "waits"), [(104, True), (105, False)])
def test_evidence_waits_for_a_rack_whose_announced_delay_began_before_it_was_due(start, waits):
    shard = Driven(TagStream(SITE, snapshot_interval=100), dispatch(101, [Delay(start * SECOND, 130 * SECOND)]))
    assert shard.fire(110 * SECOND) == ((True, False, 130 * SECOND + 2 * TICK) if waits else (False, True, 0))
    assert Dispatch.from_bytes(*shard.inbox).delays == [(start * SECOND, 130 * SECOND)]
    assert shard.fire(130 * SECOND)[0] == waits
    assert shard.fire(130 * SECOND + 2 * TICK) == (False, True, 0)


@pytest.mark.parametrize(("now", "timer"), [(105, 104), (123, 121)])
def test_the_jobs_shards_take_longer_steps_only_when_they_are_behind_the_racks(now, timer):
    stage = JobTags(SITE, snapshot_interval=100, clock=lambda: now * SECOND)
    assert stage.timer_for(dispatch(101)) == timer * SECOND


def test_a_new_job_forgets_how_far_the_earlier_one_had_got(tmp_path):
    stage = TagStream(SITE, folder_of(tmp_path, shard_at(500)))
    assert Shard.from_bytes(stage.on_timer("00", [], None, 7).state).reached == 7


def shard_at(reached, *renames):
    shard = Shard(SITE)
    shard.reached = reached
    for each in renames:
        shard.rename(each)
    return shard.to_bytes()


def folder_of(path, snapshot):
    for name in SHARDS:
        (path / shard_name(name)).write_bytes(snapshot)
    return Models(str(path), SITE)


@pytest.mark.parametrize(("in_state", "in_folder"), [(500, 900), (900, 500)])
def test_the_later_copy_wins_and_has_the_folders_corrections(in_state, in_folder, tmp_path):
    stage = JobTags(SITE, folder_of(tmp_path, shard_at(in_folder, {"a": "b"}, {"b": "c"})))
    shard = Shard.from_bytes(stage.on_timer("00", [], shard_at(in_state, {"a": "b"}), 7).state)
    assert (shard.reached, shard.renames) == (900, [{"a": "b"}, {"b": "c"}])


def test_a_shard_is_decoded_again_only_when_its_state_has_changed(tmp_path, monkeypatch):
    stage = JobTags(SITE, folder_of(tmp_path, shard_at(0)))
    state = stage.on_timer("00", [], None, 7).state
    with monkeypatch.context() as patch:
        patch.delattr(Shard, "from_bytes")
        stage.on_timer("00", [], state, 8)
    assert Shard.from_bytes(stage.on_timer("00", [], shard_at(900), 9).state).reached == 900
