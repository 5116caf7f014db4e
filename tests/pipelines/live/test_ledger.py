import pytest
from apache_beam.utils.timestamp import Timestamp

from rackloc.pipelines.elements import Result
from rackloc.pipelines.kafka.cluster import Cluster
from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.live.folder import Job, JobFolder
from rackloc.pipelines.live.ledger import Receipt, bypass_shards, safe_polls
from rackloc.pipelines.live.sink import Deliver
from rackloc.schemas.errors import InputError, RacklocError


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
