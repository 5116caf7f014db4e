"""Commits offsets: saves a poll's cursors once everything that it read is in a snapshot, and its output is in Kafka.

The ledger counts, for each poll, the parcels (one rack's share of it) that are in no snapshot yet. A receipt changes
that count: one from the source adds all the poll's parcels, and those from each rack's snapshot subtract its own. A
poll whose count is back at zero is safe. A restart reads again from the first poll that is not, and each rack drops the
messages that its snapshot already holds.
"""

import hashlib
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import apache_beam as beam
import pyarrow as pa
from apache_beam.coders import BytesCoder, VarIntCoder
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.utils.timestamp import Timestamp
from kafka import OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError

from ...formats.files.sealed import parquet_of
from ...locator.fusion.reports import SHARDS
from ...schemas.errors import RacklocError
from ...schemas.packing import pack, unpack
from ...schemas.tables import Decoded
from .. import stores
from ..elements import NO_RACK, Notice, Result, table_from_bytes, table_to_bytes
from ..stages.keyed import without_rack
from .folder import Cursor, Job, JobFolder, save

_log = logging.getLogger(__name__)
_KINDS = ("reads", "observations")

# Savepoints hold state under these names: never change them.
RECEIPTS = BagStateSpec("receipts", BytesCoder())
SAFE = ReadModifyWriteStateSpec("safe", VarIntCoder())  # the last poll that is safe, with all before it
TIMER_SET = ReadModifyWriteStateSpec("timer_set", VarIntCoder())
COMMIT = TimerSpec("settle", beam.TimeDomain.WATERMARK)


class Receipt(NamedTuple):
    ticket: str  # RUN/POLL, where a run is one reader from one start of the job
    parcels: int  # positive from the source, negative from snapshots
    note: bytes = b""  # from the source: see `note_for`

    @property
    def run(self) -> str:
        return self.ticket.partition("/")[0]

    @property
    def poll(self) -> int:
        return int(self.ticket.partition("/")[2])

    def to_bytes(self) -> bytes:
        return f"{self.ticket} {self.parcels} ".encode() + self.note

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        ticket, parcels, note = data.split(b" ", 2)
        return cls(ticket.decode(), int(parcels), note)


def bypass_shards(key: str, data: bytes) -> Result | None:
    """The notices and the racks' snapshots pass the shards untouched.

    In the first release the step after the racks was the ledger, so its savepoints can hold receipts here, keyed by
    run. No offset would ever be saved again without them. Each goes on as a notice, from which `Deliver` makes it anew.
    """
    if key == NO_RACK or key in SHARDS:
        return without_rack(key, data)
    receipt = Receipt.from_bytes(data)
    return Result(NO_RACK, notice=Notice(receipt.ticket, 0, receipt.parcels, None, receipt.note))


def note_for(cursors: Mapping[int, Cursor], to_archive: Sequence[Decoded]) -> bytes:
    """What the ledger stores once a poll is safe: the cursors after it, and its records if they are archived."""
    tables = {kind: table_to_bytes(_merged([getattr(part, kind) for part in to_archive])) for kind in _KINDS}
    return pack("note", 1, {"positions": [[number, *at.stored.values()] for number, at in cursors.items()]}, tables)


class Ledger(beam.DoFn):
    def __init__(self, folder: str, job: Job, interval: float, archive_folder: str | None) -> None:
        self.folder, self.job, self.interval, self.archive_folder = JobFolder(folder), job, interval, archive_folder
        self.consumer: Any = None

    def process(
        self,
        element: tuple[str, bytes],
        timestamp: Timestamp = beam.DoFn.TimestampParam,
        receipts: Any = beam.DoFn.StateParam(RECEIPTS),
        timer_set: Any = beam.DoFn.StateParam(TIMER_SET),
        commit: Any = beam.DoFn.TimerParam(COMMIT),
    ) -> None:
        receipts.add(element[1])
        if not timer_set.read():
            timer_set.write(1)
            commit.set(timestamp + self.interval)

    @on_timer(COMMIT)
    def commit(
        self,
        receipts: Any = beam.DoFn.StateParam(RECEIPTS),
        safe: Any = beam.DoFn.StateParam(SAFE),
        timer_set: Any = beam.DoFn.StateParam(TIMER_SET),
    ) -> None:
        timer_set.write(0)
        last, notes, unsafe = safe_polls([Receipt.from_bytes(data) for data in receipts.read()], safe.read() or 0)
        if notes:
            self._store([unpack(note, "note", 1) for note in notes])
            safe.write(last)
        receipts.clear()
        for receipt in unsafe:
            receipts.add(receipt.to_bytes())

    def _store(self, notes: list[Any]) -> None:
        self.folder.check_owner(self.job)
        for kind in _KINDS if self.archive_folder else ():
            if table := _merged([table_from_bytes(note.arrays[kind].tobytes()) for note in notes]):
                self._archive(kind, parquet_of(table))
        cursors = {number: Cursor(*at) for note in notes for number, *at in note.meta["positions"]}
        self.folder.save_cursors(cursors)
        self._tell_group(cursors)

    def _archive(self, kind: str, data: bytes) -> None:
        """Keep input as a file that `replay` reads. What a restart writes again is only duplicates to a replay."""
        now, digest = datetime.now(UTC), hashlib.blake2b(data, digest_size=8).hexdigest()
        path = f"{self.archive_folder}/{now:%Y-%m-%d}/{kind}-{now:%H%M%S}-{digest}.parquet"
        if stores.is_local(path):
            save({Path(path): data})
        else:
            stores.write(path, data)

    def _tell_group(self, cursors: dict[int, Cursor]) -> None:
        """Only for lag monitors. The job itself never reads the group's offsets."""
        topic = self.job.topics.input
        offsets = {TopicPartition(topic, n): OffsetAndMetadata(at.offset, "", -1) for n, at in cursors.items()}
        try:
            self.consumer = self.consumer or self.job.cluster.consumer(group_id=self.job.group)
            self.consumer.commit(offsets, timeout_ms=5000)
        except (KafkaError, RacklocError) as error:
            _log.warning("Could not commit offsets to the group %s: %s", self.job.group, error)

    def teardown(self) -> None:
        if self.consumer:
            self.consumer.close()


def _merged(tables: list[pa.Table | None]) -> pa.Table | None:
    return pa.concat_tables(filled, promote_options="permissive") if (filled := list(filter(None, tables))) else None


def safe_polls(receipts: list[Receipt], safe: int) -> tuple[int, list[bytes], list[Receipt]]:
    """The last poll that is now safe, the notes of those that have become so, and one receipt for each other poll."""
    unsaved: Counter[int] = Counter()
    polls: dict[int, Receipt] = {}
    for receipt in receipts:
        unsaved[receipt.poll] += receipt.parcels
        if receipt.note or receipt.poll not in polls:
            polls[receipt.poll] = receipt
    notes = []
    while safe + 1 in polls and polls[safe + 1].note and not unsaved[safe + 1]:
        safe += 1
        notes.append(polls.pop(safe).note)
    return safe, notes, [receipt._replace(parcels=unsaved[poll]) for poll, receipt in polls.items()]
