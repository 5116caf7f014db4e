import secrets

import apache_beam as beam
from apache_beam.metrics.metric import MetricsFilter
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from rackloc.locator.answers.history import Tail
from rackloc.locator.rack.output import Output
from rackloc.pipelines.elements import Result
from rackloc.pipelines.kafka.cluster import Cluster, tail
from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.live.folder import Job
from rackloc.pipelines.live.sink import Send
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
    assert Tail(str(tmp_path), "places").read()["tag"].to_pylist() == ["cart", "crate"]
