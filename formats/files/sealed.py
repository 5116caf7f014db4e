"""Parquet files that hold a checksum of all their bytes. Parquet's own leave out the pages' headers and the footer."""

import os
import re
import zlib
from typing import BinaryIO

import pyarrow as pa

_KEY = "rackloc.checksum"
_SEAL = b"rackloc size %012x crc32 %08x"
_FOUND = re.compile(rb"rackloc size ([0-9a-f]{12}) crc32 ([0-9a-f]{8})")
_BLANK = _SEAL % (0, 0)  # stands in its place while the checksum is worked out
_TAIL = 1 << 16  # bytes at the end of a file, which hold the footer's metadata


def parquet_of(table: pa.Table) -> bytes:
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    texts = [field.name for field in table.schema if field.type == pa.string()]
    with pq.ParquetWriter(
        sink, table.schema, compression="zstd", use_dictionary=texts, write_page_checksum=True
    ) as file:
        file.write_table(table)
        file.add_key_value_metadata({_KEY: _BLANK})
    data = sink.getvalue().to_pybytes()
    before, _, after = data.rpartition(_BLANK)
    return before + _SEAL % (len(data), zlib.crc32(data)) + after


def is_damaged(file: BinaryIO | pa.NativeFile) -> bool:
    """False for a file with no checksum. One for another size was copied here by another tool, and does not count."""
    size = file.seek(0, os.SEEK_END)
    start = file.seek(max(size - _TAIL, 0))
    seals = [seal for seal in _FOUND.finditer(file.read()) if int(seal[1], 16) == size]
    if not seals:
        return False
    file.seek(0)
    data = file.read()
    blanked = data[: start + seals[-1].start()] + _BLANK + data[start + seals[-1].end() :]
    return zlib.crc32(blanked) != int(seals[-1][2], 16)
