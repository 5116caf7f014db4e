import secrets
from collections import Counter

import apache_beam as beam
import pytest
from apache_beam.metrics.metric import MetricsFilter
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from rackloc.locator import localize
from rackloc.locator.history.store import Store
from rackloc.locator.rack.locator import Locator
from rackloc.locator.rack.output import Output
from rackloc.pipelines.elements import Result
from rackloc.pipelines.kafka.cluster import Cluster, tail
from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.live import sink
from rackloc.pipelines.live.folder import Job, JobFolder
from rackloc.pipelines.live.sink import Deliver, Send
from rackloc.schemas.errors import RacklocError
from rackloc.schemas.settings.site import Site
from tests.simulation.runner import Step
from tests.support import read
from tests.web.server.servers import change, rows


def test_a_message_too_large_for_its_topic_is_counted_and_still_in_the_history(broker, tmp_path):
    job = Job(Cluster(broker.bootstrap_servers), Topics.named(f"test-{secrets.token_hex(4)}"), "group")
    broker.create_topic(job.topics.places, 1, **{"max.message.bytes": 1000})
    places = rows("places", change(0, "cart", "dock"), change(0, "crate", secrets.token_hex(2000)))
    pipeline = beam.Pipeline(FnApiRunner())
    results = pipeline | beam.Create([Result("00", Output(places=[places]), of_shard=True)])
    results | beam.ParDo(Send(str(tmp_path), job, "json"))
    counters = pipeline.run().metrics().query(MetricsFilter().with_name("too_large"))["counters"]
    assert [counter.committed for counter in counters] == [1]
    assert [message.key for message in tail(job.cluster, job.topics.places, follow=False)] == [b"cart"]
    assert [row["tag"] for row in Store(tmp_path / "history.sqlite").after("places", 0).rows] == ["cart", "crate"]


class Kafka:
    """In place of the sender. It has stored what was flushed."""

    def __init__(self):
        self.sent, self.stored, self.too_large, self.is_down, self.is_closed = [], [], [], False, False

    def send(self, topic, key, values):
        self.sent += [(topic, key) for _ in values]

    def flush(self):
        if self.is_down:
            raise KeyboardInterrupt
        self.stored = list(self.sent)
        return self.too_large

    def close(self):
        self.is_closed = True


@pytest.fixture
def kafka(monkeypatch):
    kafka = Kafka()
    monkeypatch.setattr(sink, "Sender", lambda _: kafka)
    return kafka


@pytest.fixture
def job(tmp_path):
    JobFolder(str(tmp_path)).hand_to(job := Job(Cluster("127.0.0.1:9092"), Topics.named("x"), "group"))
    return job


def bundle(step, *results):
    return step.bundle([(result, 5) for result in results])


def shard_result():
    return Result("00", Output(places=[rows("places", change(0, "cart", "dock"))]), b"shard", of_shard=True)


def test_a_shard_is_saved_and_its_rows_are_in_the_history_only_once_kafka_has_them(kafka, job, tmp_path):
    step, kafka.is_down = Step("Send", Send(str(tmp_path), job, "json")).started(), True
    with pytest.raises(KeyboardInterrupt):
        bundle(step, shard_result())
    assert [path.name for path in tmp_path.iterdir()] == ["job.json"]
    kafka.is_down, kafka.sent = False, []
    assert bundle(step, shard_result()) == bundle(step) == []
    assert (kafka.stored, (tmp_path / "models/00.tags").read_bytes()) == ([("x.places", b"cart")], b"shard")
    assert [row["tag"] for row in Store(tmp_path / "history.sqlite").after("places", 0).rows] == ["cart"]
    step.fn.teardown()
    assert kafka.is_closed


def test_a_shard_is_not_saved_unless_the_history_has_its_rows(kafka, job, tmp_path):
    (tmp_path / "history.sqlite").mkdir()
    with pytest.raises(RacklocError, match="cannot use"):
        bundle(Step("Send", Send(str(tmp_path), job, "json")).started(), shard_result())
    assert not (tmp_path / "models").exists()


def test_a_racks_snapshot_goes_on_unsaved_and_without_the_rows_that_were_sent(kafka, job, tmp_path, caplog):
    output = Output([localize([read(0)]).predictions])
    ((passed, at),) = bundle(Step("Send", Send(str(tmp_path), job, "json")).started(), Result("dock", output, b"rack"))
    assert (passed.snapshot, passed.output.predictions, at) == (b"rack", [], 5)
    assert (kafka.stored, (tmp_path / "models").exists()) == ([("x.predictions", b"dock")], False)
    assert "The rack dock has heard no reference tag yet" in caplog.text


@pytest.mark.parametrize(("rejected", "sent"), [(0, 0), (10_000, 1)])
def test_a_large_bundle_is_sent_as_it_goes_and_only_once(rejected, sent, kafka, job, tmp_path):
    step, result = Step("Send", Send(str(tmp_path), job, "json")).started(), shard_result()
    result.output.counts = Counter(observations=10_000, rejected=rejected)
    step.fn.start_bundle()
    step.process(result, 5)
    assert len(kafka.sent) == sent
    list(step.fn.finish_bundle())
    assert len(kafka.stored) == 1


def test_what_is_left_out_is_counted(kafka, job, tmp_path):
    kafka.too_large, pipeline = ["one", "two"], beam.Pipeline(FnApiRunner())
    pipeline | beam.Create([shard_result()]) | beam.ParDo(Send(str(tmp_path), job, "json"))
    counters = pipeline.run().metrics().query(MetricsFilter().with_name("too_large"))["counters"]
    assert [counter.committed for counter in counters] == [2]


def rack_result(revision, **more):
    locator = Locator("dock", Site())
    locator.revision = revision
    return Result("dock", snapshot=locator.to_bytes(), tickets=["run/1"], **more)


def test_after_a_return_to_a_checkpoint_an_older_snapshot_gives_its_receipt_but_is_not_saved(job, tmp_path):
    path = tmp_path / "models/dock.rackloc"
    bundle(Step("Deliver", Deliver(str(tmp_path), job)).started(), rack_result(900))
    restarted = Step("Deliver", Deliver(str(tmp_path), job)).started()
    for revision, saved in ((500, 900), (600, 900), (950, 950)):
        assert bundle(restarted, rack_result(revision)) == [(("run", b"run/1 -1 "), 5)]
        assert Locator.from_bytes(path.read_bytes()).revision == saved


def test_an_expired_racks_snapshot_is_removed(job, tmp_path):
    step = Step("Deliver", Deliver(str(tmp_path), job)).started()
    bundle(step, rack_result(1))
    assert step.fn.caught_up == {"dock"}
    bundle(step, rack_result(2), rack_result(3, expired=True))
    assert (list((tmp_path / "models").iterdir()), step.fn.caught_up) == ([], set())


def test_a_job_that_has_lost_its_folder_saves_no_snapshot(job, tmp_path):
    JobFolder(str(tmp_path)).hand_to(Job(job.cluster, job.topics, job.group))
    with pytest.raises(RacklocError, match="another job has taken over"):
        bundle(Step("Deliver", Deliver(str(tmp_path), job)).started(), rack_result(1))
    assert not (tmp_path / "models").exists()
