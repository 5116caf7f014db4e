"""One record's text to Python values: JSON within the site's limits, or a delimited row."""

import csv
import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from ...schemas.settings.input import Limits
from ...schemas.values.problem import Problem

# In the order to try with no header: a comma may be the decimal mark of a table with any of the first three.
ROW_DELIMITERS = ";\t|, "
_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_STEPS = np.zeros(256, np.int8)  # by byte: how it changes the depth of nesting
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def too_large(limits: Limits) -> Problem:
    return Problem("too_large", f"the record is over {limits.record_bytes} bytes (limits.record_bytes)")


def parse_json(text: bytes, limits: Limits) -> Any:
    if len(text) > limits.record_bytes:
        raise too_large(limits)
    if text.count(b"{") + text.count(b"[") > limits.json_depth:
        depths = _STEPS[np.frombuffer(_STRINGS.sub(b"", text), np.uint8)].cumsum()
        if depths.max(initial=0) > limits.json_depth:
            raise Problem("too_deep", f"the JSON is nested over {limits.json_depth} deep (limits.json_depth)")
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        reason = f"not valid JSON: {error.msg} at character {error.pos + 1}"
    try:  # Python writes NaN for an unheard antenna, and Windows may add a byte-order mark
        return json.loads(text.decode("utf-8-sig", "replace"))
    except ValueError:
        raise Problem("bad_json", reason) from None


def parse_plain(texts: Sequence[bytes], limits: Limits) -> list[Any] | None:
    """`parse_json` for the usual case, with no Python loop. None unless all are small, valid, and one object each."""
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    if not len(texts) or lengths.max() > limits.record_bytes:
        return None
    opened = np.flatnonzero(np.frombuffer(b"".join(texts), np.uint8) | 0x20 == ord("{"))  # "[" differs by that bit
    if np.diff(np.searchsorted(opened, lengths.cumsum()), prepend=0).max() > limits.json_depth:
        return None
    try:
        records = list(map(orjson.loads, texts))
    except orjson.JSONDecodeError:
        return None
    return records if set(map(type, records)) <= {dict} else None


def split_cells(text: str, delimiter: str) -> list[str] | None:
    """None if a quote is left open. The delimiter " " stands for any run of blanks."""
    if '"' not in text:
        return text.split(None if delimiter == " " else delimiter)
    reader = csv.reader([text.strip() if delimiter == " " else text, ""], delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return cells if reader.line_num == 1 else None
