"""The paper's log: a matrix of inputs and then a label column or one-hot columns, as `.mat` or as bare text."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from ...schemas.errors import InputError
from ...schemas.tables import RSS_PREFIX, Decoded
from ...schemas.values.problem import Problem
from ..decoding.arrays import number_column
from ..decoding.columns import Kind
from ..decoding.parsing import ROW_DELIMITERS, split_cells
from ..decoding.results import Rejection, excerpt, merge, rejected
from ..decoding.validation import Batch, validate
from .cells import is_comment
from .log import CHUNK_ROWS, Log
from .text import Block

_ANY_UNIT = (-1e6, 1e6)
"""A bare matrix does not say that it is in dBm."""
_SAMPLE_ROWS, _MOST_COLUMNS = 1000, 5000
_AGREEMENT = 0.75
"""The share of the first rows that must fit a shape, so that a few bad ones do not change it."""


def _is_one_hot(numbers: np.ndarray) -> np.ndarray:
    return np.isin(numbers, (0, 1)).all(axis=1) & (np.count_nonzero(numbers, axis=1) == 1)


def _label_columns(columns: list[pa.Array], log: Log) -> int:
    """How many of the last columns are the label: several for one-hot, or 1 for a class."""
    numbers = np.column_stack([number_column(column.slice(0, _SAMPLE_ROWS)).values for column in columns])
    for count in range(len(columns) - 1, 1, -1):
        if _is_one_hot(numbers[:, -count:]).mean() >= _AGREEMENT:
            return count
    last = numbers[:, -1]
    if (np.isnan(last) | ((last >= 0) & (last == np.floor(last)))).mean() >= _AGREEMENT:
        return 1
    raise InputError(
        f"{log.name}: a table with no header needs signal strengths and then a label column or one-hot columns; "
        "for any other table, add a header"
    )


def _decode(columns: list[pa.Array], labels: int, lines: np.ndarray, text: Callable[[int], str], log: Log) -> Decoded:
    """`lines` numbers the rows, and `text` gives the row of that number as it was written."""
    inputs = len(columns) - labels
    parsed = [number_column(column) for column in columns[inputs:]]
    good = np.ones(len(lines), bool)
    if labels == 1:  # 1, 1.0 and 1.0000000e+00 are one class
        numbers = parsed[0].values
        names = [
            f"{n:.0f}" if n.is_integer() else c for n, c in zip(numbers.tolist(), columns[-1].to_pylist(), strict=True)
        ]
        locations = pa.array([None if name is None else str(name) for name in names], pa.string())
    else:
        hot = np.column_stack([column.values for column in parsed])
        good = _is_one_hot(hot)
        locations = pa.array(hot.argmax(axis=1) + 1)
    problem = Problem("bad_row", f"the last {labels} columns must hold a single 1 and otherwise 0")
    rejections: list[Rejection] = [(line, problem, text(line), None) for line in lines[~good].tolist()]
    kept = np.flatnonzero(good)
    fields = {"location": locations} | {f"{RSS_PREFIX}{n}": column for n, column in enumerate(columns[:inputs], 1)}
    batch = Batch(
        log.name,
        lines[kept],
        lambda row: text(lines[kept[row]]),
        Kind(is_read=False),
        {name: column.take(kept) for name, column in fields.items()},
        default_times=log.untimed(lines[kept]),
        rssi_range=_ANY_UNIT,
    )
    return merge([validate(batch, log.site), rejected(log.name, rejections)])


def read_mat(stream: BinaryIO, log: Log) -> Iterator[Decoded]:
    from scipy.io import loadmat

    try:
        variables = loadmat(stream)
    except NotImplementedError:
        raise InputError(f"{log.name}: it is a MATLAB 7.3 file: save it again with save(..., '-v7')") from None
    except Exception as error:  # SciPy raises whatever the wrong bytes lead to
        raise InputError(f"{log.name}: the MATLAB file is damaged ({excerpt(str(error))})") from None
    matrices = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.ndim == 2 and value[:, 1:].size
    }
    if "data" not in matrices and len(matrices) != 1:
        raise InputError(f"{log.name}: it needs a numeric matrix named `data`, with a row for each observation")
    matrix = matrices["data"] if "data" in matrices else next(iter(matrices.values()))
    if matrix.shape[1] > log.site.limits.antennas + log.site.limits.locations:
        raise InputError(f"{log.name}: the matrix has {matrix.shape[1]} columns; it needs a row for each observation")
    columns = [pa.array(column.astype(np.float64), from_pandas=True) for column in matrix.T]
    labels = _label_columns(columns, log)

    def text(line: int) -> str:
        return " ".join(map(str, matrix[line - 1].tolist()))

    for start in range(0, len(matrix), CHUNK_ROWS):
        part = [column.slice(start, CHUNK_ROWS) for column in columns]
        yield _decode(part, labels, np.arange(len(part[0])) + start + 1, text, log)


def _rows(block: Block, delimiter: str) -> Iterator[tuple[int, str, list[str]]]:
    for number, line in enumerate(block.data.decode().split("\n")[:-1], block.first_line):
        if line.replace(delimiter, "").strip() and not is_comment(line) and not line.startswith("sep="):
            yield number, line, split_cells(line, delimiter) or []


def _columns(rows: list[list[str]], width: int) -> list[pa.Array]:
    return [pa.array([row[index] for row in rows], pa.string()) for index in range(width)]


def _find_shape(first: Block) -> tuple[str, int, list[list[str]]] | None:
    """The delimiter, the width and some rows of that width, if they are numbers up to the last column."""
    sample = Block(1, b"\n".join(first.data.split(b"\n", _SAMPLE_ROWS)[:-1]) + b"\n")
    for delimiter in ROW_DELIMITERS:
        rows = [cells for _, _, cells in _rows(sample, delimiter)]
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        if not 2 <= width <= _MOST_COLUMNS:
            continue
        fitting = [cells for cells in rows if len(cells) == width]
        if width > 2 and not any(cells[-1].strip() for cells in fitting):  # a delimiter ends each line
            width -= 1
        parsed = [number_column(column) for column in _columns(fitting, width - 1)]
        wrong = {row for column in parsed for row in column.problems}
        sane = all(not (np.abs(column.values) > _ANY_UNIT[1]).all() for column in parsed)
        if sane and len(fitting) - len(wrong) >= _AGREEMENT * len(rows):
            if 0 in wrong and all(0 in column.problems for column in parsed):  # a header with unknown names
                return None
            return delimiter, width, fitting
    return None


def read_headerless(first: Block, blocks: Iterator[Block], log: Log, why_not_a_log: str) -> Iterator[Decoded]:
    shape = _find_shape(first)
    if shape is None:
        raise InputError(why_not_a_log)
    delimiter, width, sample = shape
    labels = _label_columns(_columns(sample, width), log)
    for block in blocks:
        lines, rows = {}, []
        rejections: list[Rejection] = []
        for number, line, cells in _rows(block, delimiter):
            if len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip()):
                lines[number] = line
                rows.append(cells)
            else:
                problem = Problem("bad_row", f"the row has {len(cells)} cells and the others have {width}")
                rejections.append((number, problem, line, None))
        decoded = _decode(_columns(rows, width), labels, np.fromiter(lines, np.int64), lines.__getitem__, log)
        yield merge([decoded, rejected(log.name, rejections)])
