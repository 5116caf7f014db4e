"""A list of tags, as a spreadsheet saves it: what the reference list and the register have in common."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from ...schemas.errors import InputError
from ...schemas.settings.input import InputSettings, Limits
from ...schemas.values.names import parse_label, trim
from ...schemas.values.problem import Problem
from ..decoding.columns import column_key
from ..files.cells import Header, RowSplitter, find_header, is_comment
from ..files.text import TextFile, refuse_other_formats

Aliases = Mapping[str, Sequence[str]]
"""The names that each field's column may have, best first. The first two fields are required."""


class TagList(NamedTuple):
    header: Header[dict[str, int]]  # its meaning is the column of each field
    entries: dict[int, dict[str, Any]]  # by line
    cells: dict[int, list[str]]  # by line


def read_list(data: bytes, path: str, settings: InputSettings, aliases: Aliases) -> TagList:
    """One bad row refuses the list, since a tag that was left out would be taken for something else."""
    refuse_other_formats(data, path)
    file = TextFile(io.BytesIO(data), path, settings.encoding, Limits().record_bytes)
    lines = b"".join(block.data for block in file.blocks()).decode().split("\n")[:-1]
    header = find_header(lines, path, lambda cells: _find_columns(cells, settings, aliases))
    tag, label, *_ = aliases
    if header is None:
        raise InputError(f"{path}: no header was found: the list needs a first line of `{tag},{label}`")
    found = TagList(header, {}, {})
    splitter = RowSplitter(header.delimiter, header.cells, Limits().record_bytes, pad_short_rows=True)
    for row in splitter.split(lines[header.line :], header.line + 1, last=True):
        with on_line(path, row.line):
            if isinstance(row.cells, Problem):
                raise row.cells
            entry = {field: parse_label(row.cells[index]) for field, index in header.meaning.items()}
            if trim(row.text).startswith("# ") or (is_comment(row.text) and entry[label] is None):
                continue
            if entry[tag] is None:
                raise Problem("missing_field", "the tag is empty")
            found.entries[row.line], found.cells[row.line] = entry, row.cells
    return found


@contextmanager
def on_line(path: str, line: int) -> Iterator[None]:
    try:
        yield
    except Problem as problem:
        raise InputError(f"{path}:{line}: {problem}") from None


def _find_columns(cells: list[str], settings: InputSettings, aliases: Aliases) -> dict[str, int] | None:
    keys = [column_key(cell) for cell in cells]
    columns: dict[str, int] = {}
    for field, usual in aliases.items():
        mapped = getattr(settings.columns, field) if field in ("tag", "location") else None
        names = (column_key(mapped), *usual) if mapped else usual
        if name := next((name for name in names if name in keys), None):
            if keys.count(name) > 1:
                raise Problem("bad_row", f"two columns are named {name}")
            columns[field] = keys.index(name)
    return columns if set(list(aliases)[:2]) <= columns.keys() else None
