"""The elements that pass between the steps of the pipeline.

Input comes in chunks: a poll of Kafka, or a piece of a file. A chunk is split into a `Parcel` for each rack and one
`Notice`. They all carry the chunk's id, its *ticket*, by which a live job learns when all of the chunk has been saved.
"""

import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import pyarrow as pa
import zstandard

from ..locator.data.records import Records
from ..locator.health.silence import Silence
from ..locator.rack.output import Output
from ..locator.storage.layout import shard_name, snapshot_name
from ..schemas.packing import pack, unpack
from ..schemas.tables import Note

NO_RACK = ""  # the key of notices
COMPRESS_FROM = 32_768  # bytes; a smaller element is not worth compressing
_HEADER = struct.Struct("<BqqI")  # of a parcel: kind, first, last, and the length of the ticket
_PLAIN, _COMPRESSED, _BOOKMARK = 1, 2, 3
_SNAPSHOT = b"S"  # begins the bytes of a result that is not a notice


class Parcel(NamedTuple):
    """One rack's records from one chunk. Savepoints hold these bytes, so the layout only ever gains new kinds."""

    first: int  # the range of its arrivals; in a replay, of its times
    last: int
    ticket: str
    body: bytes
    kind: int = _PLAIN

    @classmethod
    def of(cls, records: Records, ticket: str, *, live: bool) -> Self:
        times, body = records.arrival if live else records.time, records.to_bytes()
        if len(body) < COMPRESS_FROM:
            return cls(int(times.min()), int(times.max()), ticket, body)
        return cls(int(times.min()), int(times.max()), ticket, zstandard.compress(body, 1), _COMPRESSED)

    @classmethod
    def empty(cls) -> Self:
        """A parcel whose only effect is to make the rack's timer fire at once."""
        return cls(0, 0, "", Records.empty().to_bytes())

    @classmethod
    def bookmark(cls, now: int, reached: int) -> Self:
        """A marker in a rack's inbox: the parcels before it have been answered up to the arrival `reached`.

        It stands in for a write of the state. A new worker catches up by giving those records to the rack again.
        """
        return cls(now, reached, "", b"", _BOOKMARK)

    @property
    def reached(self) -> int:
        return self.last if self.kind == _BOOKMARK else 0

    def records(self) -> Records:
        return Records.from_bytes(zstandard.decompress(self.body) if self.kind == _COMPRESSED else self.body)

    def to_bytes(self) -> bytes:
        ticket = self.ticket.encode()
        return _HEADER.pack(self.kind, self.first, self.last, len(ticket)) + ticket + self.body

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        kind, first, last, length = _HEADER.unpack_from(data)
        end = _HEADER.size + length
        return cls(first, last, data[_HEADER.size : end].decode(), data[end:], kind)


class Notice(NamedTuple):
    """What a chunk holds beside its racks' records."""

    ticket: str
    records: int  # all that the chunk held, rejected or not
    parcels: int
    rejected: pa.Table | None
    note: bytes  # live: what the ledger stores once the chunk is saved
    notes: tuple[Note, ...] = ()  # for the user

    def to_bytes(self) -> bytes:
        notes = list(map(list, self.notes))
        meta = {"ticket": self.ticket, "records": self.records, "parcels": self.parcels, "notes": notes}
        return pack("notice", 1, meta, {"rejected": table_to_bytes(self.rejected), "note": self.note})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        _, meta, arrays = unpack(data, "notice", 1)
        meta["notes"] = tuple(Note(*note) for note in meta.get("notes", ()))
        return cls(**meta, rejected=table_from_bytes(arrays["rejected"].tobytes()), note=arrays["note"].tobytes())


class Delay(NamedTuple):
    """A rack's announcement to the shards: evidence that it releases from `start` on may be held until `end`."""

    start: int
    end: int


@dataclass
class Result:
    """What a stateful step gives out. A snapshot comes after all the output that it accounts for."""

    rack: str  # or the shard
    output: Output = field(default_factory=Output)
    snapshot: bytes | None = None
    tickets: list[str] = field(default_factory=list)  # the parcels that the snapshot is the first to hold
    summary: dict[str, Any] | None = None  # with a replay's last result
    notice: Notice | None = None
    of_shard: bool = False
    silence: Silence | None = None  # with a replay's last result
    expired: bool = False  # live: the snapshot is to be removed, and not saved
    fired: int = 0  # live: the event time of the timer that gave it
    delay: Delay | None = None  # live
    may_be_quiet: bool = False  # live: the rack is a door's, or retired

    @property
    def snapshot_name(self) -> str:
        return shard_name(self.rack) if self.of_shard else snapshot_name(self.rack)

    def to_bytes(self) -> bytes:
        """Only what is still needed once the output has been sent: the snapshot to save, or the notice."""
        if self.notice:
            return self.notice._replace(rejected=None, notes=()).to_bytes()
        meta = {"rack": self.rack, "tickets": self.tickets, "fired": self.fired, "expired": self.expired}
        return _SNAPSHOT + pack("unsaved", 1, meta, {"snapshot": self.snapshot or b""})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if data.startswith(_SNAPSHOT):
            _, meta, arrays = unpack(data[len(_SNAPSHOT) :], "unsaved", 1)
            return cls(**meta, snapshot=arrays["snapshot"].tobytes())
        result = cls(NO_RACK, notice=(notice := Notice.from_bytes(data)))
        result.output.reject([] if notice.rejected is None else [notice.rejected])
        return result


def table_to_bytes(table: pa.Table | None) -> bytes:
    if table is None or not len(table):
        return b""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def table_from_bytes(data: bytes) -> pa.Table | None:
    return pa.ipc.open_stream(data).read_all() if data else None
