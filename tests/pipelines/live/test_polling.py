"""The job's pace, under a watermark that is rounded down to whole seconds as it is on Flink."""

import numpy as np
import pytest

from rackloc.locator.data.records import Records
from rackloc.locator.ingest.intake import intake_of
from rackloc.pipelines.elements import Parcel
from rackloc.pipelines.live.consumer import BEAM_LAG, FLINK_WATERMARK_STEP, next_poll
from rackloc.pipelines.live.partition_clock import IN_TRANSIT
from rackloc.pipelines.stages.dispatches import Dispatch
from rackloc.pipelines.stages.keyed import keyed
from rackloc.pipelines.stages.racks import RackStream
from rackloc.pipelines.stages.stage import TICK
from rackloc.pipelines.stages.tags import TagStream
from rackloc.schemas.settings.site import Site
from tests.simulation.runner import Cell, Step
from tests.support import rows_of, simulated

SECOND = 1_000_000


@pytest.mark.parametrize(
    ("now", "keys", "on_flink", "expected"),
    [(10.1, 5, False, 10.25), (10.1, 60, False, 10.5), (10.5, 500, False, 11.5), (10.6, 5, True, 11.5)],
)
def test_the_next_poll(now, keys, on_flink, expected):
    assert next_poll(round(now * SECOND), keys, on_flink=on_flink) == expected * SECOND


def racks_of(site):
    return Step("Racks", keyed(RackStream(site), "wake", ahead=BEAM_LAG).fn)


def test_on_flink_a_window_is_answered_at_the_first_poll_after_it_closes():
    site, records = Site(), intake_of(simulated(observations=200, racks=1, reads=True), Site(), 0).records
    records = records.with_numbers(arrival=records.time + 20_000, position=np.arange(len(records)))
    step, cells, waits = racks_of(site), {"timer": Cell()}, []
    polled = int(records.time.min()) - 1
    for _ in range(15):
        before, polled = polled, next_poll(polled, 1, on_flink=True)
        if len(part := records.take((before < records.arrival) & (records.arrival <= polled))):
            step.process(("rack-1", Parcel.of(part, "", live=True).to_bytes()), 0, cells)
        watermark = (polled - IN_TRANSIT - BEAM_LAG) // FLINK_WATERMARK_STEP * FLINK_WATERMARK_STEP
        while cells["timer"] and cells["timer"][0] < watermark:
            results = step.fire("rack-1", cells["timer"].pop(), cells)
            rows = rows_of([table for result, _ in results for table in result.output.predictions])
            waits += [polled / SECOND - row["time"].timestamp() - site.window - site.reorder_delay for row in rows]
    assert len(waits) > 50
    assert set(waits) == {0.5}


def test_a_wake_that_is_due_at_once_is_not_lost_by_setting_the_clock_back():
    parcel = Parcel(0, 0, "", Records.empty().to_bytes()).to_bytes()
    racks_of(Site(reorder_delay=0)).process(("rack-1", parcel), 0, cells := {})
    assert cells["due"].read() > 0


@pytest.mark.parametrize(("first", "due"), [(101.3, 105 * SECOND - 2 * TICK), (108.3, 110 * SECOND)])
def test_a_shard_waits_for_the_next_watermark_but_never_beyond_its_save_point(first, due):
    stage = TagStream(Site(window=1, reorder_delay=2), snapshot_interval=10, watermark_step=FLINK_WATERMARK_STEP)
    assert stage.timer_for(Dispatch(round(first * SECOND), [], []).to_bytes()) == due
