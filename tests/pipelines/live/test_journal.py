import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from rackloc.pipelines.live import journal as journals
from rackloc.pipelines.live.folder import Cursor, JobFolder
from rackloc.pipelines.live.journal import Journal, PartitionJournal, Stretch, Truncation, is_credible
from rackloc.schemas.errors import InputError

SECOND = 1_000_000


def opened(folder, share=0, shares=1):
    journal = Journal(folder, share, shares)
    journal.refresh()
    return journal


def written(folder, polls):
    """Each poll reads ten messages of partition 0, a second after the last."""
    journal = opened(folder)
    trail = journal.partitions[0] = PartitionJournal()
    for poll in range(1, polls + 1):
        trail.stretches.append(Stretch(10 * poll, poll * SECOND, (poll + 1) * SECOND, 0))
        journal.record(poll * SECOND, {0: 1})
        folder.save_cursors({0: Cursor(10 * poll - 5, poll * SECOND)})
    return journal


def test_it_stays_small_and_keeps_what_is_not_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(journals, "_MOST_LINES", 5)
    journal = written(folder := JobFolder(str(tmp_path)), 50)
    assert len(journal.path.read_bytes().splitlines()) <= 6
    trail = opened(folder, 0, 2).partitions[0]
    assert len(trail.stretches) == 2
    assert trail.arrivals(np.array([495, 499]), np.array([1, 99_000]), 0).tolist() == [50 * SECOND, 51 * SECOND]


def test_a_line_cut_short_by_a_crash_is_passed_over(tmp_path):
    path = written(folder := JobFolder(str(tmp_path)), 3).path
    path.write_bytes(path.read_bytes()[:-7])
    assert opened(folder).promised(0) == 2 * SECOND


def test_a_partition_added_later_is_held_to_its_shares_watermark(tmp_path):
    opened(folder := JobFolder(str(tmp_path)), 1, 2).record(7, {})
    assert [opened(folder).promised(number) for number in (4, 5)] == [0, 7]


@pytest.mark.parametrize(("line", "message"), [(b"{\n", r"\.jsonl:5 is damaged"), (b'{"format": 2}\n', "newer")])
def test_a_spoilt_journal_is_refused_by_name(line, message, tmp_path):
    journals.append(written(folder := JobFolder(str(tmp_path)), 3).path, line)
    with pytest.raises(InputError, match=message):
        journals.check(folder)


def test_a_stored_journal_opens(tmp_path):
    folder = JobFolder(shutil.copytree(Path(__file__).parents[2] / "formats/2/source", tmp_path / "job"))
    journal, saved, start = opened(folder), folder.cursor(0), 1_736_143_200 * SECOND
    trail = journal.partitions[0]
    assert (saved.offset, saved.truncations, trail.truncations, trail.epoch, trail.end_offset) == (
        12,
        1,
        [(10, 20)],
        4,
        15,
    )
    assert journal.promised(0) == start + 8_750_000
    assert trail.arrivals(np.array([saved.logical_offset]), np.array([start // 1000 + 8500]), 0) == start + 8_500_000


def test_a_decision_is_on_the_disk_when_record_returns_and_nothing_else_is_written(tmp_path, monkeypatch):
    journal, synced = written(JobFolder(str(tmp_path)), 1), []
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append(os.fstat(handle).st_size))
    journal.record(2 * SECOND, {})
    journal.record(2 * SECOND, {})
    journal.refresh()
    assert synced == [journal.path.stat().st_size]


def test_a_decision_that_could_not_be_written_is_forgotten(tmp_path, monkeypatch):
    journal = written(JobFolder(str(tmp_path)), 1)
    monkeypatch.setattr(journals, "append", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        journal.record(9 * SECOND, {})
    journal.refresh()
    assert journal.promised(0) == SECOND


def test_a_partitions_truncations_and_epoch_are_stored(tmp_path):
    journal = written(folder := JobFolder(str(tmp_path)), 1)
    partition = journal.partitions[0]
    partition.truncations, partition.epoch, partition.taken = [Truncation(4, 10)], 3, 4
    journal.record(0, {0: 0})
    again = opened(folder).partitions[0]
    assert (again.truncations, again.epoch, again.taken, again.end_offset) == ([(4, 10)], 3, 4, 4)


def test_a_timestamp_up_to_a_minute_ahead_is_credible():
    assert is_credible(np.array([0, 1, 160_000, 160_001]), 100 * SECOND).tolist() == [False, True, True, False]
