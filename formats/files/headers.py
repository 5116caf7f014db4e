"""Where a delimited log's rows start, and what its columns are."""

import re
from collections.abc import Callable, Sequence
from statistics import mode

import numpy as np
import pyarrow as pa

from ...schemas.errors import InputError
from ...schemas.settings.input import InputSettings
from ...schemas.tables import Note
from ...schemas.values.problem import Problem, quote
from ..decoding.columns import Layout, explain_missing, find_layout
from ..decoding.inference import any_layout, is_doubtful
from ..decoding.parsing import ROW_DELIMITERS
from ..decoding.time_choice import finest_of_file, time_note
from ..decoding.validation import Batch
from .cells import DELIMITERS, HEADER_LINES, Header, RowSplitter, find_header, header_cells, is_comment, row_delimiter
from .log import Log

SAMPLE_LINES = 1000
_WIDEST_HEADER = 10_000
_VALUE = re.compile(r"^[-\u2212][0-9]|^[0-9]{9}|[0-9]:[0-9][0-9]")  # a signal strength or a time, and so no name

_Finder = Callable[[Sequence[str], InputSettings], Layout]


def find_log_header(lines: list[str], log: Log) -> Header[Layout] | None:
    """A line with the usual names wins over an earlier one whose layout must be inferred."""
    header = find_header(lines, log.name, lambda cells: _usable_layout(cells, log, find_layout))
    if (header is None and not _is_summary(lines)) or (header and is_doubtful(header.meaning, header.cells)):
        header = find_header(lines, log.name, lambda cells: _usable_layout(cells, log, any_layout))
    header = header or _by_number(lines, log)
    return header and header._replace(delimiter=row_delimiter(header, lines[header.line :][:HEADER_LINES]))


def _usable_layout(cells: list[str], log: Log, find: _Finder) -> Layout | None:
    if not 0 < len(cells) <= _WIDEST_HEADER or (log.site.input.columns.numbers and _has_values(cells)):
        return None
    try:
        layout = find(cells, log.site.input)
    except Problem:
        if len(cells) < 3:  # a title, or another delimiter
            return None
        raise
    if layout.kind.is_read:
        return None if layout.missing_in_table else layout
    is_title = len(layout.used) == 1 and (" " in cells[layout.used[0]] or len(cells) == 1)
    return None if is_title else layout


def _has_values(cells: list[str]) -> bool:
    return any(map(_VALUE.search, cells))


def _by_number(lines: list[str], log: Log) -> Header[Layout] | None:
    """For a site that numbers its columns. A line of names just above the rows is a header, and may name the rest."""
    numbers = log.site.input.columns.numbers
    if not numbers:
        return None
    if 0 in numbers:
        raise InputError(f"{log.name}: [input.columns] in the site file names column 0, but the first column is 1")
    rows = [(n, line) for n, line in enumerate(lines, 1) if line.strip() and not is_comment(line)][:HEADER_LINES]
    for delimiter in ROW_DELIMITERS:
        split = {number: header_cells(line, delimiter) for number, line in rows}
        valued = [n for n, cells in split.items() if len(cells) >= max(numbers) and _has_values(cells)]
        if valued and 2 * len(valued) >= sum(number >= valued[0] for number in split):
            break
    else:
        return None
    width = mode(len(split[number]) for number in valued)
    start = min(n for n, cells in split.items() if n == valued[0] or (len(cells) > 1 and _has_values(cells)))
    above = split.get(start - 1, [])
    cells = above if len(above) == width and any(above) else [f"column {n}" for n in range(1, width + 1)]
    names = [str(number) if number in numbers else cell for number, cell in enumerate(cells, 1)]
    try:
        layout = any_layout(names, log.site.input)
    except Problem as problem:
        raise InputError(f"{log.name}:{start}: {problem}") from None
    if missing := [field for field in ("time", "tag", "rssi") if layout.kind.is_read and field not in layout.fields]:
        raise InputError(f"{log.name}:{start}: give the position of the {' and '.join(missing)} under [input.columns]")
    return Header(start - 1, delimiter, cells, layout)


def with_one_time(header: Header[Layout], lines: list[str], log: Log) -> tuple[Header[Layout], list[Note]]:
    """Choose among several time columns, for the whole file, by its first rows."""
    layout = header.meaning
    if not layout.other_times:
        return header, []
    splitter = RowSplitter(header.delimiter, header.cells, log.site.limits.record_bytes)
    rows = [row.cells for row in splitter.split(lines[header.line :], 1, last=True) if isinstance(row.cells, list)]
    sample = Batch(log.name, np.arange(len(rows)), str, layout.kind)
    sample.take_columns(layout, header.cells, lambda index: pa.array([row[index] for row in rows], pa.string()))
    best = finest_of_file(sample.times, sample.fields["tag"], log.site.input.time_rules) if rows else None
    index = header.cells.index(best) if best else layout.fields["time"]
    layout = layout._replace(fields=layout.fields | {"time": index}, other_times=())
    return header._replace(meaning=layout), [time_note(log.name, [header.cells[index]], list(sample.times))]


def _is_summary(lines: list[str]) -> bool:
    return any("INVENTORY SUMMARY" in line.upper() for line in lines[:HEADER_LINES])


def why_unusable(lines: list[str], log: Log) -> str:
    """Name what is missing from the line that is most like a header."""
    best, reason = 0, ""
    for number, line in enumerate(lines[:HEADER_LINES], 1):
        for delimiter in DELIMITERS[:-1]:
            cells = header_cells(line, delimiter)[:_WIDEST_HEADER]
            try:
                layout = any_layout(cells, log.site.input)
            except Problem:
                continue
            if len(layout.fields) > best and layout.kind.is_read:
                best = len(layout.fields)
                reason = f"{log.name}:{number}: {explain_missing(layout.missing_in_table, cells)}"
    if best and _is_summary(lines):
        return (
            f"{log.name}: it is an inventory summary, with one row a tag and no time or antenna for each read, "
            "so nothing in it can be located. Export the single reads of a fixed reader"
        )
    if numbers := log.site.input.columns.numbers:
        return f"{log.name}: no header is enough, and no row has {max(numbers)} columns, as [input.columns] asks"
    start = next((line for line in lines if line.strip()), "")
    return reason or (
        f"{log.name}: no header was found in the first {HEADER_LINES} lines, which start {quote(start)}. A log needs "
        "the columns time, tag and rssi, or rss_<antenna>; map other names, or positions as in `time = 1`, under "
        "[input.columns] in the site file"
    )
