"""Input in any of the forms that a program may hold it in, as validated records."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ...formats.decoding.memory import decode_rows, refuse_table
from ...formats.messages.decoding import decode_messages
from ...schemas.errors import InputError
from ...schemas.settings.site import Site
from ...schemas.tables import Decoded, Note, notes_of
from ..data.records import Records


class Intake(NamedTuple):
    """One chunk of a source's input, for any number of racks."""

    records: Records
    rejected: pa.Table
    ticket: str = ""  # names the chunk, so that the source can tell when all of it has been saved
    note: bytes = b""  # handed back with the chunk's receipt
    notes: tuple[Note, ...] = ()  # for the user

    @classmethod
    def of(cls, decoded: Decoded, ticket: str = "", note: bytes = b"") -> Self:
        records = Records.concat([Records.from_table(decoded.reads), Records.from_table(decoded.observations)])
        return cls(records, decoded.rejected, ticket, note, notes_of(decoded))


def intake_of(element: Any, site: Site, arrival: int = 0) -> Intake:
    """Takes a table, a row, a message, or a list of rows and messages. What is none of these is rejected.

    A row is a mapping or has named fields. A message is bytes or text, or a (key, value) pair of them.
    """
    if isinstance(element, pa.Table | pa.RecordBatch):
        try:
            parts = [decode_rows(element, site)]
        except InputError as error:
            parts = [refuse_table(element, str(error).removeprefix("rows: "))]
    else:
        is_many = isinstance(element, Sequence) and not (_is_message(element) or hasattr(element, "_asdict"))
        items = element if is_many else [element]
        parts = [decode_rows([_row(item) for item in items if not _is_message(item)], site)]
        if messages := [item for item in items if _is_message(item)]:
            parts.append(_decode(messages, site, arrival))
    intakes = [Intake.of(part) for part in parts]
    records = Records.concat([intake.records for intake in intakes]).with_numbers(arrival=arrival)
    return Intake(records, pa.concat_tables(intake.rejected for intake in intakes))


def _is_message(item: Any) -> bool:
    if isinstance(item, tuple) and len(item) == 2 and getattr(item, "_fields", ("key", "value")) == ("key", "value"):
        return all(isinstance(part, bytes | str | None) for part in item)
    return isinstance(item, bytes | str)


def _decode(messages: list[Any], site: Site, arrival: int) -> Decoded:
    pairs = [message if isinstance(message, tuple) else (None, message) for message in messages]
    keys, values = (
        [part.encode(errors="surrogatepass") if isinstance(part, str) else part for part in parts]
        for parts in zip(*pairs, strict=True)
    )
    timestamps = np.full(len(pairs), arrival // 1000 or -1)
    return decode_messages(values, keys, np.arange(1, len(pairs) + 1), timestamps, "messages", site)


def _row(item: Any) -> Any:
    """A row's fields by name, with Beam's timestamps as datetimes."""
    fields = item._asdict() if hasattr(item, "_asdict") else item
    if isinstance(fields, Mapping) and any(hasattr(value, "to_utc_datetime") for value in fields.values()):
        return {n: v.to_utc_datetime(has_tz=True) if hasattr(v, "to_utc_datetime") else v for n, v in fields.items()}
    return fields
