import json
import random

import numpy as np
import pyarrow as pa
import pytest

from rackloc.locator.check import sample as sampling
from rackloc.locator.check.examination import BRIEF, examine
from rackloc.locator.check.sample import Sample
from rackloc.locator.ingest.intake import intake_of
from rackloc.schemas.settings.site import Site
from tests.locator.check.sites import Corridor

CORRIDOR = Corridor(assets=10, seconds=50).as_gateways()
SITE = Site.model_validate({"references": CORRIDOR.references})


def content(records):
    return sorted(zip(records.time.tolist(), (records.words[tag] for tag in records.tag), strict=True))


@pytest.mark.parametrize("order", ["time", "tag", "reader", "rssi"])
def test_a_sample_is_bounded_and_the_same_however_the_log_is_sorted_or_split(order, monkeypatch):
    monkeypatch.setattr(sampling, "_ASSETS", 5)
    whole, merged = Sample(SITE, 480), Sample(SITE, 480)
    whole.add(intake_of(CORRIDOR.table(), SITE).records)
    records = intake_of(CORRIDOR.table().sort_by(order), SITE).records
    for file in np.array_split(np.arange(len(records)), 3):
        part = Sample(SITE, 480)
        for chunk in np.array_split(file, 7):
            part.add(records.take(chunk))
        merged.merge(Sample.from_bytes(part.to_bytes(), SITE))

    kept = content(merged.records())
    assert kept == content(whole.records())
    assert len(kept) == 480 + 5 * 16
    assert kept[-1][0] - kept[0][0] == 9_000_000  # 12 tags on 4 gateways for 10 s
    assert merged.cut_short(references=True) == set(CORRIDOR.references)
    assert {last - first for spans in merged.spans.values() for first, last in spans.values()} == {49_000_000}


@pytest.mark.parametrize("seed", range(40))
def test_any_jumble_of_records_can_be_examined(seed):
    """A replay ends with this, so it must not fail on a log that could be replayed."""
    rng = random.Random(seed)

    def few(*values):
        return rng.sample(values, rng.randint(1, len(values)))

    choices = {"rack": few("a", "b", "c"), "tag": few("r", "s", "t", None), "location": few("x", "y", None)}
    choices |= {name: few(-50, -70.5, None) for name in ("rss_1", "rss_2")}
    times = few(*range(1_700_000_000, 1_700_000_200, 2), 1, 4_000_000_000)
    rows = [{name: rng.choice(values) for name, values in choices.items()} for _ in range(rng.choice([1, 5, 300]))]
    timed = [row | {"time": rng.choice(times)} for row in rows]
    reads = [row | {"antenna": rng.choice("12"), "rssi": -60, "tag": row["tag"] or "u"} for row in timed]
    site = Site.model_validate({"references": {"r": "x"}, "limits": {"antennas": rng.choice([1, 9])}})
    sample = Sample(site, rng.choice([3, 1000]))
    for part in few(rows, timed, reads):
        sample.add(intake_of(pa.Table.from_pylist(part), site).records)
    results = json.loads(json.dumps(examine(sample, BRIEF), allow_nan=False))
    assert (results["expected_accuracy"] is None) == ("cannot be estimated" in results["estimate"])
