import apache_beam as beam
import numpy as np
import pandas as pd
import pytest
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.test_stream import TestStream as Stream

from rackloc.locator.rack.locator import Locator
from rackloc.pipelines import Localize
from tests.locator import crib
from tests.support import START, dataset, models, read, replayed, rows_of, saved, simulated, summary, write_csv

COLLECTED = {}


def collect(element, name):
    from tests.pipelines.test_localize import COLLECTED  # Beam runs a copy of this function

    COLLECTED[name].append(element)


def localize(source, *, streaming=False, **options):
    runner = BundleBasedDirectRunner() if streaming else FnApiRunner()
    pipeline = beam.Pipeline(runner, PipelineOptions([], streaming=streaming))
    located = source(pipeline) | Localize(**options)
    later = {name: getattr(located, name) for name in ("places", "alerts", "tag_health")}
    for name, output in (located._asdict() | later | {"tags": located.tag_snapshots}).items():
        COLLECTED[name] = []
        output | f"Collect {name}" >> beam.Map(collect, name)
    result = pipeline.run()
    result.wait_until_finish()
    counters = result.metrics().query(MetricsFilter().with_namespace("rackloc"))["counters"]
    return dict(COLLECTED), {counter.key.metric.name: counter.committed for counter in counters}


def created(*elements):
    return lambda pipeline: pipeline | beam.Create([(element,) for element in elements]) | beam.Map(lambda one: one[0])


def last_models(snapshots):
    locators = sorted((Locator.from_bytes(data) for _, data in snapshots), key=lambda locator: locator.revision)
    return {locator.rack: locator.model.to_bytes() for locator in locators}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, log = tmp_path_factory.mktemp("site"), simulated(observations=720, reads=True)
    return log, replayed(saved(log, folder / "log.parquet"), out=folder / "out")


def test_tables_batches_lists_and_dicts_in_any_order_equal_a_replay(site):
    log, expected = site
    log = log.take(np.random.default_rng(0).permutation(len(log)))

    def source(pipeline):
        tables = pipeline | "Tables" >> beam.Create([log[:1000], *log[1000:2000].to_batches()])
        rows = pipeline | "Rows" >> beam.Create([log[2030:].to_pylist(), *log[2000:2030].to_pylist()])
        return (tables, rows) | beam.Flatten()

    outputs, counters = localize(source)
    assert rows_of(outputs["predictions"]) == dataset(expected)
    assert rows_of(outputs["events"]) == dataset(expected, "events")
    assert rows_of(outputs["places"]) == dataset(expected, "places") != []
    assert last_models(outputs["snapshots"]) == models(expected)
    totals = summary(expected)
    assert (counters["records_in"], counters["learned"], counters["right"]) == (
        len(log),
        totals["learned"],
        totals["right"],
    )


def test_a_test_stream_equals_a_replay(site):
    log, expected = site
    seconds = log["time"].cast("int64").to_numpy() / 1e6
    arrivals = np.ceil(seconds + np.random.default_rng(1).uniform(0, 0.9, len(log)))
    stream = Stream()
    for arrival in np.unique(arrivals):
        stream.advance_watermark_to(arrival).add_elements([log.filter(arrivals == arrival)])
    outputs, _ = localize(lambda pipeline: pipeline | stream.advance_watermark_to_infinity(), streaming=True)
    assert rows_of(outputs["predictions"]) == dataset(expected)
    assert rows_of(outputs["events"]) == dataset(expected, "events")
    assert rows_of(outputs["places"]) == dataset(expected, "places") != []
    assert last_models(outputs["snapshots"]) == models(expected)


def test_bad_and_late_rows_go_to_the_rejected_output():
    start = START.timestamp()
    stream = Stream().advance_watermark_to(start).add_elements([read(0), read(0, rssi="loud")])
    stream.advance_watermark_to(start + 10).add_elements([read(0.5)]).advance_watermark_to_infinity()
    outputs, _ = localize(lambda pipeline: pipeline | stream, streaming=True)
    assert sorted(code for table in outputs["rejected"] for code in table["code"].to_pylist()) == ["bad_rssi", "late"]


def test_one_rack_never_affects_another(site):
    log, expected = site
    alone = log.filter(np.array(log["reader"]) == "rack-2")
    noise = [read(second, reader="rack-9", tag="ref-2-1", location="moon") for second in (0, 10**9)]
    outputs, _ = localize(created(alone, noise))
    of_rack = [
        [row for row in rows if row["rack"] == "rack-2"]
        for rows in (rows_of(outputs["predictions"]), dataset(expected))
    ]
    assert of_rack[0] == of_rack[1] != []


def test_its_snapshots_continue_a_later_pipeline(site, tmp_path):
    log, expected = site
    early = log["time"].cast("int64").to_numpy() < (START.timestamp() + 20) * 1e6
    for name, data in localize(created(log.filter(early)))[0]["snapshots"]:
        (tmp_path / name).write_bytes(data)
    outputs, counters = localize(created(log), models=tmp_path)
    assert last_models(outputs["snapshots"]) == models(expected)
    assert counters["late"] == counters["rejected"] == early.sum()


def test_a_register_gives_named_alerts_and_a_shard_its_alarms(tmp_path):
    reads = [crib.references(200), crib.stay("saw", "shelf", 0, 200, 3), crib.stay("saw", "cage", 1, 200, 3)]
    listing = "".join(f'references.ref-{name} = "{name}"\n' for name in crib.LOCATIONS)
    (site := tmp_path / "site.toml").write_text(listing + 'alerts = [{ name = "lost", unheard_for = 100 }]')
    assets = write_csv(tmp_path / "assets.csv", [{"tag": "saw", "name": "Saw"}, {"tag": "drill", "name": "Drill"}])
    localize(lambda pipeline: pipeline | beam.Create([crib.table(pd.concat(reads))]), site=site, assets=assets)
    assert crib.said(*COLLECTED["alerts"], "name", "state") == [("Drill", "raised")]
    assert crib.said(*COLLECTED["tag_health"], "kind", "subject") == [("duplicate_tag", "saw")]
