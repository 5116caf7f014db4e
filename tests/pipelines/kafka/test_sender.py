"""Writing through outages, and to topics with small limits."""

import contextlib
import os
import secrets
import signal
import threading
import time

import pytest
from kafka.admin import ConfigResource

from rackloc.pipelines import stopping
from rackloc.pipelines.kafka.cluster import Cluster, create_missing, tail
from rackloc.pipelines.kafka.sender import Sender
from rackloc.schemas.errors import RacklocError
from tests.pipelines.live.jobs import LiveJob, expected_from
from tests.support import rackloc, read, write_csv

IMPATIENT = {
    f"RACKLOC_KAFKA_{name}_MS": "1000"
    for name in ("BOOTSTRAP_TIMEOUT", "REQUEST_TIMEOUT", "DELIVERY_TIMEOUT", "MAX_BLOCK")
}
KEYS = (b"dock", b"press", b"store")


def numbered(start, stop, size=60):
    return [b"%0*d" % (size, number) for number in range(start, stop)]


def new_topic(broker, **settings):
    broker.create_topic(name := f"test-{secrets.token_hex(4)}", 3, **settings)
    return name


def stored(broker, topic):
    by_key = {}
    for message in tail(Cluster(broker.bootstrap_servers), topic, follow=False):
        by_key.setdefault(message.key, []).append(message.value)
    return by_key


def first_copies(by_key):
    return {key: list(dict.fromkeys(values)) for key, values in by_key.items()}


def told(caplog):
    return [record.getMessage() for record in caplog.records if record.name.startswith("rackloc")]


def set_limit(broker, topic, size):
    with Cluster(broker.bootstrap_servers).administering() as admin:
        admin.alter_configs([ConfigResource("TOPIC", topic, {"max.message.bytes": str(size)})])
    time.sleep(0.5)  # the broker applies it a moment after the controller


@contextlib.contextmanager
def frozen(broker):
    """The broker's connections stay open, and nothing is answered."""
    pid = int((broker.folder / "broker.pid").read_text().split()[0])
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


@pytest.fixture
def sender(broker):
    with contextlib.closing(Sender(Cluster(broker.bootstrap_servers))) as sender:
        yield sender


@pytest.fixture
def impatient(monkeypatch):
    for name, value in IMPATIENT.items():
        monkeypatch.setenv(name, value)


def test_an_outage_longer_than_every_time_out_is_waited_out(broker, sender, impatient, caplog):
    known, unknown = new_topic(broker), new_topic(broker)
    latecomer = Sender(sender.cluster)
    for key in KEYS:
        sender.send(known, key, numbered(0, 100))
    sender.flush()
    broker.kill()
    (restart := threading.Timer(3, broker.start)).start()
    late = threading.Thread(target=lambda: (latecomer.send(unknown, b"late", numbered(0, 9)), latecomer.flush()))
    late.start()
    for key in KEYS:
        sender.send(known, key, numbered(100, 6000))
        sender.send(unknown, key, numbered(0, 10))
    sender.flush()
    restart.join()
    late.join()
    latecomer.close()
    assert first_copies(stored(broker, known)) == dict.fromkeys(KEYS, numbered(0, 6000))
    assert first_copies(stored(broker, unknown)) == dict.fromkeys(KEYS, numbered(0, 10)) | {b"late": numbered(0, 9)}
    assert sorted(message[:12] for message in told(caplog)) == 2 * ["Cannot write"] + 2 * ["Writing to t"]


def test_a_short_outage_repeats_nothing(broker, sender, monkeypatch):
    monkeypatch.setenv("RACKLOC_KAFKA_REQUEST_TIMEOUT_MS", "1000")
    topic = new_topic(broker)
    sender.send(topic, b"dock", numbered(0, 10))
    sender.flush()
    with frozen(broker):
        sender.send(topic, b"dock", numbered(10, 6000))
        time.sleep(2)
    sender.flush()
    assert stored(broker, topic) == {b"dock": numbered(0, 6000)}


