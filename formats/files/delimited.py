"""CSV and other delimited text. Arrow splits the blocks that are regular, and `RowSplitter` those that are not."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ...schemas.tables import Decoded, Note
from ...schemas.values.problem import Problem
from ..decoding.columns import Layout
from ..decoding.results import Rejection, merge, rejected
from ..decoding.validation import Batch, validate
from .cells import HEADER_LINES, Header, RowSplitter, is_comment
from .headers import SAMPLE_LINES, find_log_header, why_unusable, with_one_time
from .log import Log, TimeStyle
from .matrix import read_headerless
from .text import Block

_ITEMTEST_READER = re.compile(r'"?//.*?ReaderName=([^,;"\t]+)')
_SMALLEST_PART_BYTES = 1 << 18


def read_delimited(first: Block, blocks: Iterator[Block], log: Log) -> Iterator[Decoded]:
    lines = [line.decode() for line in first.data.split(b"\n", SAMPLE_LINES)[:-1]]
    lines = [""] * min(first.first_line - 1, HEADER_LINES) + lines
    header = find_log_header(lines, log)
    if header is None:
        yield from read_headerless(first, blocks, log, why_unusable(lines, log))
        return
    named = next(filter(None, map(_ITEMTEST_READER.match, lines[: header.line])), None)
    table = _Table(*with_one_time(header, lines, log), log.with_reader(named[1]) if named else log)
    for block in blocks:
        if (skipped := header.line + 1 - block.first_line) > 0:
            block = Block(header.line + 1, block.data.split(b"\n", skipped)[-1])
        if block.data:
            yield table.decode(block)
    if table.splitter.waiting:
        yield table.finish()


class _Table:
    def __init__(self, header: Header[Layout], notes: list[Note], log: Log) -> None:
        self.log = log
        self.notes = notes
        self.layout = header.meaning
        self.splitter = RowSplitter(header.delimiter, header.cells, log.site.limits.record_bytes)
        self.style = TimeStyle(log)
        self.next_line = header.line + 1
        self.options = {
            "read_options": csv.ReadOptions(
                column_names=list(map(str, range(len(header.cells)))), use_threads=False, block_size=1 << 30
            ),
            "parse_options": csv.ParseOptions(delimiter=header.delimiter, ignore_empty_lines=False),
            "convert_options": csv.ConvertOptions(
                include_columns=list(map(str, self.layout.used)),
                column_types=dict.fromkeys(map(str, self.layout.used), pa.string()),
                check_utf8=False,
            ),
        }
        delimiter = re.escape(header.delimiter).replace("\\\t", r"\t")
        cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{delimiter}]*)'
        self.regular_quoting = rf"\A(?:{cell}(?:{delimiter}{cell})*\n)*\z"

    def decode(self, block: Block) -> Decoded:
        return self.style.check(merge(self._parts(block), self.notes))

    def finish(self) -> Decoded:
        return self.style.check(self._by_line([], self.next_line, last=True))

    def _parts(self, block: Block) -> Iterator[Decoded]:
        """Halve an irregular block a few times, so that one ragged row does not slow all of it."""
        if (decoded := self._with_arrow(block)) is not None:
            yield decoded
            return
        data = block.data
        middle = data.find(b"\n", len(data) // 2) + 1
        if len(data) > _SMALLEST_PART_BYTES and middle < len(data) and self.splitter.delimiter != " ":
            yield from self._parts(Block(block.first_line, data[:middle]))
            yield from self._parts(Block(block.first_line + data.count(b"\n", 0, middle), data[middle:]))
        else:
            yield self._by_line(data.decode().split("\n")[:-1], block.first_line, last=False)

    def _with_arrow(self, block: Block) -> Decoded | None:
        """None unless every line is one whole row, which is when Arrow and `RowSplitter` agree."""
        data = block.data
        if self.splitter.waiting or self.splitter.delimiter == " ":
            return None
        if b'"' in data and not pc.match_substring_regex(pa.scalar(data), self.regular_quoting).as_py():
            return None
        try:
            table = csv.read_csv(pa.BufferReader(data), **self.options)
        except pa.ArrowInvalid:
            return None
        starts = np.concatenate([[0], np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1])
        if table.num_rows != len(starts) - 1 or np.diff(starts).max() > self.splitter.line_bytes:
            return None
        lines = np.arange(block.first_line, block.first_line + table.num_rows)
        return self._validate(
            lines,
            lambda row: data[starts[row] : starts[row + 1] - 1].decode(),
            lambda index: table[str(index)].combine_chunks(),
        )

    def _by_line(self, lines: list[str], first_line: int, last: bool) -> Decoded:
        self.next_line = first_line + len(lines)
        rows, cells = [], []
        rejections: list[Rejection] = []
        for row in self.splitter.split(lines, first_line, last):
            if isinstance(row.cells, Problem):
                rejections.append((row.line, row.cells, row.text, None))
            else:
                rows.append(row)
                cells.append(row.cells)
        decoded = self._validate(
            np.array([row.line for row in rows], np.int64),
            lambda row: rows[row].text,
            lambda index: pa.array([row[index] for row in cells], pa.string()),
        )
        return merge([decoded, rejected(self.log.name, rejections)])

    def _validate(self, lines: np.ndarray, text: Callable[[int], str], column: Callable[[int], pa.Array]) -> Decoded:
        batch = Batch(self.log.name, lines, text, self.layout.kind, default_times=self.log.untimed(lines))
        batch.take_columns(self.layout, self.splitter.header, column)
        batch.is_filler = lambda row: is_comment(text(row)) or self.splitter.is_filler(text(row))
        if "time" in batch.fields and self.style.either_order is None:
            row = next((row for row in range(len(lines)) if not batch.is_filler(row)), None)
            if row is not None:
                self.style.see(lines[row], batch.fields["time"][row].as_py())
        return validate(batch, self.log.site)
