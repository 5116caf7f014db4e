"""Parquet and Avro container files."""

import json
from collections.abc import Iterator
from typing import Any, BinaryIO

import fastavro
import numpy as np
import pyarrow as pa

from ...schemas.errors import InputError
from ...schemas.tables import Decoded
from ...schemas.values.problem import Problem
from ..decoding.avro import AvroReader
from ..decoding.memory import decode_table, table_layout
from ..decoding.objects import Objects, decode_objects
from ..decoding.results import excerpt, rejected
from .log import CHUNK_ROWS, Log
from .sealed import is_damaged

_PARQUET_ERRORS = (pa.ArrowException, OSError, UnicodeDecodeError)


def _damage(log: Log, row: int, reason: str) -> Decoded:
    return rejected(log.name, [(row, Problem("damaged_file", reason), "", None)])


def read_parquet(stream: BinaryIO, log: Log) -> Iterator[Decoded]:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(stream, page_checksum_verification=True)
        schema = file.schema_arrow
        layout = table_layout(schema, log.name, log.site)
    except _PARQUET_ERRORS as error:
        raise InputError(f"{log.name}: the Parquet file is damaged or unfinished ({excerpt(str(error))})") from None
    if is_damaged(stream):
        yield _damage(log, 1, "the file fails its checksum, so none of it is used")
        return
    columns = layout and [schema.names[index] for index in layout.used]
    held: list[pa.RecordBatch] = []
    row = end = 1

    def flush() -> Iterator[Decoded]:
        if held:
            table = pa.Table.from_batches(held)
            held.clear()
            yield decode_table(table, log.name, np.arange(row - len(table), row), log.site, log.file_index)

    for group in range(file.num_row_groups):
        end += file.metadata.row_group(group).num_rows
        batches = file.iter_batches(CHUNK_ROWS, [group], columns, use_threads=False)
        while True:
            try:
                batch = next(batches, None)
            except _PARQUET_ERRORS as error:
                yield from flush()
                yield _damage(log, row, f"rows {row} to {end - 1} of the Parquet file cannot be read ({error})")
                row = end
                break
            if batch is None:
                break
            held.append(batch)
            row += len(batch)
            if sum(map(len, held)) >= CHUNK_ROWS // 2:
                yield from flush()
    yield from flush()


def read_avro(stream: BinaryIO, log: Log) -> Iterator[Decoded]:
    try:
        blocks: Any = fastavro.block_reader(stream)
        reader = AvroReader(json.loads(blocks.metadata["avro.schema"]))
    except Exception as error:  # fastavro raises whatever the wrong bytes lead to
        raise InputError(f"{log.name}: the Avro file's header is damaged ({excerpt(str(error))})") from None
    row, failure, finished = 1, None, False
    while not finished:
        records: list[Any] = []
        try:
            while len(records) < CHUNK_ROWS // 2 and not finished:
                block = next(blocks, None)
                finished = block is None
                if block is not None:
                    records += [reader.read(block.bytes_) for _ in range(block.num_records)]
        except Exception as error:  # as above
            failure, finished = error, True
        if records:
            offsets = np.arange(row, row + len(records))
            objects = Objects(log.name, records, offsets, log.untimed(offsets), time_units=reader.time_units)
            yield decode_objects(objects, log.site)
            row += len(records)
    if failure is not None:
        yield _damage(log, row, f"the Avro file is damaged or cut short here, and the rest is lost ({failure})")
