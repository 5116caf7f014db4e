"""Building and joining `Decoded` values."""

import re
from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.tables import (
    DECODED_OBSERVATIONS,
    DECODED_READS,
    PAYLOAD_CHARACTERS,
    REJECTED,
    Decoded,
    Note,
    notes_of,
    origin,
    with_notes,
)
from ...schemas.values.problem import Problem

Rejection = tuple[int, Problem, str | bytes, str | None]
"""Offset, cause, payload and rack."""
NOTHING = Decoded(
    *(pa.Table.from_batches([], schema).combine_chunks() for schema in (DECODED_READS, DECODED_OBSERVATIONS, REJECTED))
)
_MOST_NOTES = 20
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def excerpt(payload: str | bytes) -> str:
    """The start of a payload, with bad bytes and control characters as backslash escapes."""
    head = payload[: 4 * PAYLOAD_CHARACTERS]  # a character has up to four bytes
    data = head.encode("utf-8", "backslashreplace") if isinstance(head, str) else head
    text = data.decode("utf-8", "backslashreplace")
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text[:PAYLOAD_CHARACTERS])[:PAYLOAD_CHARACTERS]


def rejected(source: str, rejections: Sequence[Rejection]) -> Decoded:
    if not rejections:
        return NOTHING
    rows = [
        (origin(source, int(offset)), excerpt(str(problem)), excerpt(payload), problem.code, rack)
        for offset, problem, payload, rack in rejections
    ]
    columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
    return NOTHING._replace(rejected=pa.Table.from_arrays(columns, schema=REJECTED))


def merge(parts: Iterable[Decoded], notes: Iterable[Note] = ()) -> Decoded:
    """Parts of one source, put back in order of offset, with their notes and any more."""
    parts = list(parts)
    reads, observations, refused = ([t for t in tables if t.num_rows] for tables in zip(NOTHING, *parts, strict=True))
    merged = Decoded(
        _in_order(reads) if reads else NOTHING.reads,
        _in_order(observations) if observations else NOTHING.observations,
        _rejected_in_order(refused) if refused else NOTHING.rejected,
    )
    distinct = dict.fromkeys([*notes, *(note for part in parts for note in notes_of(part))])
    return with_notes(merged, *list(distinct)[:_MOST_NOTES])


def _in_order(tables: list[pa.Table]) -> pa.Table:
    return tables[0] if len(tables) == 1 else pa.concat_tables(tables, promote_options="default").sort_by("position")


def _rejected_in_order(tables: list[pa.Table]) -> pa.Table:
    """By offset, which is the end of `origin`: a shorter number is a smaller one."""
    table = pa.concat_tables(tables)
    by_length = table.append_column("digits", pc.binary_length(table["origin"]))
    return table.take(
        pc.sort_indices(by_length, [(key, "ascending") for key in ("digits", "origin", "payload", "reason")])
    )
