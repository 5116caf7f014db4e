"""Parquet and Avro container files."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import fastavro
import numpy as np
import pyarrow as pa

from ...schemas.errors import InputError
from ...schemas.tables import Decoded
from ...schemas.values.problem import Problem
from ..decoding.avro import AvroReader
from ..decoding.items import Objects
from ..decoding.memory import decode_table, table_layout
from ..decoding.objects import decode_objects
from ..decoding.results import Rejection, excerpt, rejected
from .log import CHUNK_ROWS, Log
from .sealed import is_damaged
from .text import in_chunks

_PARQUET_ERRORS = (pa.ArrowException, OSError, UnicodeDecodeError)


def read_parquet(stream: BinaryIO, log: Log) -> Iterator[Decoded]:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(stream, page_checksum_verification=True)
        schema = file.schema_arrow
        layout = table_layout(schema, log.name, log.site)
    except _PARQUET_ERRORS as error:
        raise InputError(f"{log.name}: the Parquet file is damaged or unfinished ({excerpt(str(error))})") from None
    if is_damaged(stream):
        problem = Problem("damaged_file", "the file fails its checksum, so none of it is used")
        yield rejected(log.name, [(1, problem, "", None)])
        return
    columns = layout and [schema.names[index] for index in layout.used]
    damage: list[Rejection] = []

    def readable() -> Iterator[tuple[pa.RecordBatch, np.ndarray]]:
        """Each batch with its row numbers. Damage costs only the rest of its row group."""
        end = 1
        for group in range(file.num_row_groups):
            row, end = end, end + file.metadata.row_group(group).num_rows
            try:
                for batch in file.iter_batches(CHUNK_ROWS, [group], columns, use_threads=False):
                    yield batch, np.arange(row, row + len(batch))
                    row += len(batch)
            except _PARQUET_ERRORS as error:
                reason = f"rows {row} to {end - 1} of the Parquet file cannot be read ({error})"
                damage.append((row, Problem("damaged_file", reason), "", None))

    for chunk in in_chunks(readable(), CHUNK_ROWS // 2, lambda numbered: len(numbered[0])):
        batches, rows = zip(*chunk, strict=True)
        yield decode_table(pa.Table.from_batches(batches), log.name, np.concatenate(rows), log.site, log.file_index)
    if damage:
        yield rejected(log.name, damage)


def read_avro(stream: BinaryIO, log: Log) -> Iterator[Decoded]:
    try:
        blocks: Any = fastavro.block_reader(stream)
        reader = AvroReader(json.loads(blocks.metadata["avro.schema"]))
    except Exception as error:  # fastavro raises whatever the wrong bytes lead to
        raise InputError(f"{log.name}: the Avro file's header is damaged ({excerpt(str(error))})") from None
    row, failure = 1, None

    def readable() -> Iterator[list[Any]]:
        """The records of each block, up to any damage."""
        nonlocal failure
        try:
            for block in blocks:
                yield [reader.read(block.bytes_) for _ in range(block.num_records)]
        except Exception as error:  # as above
            failure = f"the Avro file is damaged or cut short here, and the rest is lost ({error})"

    for chunk in in_chunks(filter(None, readable()), CHUNK_ROWS // 2, len):
        records = list(chain.from_iterable(chunk))
        offsets = np.arange(row, row + len(records))
        objects = Objects(log.name, records, offsets, log.untimed(offsets), time_units=reader.time_units)
        yield decode_objects(objects, log.site)
        row += len(records)
    if failure:
        yield rejected(log.name, [(row, Problem("damaged_file", failure), "", None)])
