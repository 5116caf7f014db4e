"""Keeps a live job's input as Parquet files that `replay` reads."""

import hashlib
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from .. import stores
from .folder import save


def merged(tables: list[pa.Table]) -> pa.Table | None:
    tables = [table for table in tables if len(table)]
    return pa.concat_tables(tables, promote_options="permissive") if tables else None


def archive(folder: str, kind: str, tables: list[pa.Table]) -> None:
    """One file, in a folder for the day of writing. Records that a restart writes again are duplicates to a replay."""
    if (table := merged(tables)) is None:
        return
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd")
    data, now = sink.getvalue().to_pybytes(), datetime.now(UTC)
    path = f"{folder}/{now:%Y-%m-%d}/{kind}-{now:%H%M%S}-{hashlib.blake2b(data, digest_size=8).hexdigest()}.parquet"
    if stores.is_local(path):
        save({Path(path): data})
    else:
        stores.write(path, data)
