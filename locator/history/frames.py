"""Reads the history that a live job kept before there was a store: `history/DATASET/*.rows`.

Each file is a series of frames, a header and a compressed Arrow batch. Only the end of a file can be torn.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from ...schemas.avro import first_schema
from ...schemas.errors import InputError
from ...schemas.tables import schema_of
from ..storage.layout import DATASETS, HISTORY

_MAGIC = b"RLH1"
_HEADER = struct.Struct("<4sqIII")  # magic, when it was written, the batch's bytes packed and unpacked, their CRC


def segments(folder: str | Path, dataset: str = "*") -> list[Path]:
    return sorted(Path(folder, HISTORY).glob(f"{dataset}/*.rows"))


def frames(folder: str | Path, dataset: str) -> list[tuple[int, pa.RecordBatch]]:
    """Each with the wall clock at its writing, and in that order."""
    names = [field["name"] for field in first_schema(DATASETS[dataset])["fields"]]
    schema = pa.schema([field for field in schema_of(DATASETS[dataset]) if field.name in names])
    found = (frame for path in segments(folder, dataset) for frame in _read(path, schema))
    return sorted(found, key=lambda frame: frame[0])


def _read(path: Path, schema: pa.Schema) -> Iterator[tuple[int, pa.RecordBatch]]:
    data, at = path.read_bytes(), 0
    while at + _HEADER.size <= len(data):
        magic, written, size, plain_size, check = _HEADER.unpack_from(data, at)
        packed = data[at + _HEADER.size : (end := at + _HEADER.size + size)]
        if magic != _MAGIC or len(packed) < size or zlib.crc32(packed) != check:
            if data.find(_MAGIC, at + 1) >= 0:
                raise InputError(f"{path} is damaged at byte {at}. Restore it, or delete {path.parents[1]}.")
            return
        yield written, pa.ipc.read_record_batch(pa.decompress(packed, plain_size, "zstd"), schema)
        at = end
