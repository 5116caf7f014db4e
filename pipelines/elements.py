"""The elements that pass between the steps of the pipeline."""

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
_HEADER = struct.Struct("<BqqI")
_PLAIN, _COMPRESSED, _BOOKMARK = 1, 2, 3
_SNAPSHOT = b"S"
_COMPRESS_FROM = 32_768


class Parcel(NamedTuple):
    """One rack's share of an intake. Savepoints hold these bytes, so the layout only ever gains new kinds."""

    first: int  # the range of its arrivals; in a replay, of its times
    last: int
    ticket: str
    body: bytes
    kind: int = _PLAIN

    @classmethod
    def of(cls, records: Records, ticket: str, *, live: bool) -> Self:
        times, body = records.arrival if live else records.time, records.to_bytes()
        if len(body) < _COMPRESS_FROM:
            return cls(int(times.min()), int(times.max()), ticket, body)
        return cls(int(times.min()), int(times.max()), ticket, zstandard.compress(body, 1), _COMPRESSED)

    @classmethod
    def empty(cls) -> Self:
        """It only wakes a rack, at once."""
        return cls(0, 0, "", Records.empty().to_bytes())

    @classmethod
    def bookmark(cls, now: int, reached: int) -> Self:
        """Of the parcels before it, what arrived before `reached` has been answered, though the state lacks it."""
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
    """The part of an intake that belongs to no rack."""

    ticket: str
    records: int  # all that the intake held, rejected or not
    parcels: int
    rejected: pa.Table | None
    note: bytes
    notes: tuple[Note, ...] = ()

    def to_bytes(self) -> bytes:
        meta = {
            "ticket": self.ticket,
            "records": self.records,
            "parcels": self.parcels,
            "notes": [*map(list, self.notes)],
        }
        return pack("notice", 1, meta, {"rejected": table_to_bytes(self.rejected), "note": self.note})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        _, meta, arrays = unpack(data, "notice", 1)
        meta["notes"] = tuple(Note(*note) for note in meta.get("notes", ()))
        return cls(**meta, rejected=table_from_bytes(arrays["rejected"].tobytes()), note=arrays["note"].tobytes())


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
    fired: int = 0  # live: the event time of the wake
    delay: tuple[int, int] | None = (
        None  # live: what the rack releases from the first time on may wait until the second
    )

    @property
    def snapshot_name(self) -> str:
        return shard_name(self.rack) if self.of_shard else snapshot_name(self.rack)

    def remainder(self) -> bytes:
        """What is left to do once the output has been sent: a snapshot to save, or a notice to give a receipt for."""
        if self.notice:
            return self.notice._replace(rejected=None, notes=()).to_bytes()
        meta = {"rack": self.rack, "tickets": self.tickets, "fired": self.fired, "expired": self.expired}
        return _SNAPSHOT + pack("unsaved", 1, meta, {"snapshot": self.snapshot or b""})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """From a notice or a remainder."""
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
