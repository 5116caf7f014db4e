"""Small conversions between NumPy columns, Arrow columns and text."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

_FEW = 128  # rows, under which plain Python is quicker than a call to NumPy or Arrow
_TEXT = pa.string()
_NUMPY_TYPES = {pa.int32().id: np.int32, pa.float32().id: np.float32, pa.timestamp("us").id: np.int64}


def text_column(codes: np.ndarray, words: Sequence[str]) -> pa.Array:
    """Null where a code is -1."""
    values = [*words, None]
    if len(codes) < _FEW:
        return pa.array([values[code] for code in codes.tolist()], _TEXT)
    return pa.array(values, _TEXT).take(number_column(codes % len(values), pa.int32()))


def number_column(values: np.ndarray, kind: pa.DataType, valid: pa.Buffer | None = None) -> pa.Array:
    """As `pa.array` without its checks, which cost more than a few rows do. `valid` is Arrow's null bitmap."""
    data = np.ascontiguousarray(values, _NUMPY_TYPES[kind.id])
    return pa.Array.from_buffers(kind, len(data), [valid, pa.py_buffer(data)])


def distinct(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted values and each row's place among them, as from `np.unique`, which is slow on a few rows."""
    values = np.array(sorted(set(codes.tolist())), codes.dtype) if len(codes) < _FEW else np.unique(codes)
    return values, values.searchsorted(codes)


def starts_of_runs(*columns: np.ndarray) -> np.ndarray:
    """True for the first row, and for each row that differs from the one before in any column."""
    starts = np.zeros(len(columns[0]), bool)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts
