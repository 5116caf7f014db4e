"""What every format's reader needs to know about the file that it reads."""

import os
import re
from typing import NamedTuple

import numpy as np

from ...schemas.errors import InputError
from ...schemas.settings.site import Site
from ...schemas.tables import Decoded
from ...schemas.values.names import parse_name
from ...schemas.values.problem import Problem
from ...schemas.values.times import has_day_and_month_in_either_order, refuse_spreadsheet_days
from ..decoding.memory import untimed

CHUNK_ROWS = 100_000
_SUFFIX = re.compile(r"(?<=.)(?:\.[a-z][a-z0-9]*)?(?:\.gz)?$", re.IGNORECASE)


class Log(NamedTuple):
    name: str
    site: Site
    file_index: int

    def untimed(self, offsets: np.ndarray) -> np.ndarray:
        return untimed(offsets, self.file_index)

    def with_reader(self, name: str) -> "Log":
        """Name the reader of records that name none, unless it has a name already."""
        try:
            settings = self.site.input.model_copy(update={"reader": self.site.input.reader or parse_name(name)})
        except Problem:
            return self
        return self._replace(site=self.site.model_copy(update={"input": settings}))


def reader_of_path(path: str, source: str) -> str:
    """`source` is "file" or "folder".

    >>> [reader_of_path("logs/dock/10.0.0.7.jsonl.gz", source) for source in ("file", "folder")]
    ['10.0.0.7', 'dock']
    """
    folder, file = os.path.split(path if "://" in path else os.path.abspath(path))
    return _SUFFIX.sub("", file, count=1) if source == "file" else os.path.basename(folder)


class TimeStyle:
    """Refuses a file whose times are, from its first row on, in a style that only a setting can decide.

    In any other file an ambiguous date is one bad row.
    """

    def __init__(self, log: Log) -> None:
        self.log = log
        self.either_order: bool | None = None

    def see(self, line: int, time: str | None) -> None:
        if self.either_order is not None or not time:
            return
        self.either_order = has_day_and_month_in_either_order(time)
        try:
            refuse_spreadsheet_days(time, self.log.site.input.time_rules)
        except Problem as problem:
            raise InputError(f"{self.log.name}:{line}: {problem}") from None

    def check(self, decoded: Decoded) -> Decoded:
        if self.either_order is not False and "ambiguous_date" in (codes := decoded.rejected["code"].to_pylist()):
            (row,) = decoded.rejected.slice(codes.index("ambiguous_date"), 1).to_pylist()
            raise InputError(f"{row['origin']}: {row['reason']}")
        return decoded
