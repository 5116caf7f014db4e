"""The tracker and the health monitor behind the real model, on simulated racks."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from rackloc.formats.decoding.memory import decode_rows
from rackloc.locator.data.records import Records
from rackloc.locator.rack.locator import Locator
from rackloc.model.simulator import Simulation
from rackloc.schemas.settings.site import Site
from rackloc.schemas.tables import EVENTS, HEALTH, PREDICTIONS

EMPTY = {"predictions": PREDICTIONS.empty_table(), "events": EVENTS.empty_table(), "health": HEALTH.empty_table()}


def replayed(table):
    """The predictions, events and health rows of the table's one rack."""
    ((rack, records),) = Records.from_table(decode_rows(table, Site()).observations).by_rack()
    outputs = list(Locator(rack, Site()).replay([(0, lambda: records)]))
    return [
        pa.concat_tables([empty, *(part for output in outputs for part in getattr(output, name))]).to_pandas()
        for name, empty in EMPTY.items()
    ]


def simulated(**fields):
    return pa.concat_tables(Simulation(**fields).tables())


def changes(rows, column):
    return sum((own.values[1:] != own.values[:-1]).sum() for _, own in rows.groupby("tag")[column])


def test_events_are_about_as_many_as_the_true_moves():
    predictions, events, _ = replayed(simulated(observations=20_000, assets=6))
    assets = predictions[predictions["location"].isna()]
    assert changes(assets, "predicted") > 4 * changes(assets, "truth")
    assert Counter(events["kind"])["moved"] == pytest.approx(changes(assets, "truth"), rel=0.4)


@pytest.mark.parametrize("fields", [{}, {"locations": 12, "antennas": 6}], ids=str)
def test_a_healthy_rack_gives_a_status_a_minute_and_no_alarm(fields):
    predictions, _, health = replayed(simulated(observations=40_000, **fields))
    assert set(health["kind"]) == {"status"}
    assert len(health) == predictions["time"].dt.floor("min").nunique()


def test_an_antenna_that_steps_gives_one_alarm():
    _, _, health = replayed(simulated(observations=40_000, step_at=3000))
    assert health.dropna(subset="state")[["kind", "state"]].values.tolist() == [["changed_antenna", "raised"]]


def test_a_reference_tag_carried_to_another_place_is_named():
    table = simulated(observations=4000)
    rows = table.to_pandas()
    signals = [name for name in rows if name.startswith("rss_")]
    late = rows["time"] >= rows["time"].min() + np.timedelta64(500, "s")
    moved, there = (rows.index[late & (rows["tag"] == tag)][:490] for tag in ("ref-1-1", "ref-1-4"))
    rows.loc[moved, signals] = rows.loc[there, signals].to_numpy()
    table = table.drop(signals)
    for name in signals:
        table = table.append_column(name, [rows[name].to_numpy()])
    _, _, health = replayed(table.slice(0, 3900))
    assert health.dropna(subset="state")[["kind", "subject", "state"]].values.tolist() == [
        ["moved_reference", "ref-1-1", "raised"]
    ]
