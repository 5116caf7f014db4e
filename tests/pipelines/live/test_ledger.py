from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.utils.timestamp import Timestamp
from kafka.errors import KafkaTimeoutError

from rackloc.formats.decoding.memory import decode_rows
from rackloc.pipelines.elements import Result
from rackloc.pipelines.kafka.cluster import Cluster
from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.live.folder import Cursor, Job, JobFolder
from rackloc.pipelines.live.ledger import Ledger, Receipt, bypass_shards, note_for, safe_polls
from rackloc.pipelines.live.sink import Deliver
from rackloc.schemas.errors import InputError, RacklocError
from rackloc.schemas.settings.site import Site
from tests.simulation.runner import Step
from tests.support import read


def notice(poll, parcels):
    return Receipt(f"run/{poll}", parcels, b"note %d" % poll)


def saved(poll, parcels):
    return Receipt(f"run/{poll}", -parcels)


SCENARIOS = {
    "a poll with no parcels": ([notice(1, 0)], 1),
    "one rack is not yet saved": ([notice(1, 2), saved(1, 1)], 0),
    "all racks are saved": ([notice(1, 2), saved(1, 1), saved(1, 1)], 1),
    "snapshots come before the notice": ([saved(1, 2), notice(1, 2)], 1),
    "a later poll waits for an earlier one": ([notice(1, 1), notice(2, 1), saved(2, 1)], 0),
    "and for one not heard of": ([notice(2, 0)], 0),
    "then both are safe": ([notice(1, 1), notice(2, 1), saved(2, 1), saved(1, 1), notice(3, 1)], 2),
}


@pytest.mark.parametrize(("receipts", "expected"), SCENARIOS.values(), ids=SCENARIOS)
def test_a_poll_is_safe_once_it_and_all_before_it_are_saved(receipts, expected):
    assert safe_polls(receipts, 0)[:2] == (expected, [b"note %d" % (poll + 1) for poll in range(expected)])
    safe, kept = 0, []
    for receipt in receipts:
        safe, _, kept = safe_polls([*kept, Receipt.from_bytes(receipt.to_bytes())], safe)
    assert safe == expected


@pytest.mark.parametrize("receipt", [b"0a1b2c3d4e5f/7 3 a note \x00\xff", b"0a1b2c3d4e5f/7 -2 "])
def test_a_receipt_in_a_savepoint_of_version_1_reaches_the_ledger_unchanged(receipt, tmp_path):
    deliver = Deliver(str(tmp_path), Job(Cluster("127.0.0.1:9092"), Topics.named(), "group"))
    deliver.start_bundle()
    deliver.process(Result.from_bytes(bypass_shards("0a1b2c3d4e5f", receipt).to_bytes()), Timestamp(0))
    assert [each.value for each in deliver.finish_bundle()] == [("0a1b2c3d4e5f", receipt)]


def test_a_job_that_has_lost_its_folder_may_not_write(tmp_path):
    folder = JobFolder(str(tmp_path))
    old, new = (Job(Cluster("127.0.0.1:9092"), Topics.named(), "group") for _ in range(2))
    folder.hand_to(old)
    folder.hand_to(new)
    assert folder.job() == new
    with pytest.raises(RacklocError, match="another job has taken over"):
        folder.check_owner(old)


@pytest.mark.parametrize(
    ("text", "message"), [("{", "damaged"), ('{"format": 1}', "damaged"), ('{"format": 2}', "newer")]
)
def test_a_spoilt_position_is_refused_by_name(text, message, tmp_path):
    (tmp_path / "positions").mkdir()
    (tmp_path / "positions/0.json").write_text(text)
    with pytest.raises(InputError, match=rf"0\.json .*{message}"):
        JobFolder(str(tmp_path)).cursor(0)


class Committing:
    """The ledger's DoFn, with a consumer that only notes what it is asked."""

    def __init__(self, path, monkeypatch, archive=None):
        self.folder, self.job = JobFolder(str(path)), Job(Cluster("127.0.0.1:9092"), Topics.named(), "group")
        self.folder.hand_to(self.job)
        self.step, self.cells, self.group = Step("Ledger", Ledger(str(path), self.job, 10, archive)), {}, []
        self.consumer = SimpleNamespace(commit=self._commit, close=lambda: self.group.append("closed"))
        monkeypatch.setattr(Cluster, "consumer", lambda *_, **__: self.consumer)

    def _commit(self, offsets, timeout_ms):
        self.group.append({partition.partition: at.offset for partition, at in offsets.items()})

    def take(self, poll, parcels=0, at=0):
        note = note_for({2: Cursor(10 * poll, poll)}, [decode_rows([read(poll)], Site())])
        self.step.process(("run", Receipt(f"run/{poll}", parcels, note).to_bytes()), at, self.cells)

    def fire(self):
        self.step.fire("run", self.cells["timer"].pop(), self.cells)


def test_safe_offsets_are_saved_once_an_interval_and_shown_to_the_group(tmp_path, monkeypatch):
    ledger = Committing(tmp_path, monkeypatch)
    for poll, parcels in ((1, 0), (2, 0), (3, 1)):
        ledger.take(poll, parcels, at=poll)
    assert ledger.cells["timer"] == [10_000_001]
    ledger.fire()
    assert (ledger.folder.cursor(2), len(ledger.cells["receipts"])) == (Cursor(20, 2), 1)
    ledger.step.process(("run", saved(3, 1).to_bytes()), 0, ledger.cells)
    ledger.fire()
    ledger.step.fn.teardown()
    assert (ledger.group, ledger.cells["receipts"]) == ([{2: 20}, {2: 30}, "closed"], [])


@pytest.mark.parametrize("remote", [False, True])
def test_the_input_is_archived_before_its_offsets_are_saved(remote, tmp_path, monkeypatch):
    written = {}
    monkeypatch.setattr("rackloc.pipelines.stores.write", written.__setitem__)
    ledger = Committing(tmp_path, monkeypatch, "s3://plant/archive" if remote else str(tmp_path / "archive"))
    monkeypatch.setattr(JobFolder, "save_cursors", lambda *_: 1 / 0)
    ledger.take(1)
    ledger.take(2)
    with pytest.raises(ZeroDivisionError):
        ledger.fire()
    (data,) = written.values() if remote else [path.read_bytes() for path in tmp_path.glob("archive/*/reads-*")]
    assert len(pq.read_table(pa.BufferReader(data))) == 2


def test_a_group_that_cannot_be_told_is_only_warned_of(tmp_path, monkeypatch, caplog):
    def refuse(*_, **__):
        raise KafkaTimeoutError

    ledger = Committing(tmp_path, monkeypatch)
    ledger.consumer.commit = refuse
    ledger.take(1)
    ledger.fire()
    assert (ledger.folder.cursor(2).offset, "Could not commit offsets" in caplog.text) == (10, True)


def test_a_job_that_has_lost_its_folder_saves_no_offset(tmp_path, monkeypatch):
    ledger = Committing(tmp_path, monkeypatch)
    ledger.folder.hand_to(Job(ledger.job.cluster, ledger.job.topics, "group"))
    ledger.take(1)
    with pytest.raises(RacklocError, match="another job has taken over"):
        ledger.fire()
    assert ledger.folder.cursor(2) is None