def test_a_stop_ends_the_wait(broker, sender, impatient, monkeypatch):
    monkeypatch.setattr(stopping, "REQUESTED", threading.Event())
    threading.Timer(1.5, stopping.REQUESTED.set).start()
    sender.send("deleted", b"dock", [b"kept waiting"])
    with pytest.raises(KeyboardInterrupt):
        sender.flush()


def test_a_job_waits_for_its_output_topic_and_one_ctrl_c_stops_it(broker, log, whole, tmp_path):
    with LiveJob(broker, tmp_path) as job:
        job.start(environment=IMPATIENT)
        with job.cluster.administering() as admin:
            admin.delete_topics([f"{job.prefix}.predictions"])
        job.publish(log)
        job.wait_until(lambda: f"Cannot write to {job.prefix}.predictions" in job.log.read_text(), "the warning")
        assert job.stop() == 0
        assert (job.log.read_text().count("Cannot write"), "Traceback" in job.log.read_text()) == (1, False)
        broker.create_topic(f"{job.prefix}.predictions", 2, max_message_bytes=5000)
        expected = expected_from(whole)
        assert job.start().wait_for(len(expected)) == expected


def test_a_limit_may_change_at_any_time(broker, sender, caplog):
    topic = new_topic(broker, max_message_bytes=20_000)
    for turn, limit in enumerate([1500, 1 << 20, 300]):
        for key in KEYS:
            sender.send(topic, key, numbered(400 * turn, 400 * turn + 400))
        set_limit(broker, topic, limit)
    sender.send(topic, b"last", numbered(0, 20))
    sender.flush()
    assert stored(broker, topic) == dict.fromkeys(KEYS, numbered(0, 1200)) | {b"last": numbered(0, 20)}
    assert (told(caplog), sender.left_out) == ([], {})


@pytest.mark.parametrize(("size", "remedy"), [(3000, "the topic's max.message.bytes"), (2 << 20, "max_request_size")])
def test_only_what_can_never_fit_is_left_out(size, remedy, broker, sender, caplog):
    topic = new_topic(broker, max_message_bytes=2000)
    for start in range(0, 900, 300):
        sender.send(topic, b"dock", [*numbered(start, start + 300), bytes(size - start)])
    sender.flush()
    assert (stored(broker, topic), sender.left_out) == ({b"dock": numbered(0, 900)}, {topic: 3})
    assert told(caplog)[0].startswith(f"A message of {size + 4:,} bytes with the key dock is too large for {topic}")
    assert (len(told(caplog)), f"Raise {remedy}" in told(caplog)[0]) == (1, True)
    set_limit(broker, topic, 4000)
    sender.send(topic, b"dock", [bytes(3000)])
    sender.flush()
    assert stored(broker, topic)[b"dock"][-1] == bytes(3000)


def test_a_refusal_that_waiting_cannot_cure_is_an_error(broker, sender):
    with sender.cluster.administering() as admin:
        (topic,) = create_missing(admin, [f"test-{secrets.token_hex(4)}"], 1, {"cleanup.policy": "compact"})
    sender.send(topic, None, [b"no key"])
    with pytest.raises(RacklocError, match=rf"could not write to {topic} .*without key"):
        sender.flush()


def test_publish_sends_all_that_fits_and_then_fails(broker, tmp_path):
    topic = new_topic(broker, max_message_bytes=250)
    log = write_csv(tmp_path / "log.csv", [read(n, tag="long-" * 40 if n == 7 else "t") for n in range(100)])
    result = rackloc("publish", log, "--bootstrap-servers", broker.bootstrap_servers, "--input-topic", topic)
    assert (result.exit_code, len(stored(broker, topic)[b"dock"])) == (1, 99)
    assert "Published 99 records" in result.stdout
    assert f"1 record not sent: too large for {topic}" in result.stderr
