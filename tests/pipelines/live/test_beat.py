"""The job's pace, under a watermark that is rounded down to whole seconds as it is on Flink."""

import numpy as np
import pytest

from rackloc.locator.data.records import Records
from rackloc.locator.ingest.intake import intake_of
from rackloc.pipelines.elements import Parcel
from rackloc.pipelines.live.beat import FLINK_STRIDE, SETBACK, SetBack, next_beat
from rackloc.pipelines.live.watch import Watch
from rackloc.pipelines.stages.dispatches import Dispatch
from rackloc.pipelines.stages.pace import TICK
from rackloc.pipelines.stages.racks import RackStream
from rackloc.pipelines.stages.tags import TagStream
from rackloc.schemas.settings.site import Site
from tests.support import rows_of, simulated

SECOND = 1_000_000


@pytest.mark.parametrize(
    ("now", "keys", "on_flink", "beat"),
    [(10.1, 5, False, 10.25), (10.1, 60, False, 10.5), (10.5, 500, False, 11.5), (10.6, 5, True, 11.5)],
)
def test_the_next_look(now, keys, on_flink, beat):
    assert next_beat(round(now * SECOND), keys, on_flink=on_flink) == beat * SECOND


def test_on_flink_a_window_is_answered_at_the_first_look_after_it_closes():
    site, records = Site(), intake_of(simulated(observations=200, racks=1, reads=True), Site(), 0).records
    records = records.with_numbers(arrival=records.time + 20_000, position=np.arange(len(records)))
    stage, inbox, state, due, waits = SetBack(RackStream(site)), [], None, 0, []
    looked = int(records.time.min()) - 1
    for _ in range(15):
        before, looked = looked, next_beat(looked, 1, on_flink=True)
        if len(part := records.take((before < records.arrival) & (records.arrival <= looked))):
            inbox.append(data := Parcel.of(part, "", live=True).to_bytes())
            due = min(filter(None, (due, stage.due(data))))
        while 0 < due < (Watch.idle_until(looked) - SETBACK) // FLINK_STRIDE * FLINK_STRIDE:
            results, state, inbox, due, *_ = stage.wake("rack-1", inbox, state, due)
            rows = rows_of([table for result in results for table in result.output.predictions])
            waits += [looked / SECOND - row["time"].timestamp() - site.window - site.reorder_delay for row in rows]
    assert len(waits) > 50
    assert set(waits) == {0.5}


def test_a_wake_that_is_due_at_once_is_not_lost_by_setting_the_clock_back():
    parcel = Parcel(0, 0, "", Records.empty().to_bytes()).to_bytes()
    assert SetBack(RackStream(Site(reorder_delay=0))).due(parcel) > 0


@pytest.mark.parametrize(("first", "due"), [(101.3, 105 * SECOND - 2 * TICK), (108.3, 110 * SECOND)])
def test_a_shard_waits_for_the_next_watermark_but_never_beyond_its_save_point(first, due):
    stage = TagStream(Site(window=1, reorder_delay=2), snapshot_interval=10, stride=FLINK_STRIDE)
    assert stage.due(Dispatch(round(first * SECOND), [], []).to_bytes()) == due
