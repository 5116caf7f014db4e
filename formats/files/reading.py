"""Reading a log, whose format is told from its content."""

import io
import os
import re
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

from ...schemas.errors import InputError
from ...schemas.settings.site import Site
from ...schemas.tables import Decoded, Note, with_notes
from ...schemas.values.problem import Problem, quote
from ..decoding.results import rejected
from .binary import read_avro, read_parquet
from .clocks import with_clocks_checked
from .delimited import read_delimited
from .jsonl import ARRAY_LINE_BYTES, is_long_array, read_json
from .log import Log, reader_of_path
from .matrix import read_mat
from .text import TextFile, refuse_other_formats

_BINARY_READERS = {b"PAR1": read_parquet, b"Obj\x01": read_avro, b"MATLAB ": read_mat}
_JSON_START = re.compile(rb'\A\s*(?:\{\s*["}]|\[\s*[{\]])|^\[?\{"[^"\n]+": ?', re.MULTILINE)
_JSON_NAME = re.compile(r"\.(?:jsonl?|ndjson)(?:\.gz)?$", re.IGNORECASE)


def read_path(path: str | os.PathLike[str], site: Site, file_index: int = 0) -> Iterator[Decoded]:
    """`read_log` for a local file."""
    try:
        file = open(path, "rb")  # noqa: SIM115 (only a failure to open is the user's mistake)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    with file:
        yield from read_log(file if file.seekable() else io.BytesIO(file.read()), os.fspath(path), site, file_index)


def read_log(stream: BinaryIO, name: str, site: Site, file_index: int = 0) -> Iterator[Decoded]:
    """Read a log in chunks. A bad record is rejected; InputError means that the file as a whole is unusable.

    `stream` must be seekable. `file_index` orders the files of a run whose rows have no times.
    """
    log = Log(name.encode("utf-8", "backslashreplace").decode(), site, file_index)

    def again(log: Log) -> Iterator[Decoded]:
        offset = stream.tell()
        try:
            yield from read_any_format(stream, log)
        finally:
            stream.seek(offset)

    yield from with_clocks_checked(read_any_format(stream, log), again, log)


def read_any_format(stream: BinaryIO, log: Log) -> Iterator[Decoded]:
    source = log.site.input.reader_from
    if source is None or log.site.input.reader:
        yield from _read(stream, log)
        return
    name = reader_of_path(log.name, source)
    text = f"{log.name}: records that name no reader are from {quote(name)}, after the {source}."
    for decoded in _read(stream, log.with_reader(name)):
        yield with_notes(decoded, Note("reader_from", text, warning=False))


def _read(stream: BinaryIO, log: Log) -> Iterator[Decoded]:
    file = TextFile(stream, log.name, log.site.input.encoding, log.site.limits.record_bytes)
    refuse_other_formats(file.head, log.name)
    for magic, read in _BINARY_READERS.items():
        if file.head.startswith(magic):
            stream = io.BytesIO(b"".join(file.raw())) if file.is_zipped else stream
            stream.seek(0)
            yield from read(stream, log)
            return
    yield from _read_text(file, log)


def _read_text(file: TextFile, log: Log) -> Iterator[Decoded]:
    one_line = is_long_array(file.head)
    if one_line:
        file.line_bytes = ARRAY_LINE_BYTES
    blocks = file.blocks()
    first = next((block for block in blocks if not block.data.isspace()), None)
    if first is None:
        raise InputError(f"{log.name}: {file.damage or 'the file is empty'}")
    head = first.data[:4096]
    if (
        _JSON_START.match(head)
        or _JSON_START.search(b"\n".join(head.split(b"\n")[:3]))
        or (_JSON_NAME.search(log.name) and b"{" in head)
    ):
        yield from read_json(first, blocks, log, one_line)
    else:
        yield from read_delimited(first, chain([first], blocks), log)
    if file.damage:
        yield rejected(log.name, [(file.next_line, Problem("damaged_file", file.damage), file.remainder, None)])
