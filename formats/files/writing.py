"""Writing reads or observations in the formats that `read_log` reads."""

import gzip
import io
import os
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.avro import avro_schema
from ...schemas.errors import InputError, RacklocError
from ...schemas.tables import READS, TIME, antenna_columns
from ..decoding.avro import SINGLE_OBJECT_BYTES
from ..messages.encoding import encode_messages, record_columns

Tables = Iterator[pa.Table]


def write_log(tables: Iterable[pa.Table], path: str | os.PathLike[str]) -> None:
    """The suffix picks the format. The file appears only when it is whole."""
    path = Path(path)
    suffix = next((suffix for suffix in _WRITERS if path.name.lower().removesuffix(".gz").endswith(suffix)), None)
    zipped = path.name.lower().endswith(".gz")
    if suffix is None or (zipped and suffix not in (".csv", ".jsonl")):
        raise InputError(f"{path}: the name must end in .csv, .csv.gz, .jsonl, .jsonl.gz, .parquet, .avro or .mat")
    tables = iter(tables)
    first = next(tables, READS.empty_table())
    record = "read" if "rssi" in first.schema.names else "observation"
    if suffix == ".mat" and record == "read":
        raise InputError(f"{path}: a .mat file holds observations, not reads")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with open(partial, "wb") as file:
            stream: Any = gzip.GzipFile("", "wb", 3, file, mtime=0) if zipped else file
            with stream:
                _WRITERS[suffix](record, chain([first], tables), stream)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _same_columns(record: str, tables: Tables, keep_numbering: bool = False) -> Tables:
    """Only the record's columns, as the first table has them. Untimed observations get no time column.

    With `keep_numbering`, they keep the stand-in times that give their order.
    """
    schema = None
    for table in tables:
        columns = record_columns(record, table)
        if keep_numbering and "time" in table.schema.names:
            columns["time"] = table["time"].cast(TIME).combine_chunks()
        if 0 < columns["time"].null_count == table.num_rows:
            del columns["time"]
        if schema is None:
            schema = pa.table(columns).schema
        if new := columns.keys() - set(schema.names):
            raise RacklocError(f"{min(new)} is not in the first table; only .jsonl and .avro can add columns later")
        yield pa.table([columns.get(f.name, pa.nulls(table.num_rows, f.type)) for f in schema], schema=schema)


def _csv_text(cells: pa.Array) -> pa.Array:
    """A leading apostrophe stops a spreadsheet from running a name as a formula. Reading takes it off again."""
    encoded = cells.dictionary_encode()
    names = pc.replace_substring_regex(encoded.dictionary, r"^([=+@-])", r"'\1")
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(names, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(names, r'[",\r\n]'), quoted, names).take(encoded.indices)


def _csv_cells(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        text = column.cast(pa.timestamp("us")).cast(pa.string())
        return pc.binary_join_element_wise(pc.replace_substring(text, " ", "T"), "Z", "")
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_nan(column), None, column).cast(pa.string())
    return _csv_text(column)


def _write_csv(record: str, tables: Tables, file: BinaryIO) -> None:
    for index, table in enumerate(_same_columns(record, tables)):
        if index == 0:
            file.write(",".join(_csv_text(pa.array(table.schema.names)).to_pylist()).encode() + b"\n")
        cells = [_csv_cells(column.combine_chunks()).fill_null("") for column in table.columns]
        lines = pc.binary_join_element_wise(*cells, ",").cast(pa.binary()).to_pylist()
        file.write(b"\n".join([*lines, b""]))


def _write_jsonl(record: str, tables: Tables, file: BinaryIO) -> None:
    for table in tables:
        file.write(b"\n".join([*encode_messages(record, table, "json"), b""]))


def _write_parquet(record: str, tables: Tables, file: BinaryIO) -> None:
    import pyarrow.parquet as pq

    tables = _same_columns(record, tables, keep_numbering=True)
    first = next(tables)
    with pq.ParquetWriter(file, first.schema, compression="zstd", write_page_checksum=True) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def _write_avro(record: str, tables: Tables, file: BinaryIO) -> None:
    from fastavro.write import Writer

    writer = Writer(file, avro_schema(record), codec="deflate", sync_marker=b"rackloc sync \xc3\x01\x00")
    for table in tables:
        for batch in table.to_batches(max_chunksize=2000):
            rows = [message[SINGLE_OBJECT_BYTES:] for message in encode_messages(record, batch)]
            writer.write_block(SimpleNamespace(bytes_=io.BytesIO(b"".join(rows)), num_records=len(rows)))
    writer.flush()


def _write_mat(record: str, tables: Tables, file: BinaryIO) -> None:
    """Inputs, then the location's number in order of name, or NaN for an asset. Times and tags are not kept."""
    from scipy.io import savemat

    table = pa.concat_tables(_same_columns(record, tables))
    if len(table["rack"].unique()) > 1:
        raise InputError("a .mat file holds one rack: choose another format")
    names = sorted(table["location"].drop_null().unique().to_pylist(), key=lambda name: (len(name), name))
    labels = pc.index_in(table["location"], pa.array(names, pa.string())).to_numpy() + 1.0
    savemat(file, {"data": np.column_stack([*(table[c].to_numpy() for c in antenna_columns(table)), labels])})


_WRITERS: dict[str, Callable[[str, Tables, BinaryIO], None]] = {
    ".csv": _write_csv,
    ".jsonl": _write_jsonl,
    ".parquet": _write_parquet,
    ".avro": _write_avro,
    ".mat": _write_mat,
}
