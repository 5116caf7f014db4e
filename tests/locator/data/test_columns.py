import numpy as np
import pyarrow as pa
import pytest

from rackloc.locator.data.columns import distinct, number_column, text_column


@pytest.mark.parametrize("rows", [0, 1, 255, 256, 5000])
def test_distinct_agrees_with_numpy(rows):
    codes = np.random.default_rng(rows).integers(-1, 40, rows, np.int32)
    for ours, theirs in zip(distinct(codes), np.unique(codes, return_inverse=True), strict=True):
        assert (ours.tolist(), ours.dtype) == (theirs.tolist(), theirs.dtype)


def test_a_number_column_takes_any_layout_and_width():
    values, valid = np.arange(6.0)[::2], pa.py_buffer(np.packbits([True, False, True], bitorder="little"))
    assert number_column(values, pa.float32(), valid) == pa.array([0, None, 4], pa.float32())


def test_a_text_column_is_null_where_there_is_no_code():
    assert text_column(np.array([1, -1, 0]), ["a", "b"]).to_pylist() == ["b", None, "a"]
