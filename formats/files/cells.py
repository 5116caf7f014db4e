"""Splitting delimited text into cells, line by line, so that a bad row never takes others with it."""

import re
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

from ...schemas.errors import InputError
from ...schemas.settings.input import Limits
from ...schemas.values.names import trim
from ...schemas.values.problem import Problem
from ..decoding.parsing import split_cells

DELIMITERS = ",;\t| "
HEADER_LINES = 100
"""How far down a header may be."""
_SAMPLE_ROWS = 20
_CELL_LINES = 20
"""How many lines a quoted cell may run over."""
_OPEN_CELL = re.compile(r'(?:^|[,;\t|] ?)"[^"]*$')
_COMMENT_MARK = re.compile(r"^\s*(?://|#|%)\s*")

T = TypeVar("T")


class Header(NamedTuple, Generic[T]):
    line: int
    delimiter: str
    cells: list[str]
    meaning: T


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str] | Problem


def is_comment(line: str) -> bool:
    return _COMMENT_MARK.match(line) is not None


def header_cells(line: str, delimiter: str) -> list[str]:
    """Impinj ItemTest and NumPy write the header as a comment."""
    as_comment = is_comment(line) and not line.lstrip().lstrip("#%").startswith(delimiter.strip() or "\n")
    cells = split_cells(_COMMENT_MARK.sub("", line) if as_comment else line, delimiter)
    return [trim(cell) for cell in cells or ()]


def _unwrapped(lines: list[str]) -> list[str]:
    """A header with line breaks in its quoted cells is moved, whole, to its last line."""
    lines = lines.copy()
    for index in range(len(lines) - 1):
        if lines[index].count('"') % 2 and '"' in lines[index + 1] and _OPEN_CELL.search(lines[index]):
            lines[index : index + 2] = "", f"{lines[index]} {lines[index + 1]}"
    return lines


def find_header(lines: list[str], name: str, understand: Callable[[list[str]], T | None]) -> Header[T] | None:
    """The first line whose cells `understand` can use, with the delimiter that makes them so."""
    lines = _unwrapped(lines[:HEADER_LINES])
    for delimiters in (DELIMITERS[:-1], " "):  # spaces last, since a title may well have the right words in it
        commented = None
        for number, line in enumerate(lines, 1):
            for delimiter in sorted(delimiters, key=line.count, reverse=True):
                cells = header_cells(line, delimiter)
                try:
                    meaning = understand(cells)
                except Problem as problem:
                    raise InputError(f"{name}:{number}: {problem}") from None
                if meaning is None:
                    continue
                if not is_comment(line):
                    return Header(number, delimiter, cells, meaning)
                commented = Header(number, delimiter, cells, meaning)
                break
            else:
                if commented and line.strip() and not is_comment(line):  # the rows have begun
                    break
        if commented:
            return commented
    return None


def row_delimiter(header: Header[T], lines: list[str]) -> str:
    """The header's delimiter, unless only another fits the rows: some programs write rows by the locale."""
    rows = [line for line in lines if line.strip() and not is_comment(line)][:_SAMPLE_ROWS]

    def fitting(delimiter: str) -> int:
        splitter = RowSplitter(delimiter, header.cells, Limits().record_bytes)
        return sum(isinstance(row.cells, list) for row in splitter.split(rows, 1, last=True))

    if 2 * fitting(header.delimiter) >= len(rows):
        return header.delimiter
    best = max(DELIMITERS, key=fitting)
    return best if 2 * fitting(best) >= len(rows) else header.delimiter


class RowSplitter:
    """Gives rows as wide as the header. Blank lines, comments and repeats of the header are not rows."""

    def __init__(self, delimiter: str, header: list[str], line_bytes: int, pad_short_rows: bool = False) -> None:
        self.delimiter = delimiter
        self.header = header
        self.line_bytes = line_bytes
        self.waiting: list[str] = []
        """The lines from a quote that was still open when the last call ran out of them."""
        self._fewest_cells = 1 if pad_short_rows else max(index for index, name in enumerate(header, 1) if name)

    def is_filler(self, text: str) -> bool:
        return not trim(text.replace(self.delimiter, "").replace('"', "")) or self._is_header(text)

    def _is_header(self, text: str) -> bool:
        return self.header[-1] in text and any(header_cells(text, mark) == self.header for mark in DELIMITERS)

    def split(self, lines: list[str], first_line: int, last: bool) -> Iterator[Row]:
        lines, first_line, self.waiting = self.waiting + lines, first_line - len(self.waiting), []
        index = 0
        while index < len(lines):
            text, taken = lines[index], 1
            cells: list[str] | Problem | None
            if len(text) > self.line_bytes // 4 and len(text.encode()) > self.line_bytes:
                cells = Problem("too_large", f"the line is over {self.line_bytes} bytes (limits.record_bytes)")
            elif (cells := split_cells(text, self.delimiter)) is None:
                if not last and len(lines) - index < _CELL_LINES:
                    self.waiting = lines[index:]
                    return
                text, taken, cells = self._join(lines[index : index + _CELL_LINES])
            if isinstance(cells, list):
                cells = self._fit(cells)
            if not (self.is_filler(text) or (isinstance(cells, Problem) and is_comment(text))):
                yield Row(first_line + index, text, cells)
            index += taken

    def _join(self, lines: list[str]) -> tuple[str, int, list[str] | Problem]:
        """Joins the lines of a quoted cell. If one of them is a whole row by itself, the quote is a mistake."""
        for taken in range(2, len(lines) + 1):
            if len(split_cells(lines[taken - 1], self.delimiter) or ()) >= len(self.header):
                break
            text = "\n".join(lines[:taken])
            if (cells := split_cells(text, self.delimiter)) is not None:
                if len(cells) == len(self.header):
                    return text, taken, cells
                break
        return lines[0], 1, Problem("bad_row", "a quote is not closed")

    def _fit(self, cells: list[str]) -> list[str] | Problem:
        width = len(self.header)
        if len(cells) == width:
            return cells
        if len(cells) < self._fewest_cells or any(map(str.strip, cells[width:])):
            return Problem("bad_row", f"the row has {len(cells)} cells and the header has {width}")
        return (cells + [""] * width)[:width]
