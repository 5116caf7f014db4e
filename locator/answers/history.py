"""A live job's history: the format of its files, and reading them as they grow.

Each writer appends frames to segments of its own, `history/DATASET/*.rows`. A frame is a header and a compressed Arrow
batch. Nothing is ever appended after a failed write, so only the end of a segment can be torn.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...schemas.errors import InputError
from ...schemas.tables import schema_of
from ..storage.layout import DATASETS, HISTORY

KEPT = ("places", "tracks", "health")
SUFFIX = ".rows"
_MAGIC = b"RLH1"  # a change to the columns of a kept dataset needs a new number
_HEADER = struct.Struct("<4sqIII")  # magic, when it was written, the batch's bytes packed and unpacked, their CRC


def frame(table: pa.Table, written: int) -> bytes:
    """`written` is the wall clock in microseconds, which orders the frames of different writers."""
    (batch,) = table.combine_chunks().to_batches()
    packed = pa.compress(plain := batch.serialize(), "zstd", asbytes=True)
    return _HEADER.pack(_MAGIC, written, len(packed), plain.size, zlib.crc32(packed)) + packed


def segments(folder: str | Path, dataset: str) -> dict[str, os.stat_result]:
    found = {}
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(Path(folder, HISTORY, dataset)) as entries:
        for entry in entries:
            if entry.name.endswith(SUFFIX):
                with suppress(FileNotFoundError):  # a writer has just removed it
                    found[entry.path] = entry.stat()
    return found


class Tail:
    """Follows one dataset."""

    def __init__(self, folder: str, dataset: str) -> None:
        self.folder, self.dataset, self.schema = folder, dataset, schema_of(DATASETS[dataset])
        self._read: dict[str, tuple[int, int]] = {}  # for each segment: the bytes used, and the bytes seen
        self._began: dict[str, int] = {}

    @property
    def oldest(self) -> int | None:
        """When the first frame that is still kept was written."""
        return min(self._began.values(), default=None)

    def read(self) -> pa.Table | None:
        """The rows since the last call in the order of writing, repeats included, with a column `written`."""
        sizes = {path: status.st_size for path, status in segments(self.folder, self.dataset).items()}
        read = {path: at if (at := self._read.get(path, (0, 0)))[1] <= size else (0, 0) for path, size in sizes.items()}
        self._began = {path: began for path, began in self._began.items() if path in sizes}
        frames = [each for path in sorted(sizes) if sizes[path] != read[path][1] for each in self._frames(path, read)]
        self._read = read  # only now, so that a failure to read one segment loses no other's rows
        if not frames:
            return None
        times, batches = zip(*sorted(frames, key=lambda each: each[0]), strict=True)
        table = pa.Table.from_batches(batches).combine_chunks()
        return in_microseconds(table).append_column("written", [np.repeat(times, list(map(len, batches)))])

    def _frames(self, path: str, read: dict[str, tuple[int, int]]) -> Iterator[tuple[int, pa.RecordBatch]]:
        start, at = read[path][0], 0
        try:
            with open(path, "rb") as file:
                file.seek(start)
                data = memoryview(file.read())
        except FileNotFoundError:
            return
        while at + _HEADER.size <= len(data):
            magic, written, size, plain_size, check = _HEADER.unpack_from(data, at)
            if magic != _MAGIC and magic[:3] == _MAGIC[:3]:
                raise InputError(f"{path} comes from a newer rackloc")
            packed = data[at + _HEADER.size : at + _HEADER.size + size]
            if magic != _MAGIC or len(packed) < size or zlib.crc32(packed) != check:
                break
            self._began.setdefault(path, written)
            plain = pa.decompress(packed, plain_size, "zstd")
            try:
                yield written, pa.ipc.read_record_batch(plain, self.schema)
            except (pa.ArrowException, OSError):  # places had no name or door
                old = pa.ipc.read_record_batch(plain, pa.schema(list(self.schema)[:-2]))
                yield written, pa.record_batch([*old.columns, *[pa.nulls(len(old), pa.string())] * 2], self.schema)
            at += _HEADER.size + size
        read[path] = start + at, start + len(data)


def in_microseconds(table: pa.Table) -> pa.Table:
    return table.set_column(table.column_names.index("time"), "time", table["time"].cast(pa.int64()))


def first_rows(table: pa.Table) -> np.ndarray:
    """The numbers of the rows that repeat no earlier one, as a job's rows do after a crash."""
    keys = [name for name in table.column_names if name != "written"]
    numbered = table.append_column("row", [np.arange(len(table))])
    return np.sort(numbered.group_by(keys).aggregate([("row", "min")])["row_min"].to_numpy())
