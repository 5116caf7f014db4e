"""CSV that a spreadsheet opens without running a cell or rounding an EPC."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

# Text that would be a formula, or a number that loses digits: a long one, one with a leading zero, or hex like 30E5.
_NOT_TAKEN_AS_TEXT = re.compile(r"\s*[=+@-]|[\t\r\n]|(\d{12,}|0\d+|\d+[eE]\d+)$")
_AT_ONCE = 2_000  # rows


def csv_pieces(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> Iterator[bytes]:
    """The file, a piece at a time. It begins with the mark by which Excel knows UTF-8, if its first piece needs one.

    >>> b"".join(csv_pieces(["tag", "name"], [{"tag": "300833000000000000000001", "name": "=1+1"}]))
    b"tag,name\\r\\n'300833000000000000000001,'=1+1\\r\\n"
    """
    lines = itertools.chain([columns], ([_cell(row[name]) for name in columns] for row in rows))
    is_first = True
    while some := list(itertools.islice(lines, _AT_ONCE)):
        csv.writer(stream := io.StringIO()).writerows(some)
        text = stream.getvalue()
        yield text.encode("utf-8-sig" if is_first and not text.isascii() else "utf-8", "replace")
        is_first = False


def _cell(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _NOT_TAKEN_AS_TEXT.match(value) else value
