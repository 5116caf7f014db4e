"""Sends a log to the input topic."""

import time
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from ...formats.messages.encoding import encode_messages
from ...locator.ordering.bounded import assign_times
from ...schemas.tables import TIME, UNTIMED
from .sender import Sender

_BURST = 2000  # messages between flushes, which keeps their timestamps close to when the broker gets them
_SHORTEST_PAUSE = 0.05  # seconds; a paced log is sent in bursts at least this far apart


def publish(
    tables: Iterable[pa.Table],
    sender: Sender,
    topic: str,
    encoding: str,
    speed: float | None = None,
    began: float | None = None,
) -> Iterator[int]:
    """Send tables of reads or observations in the order given, keyed by reader or rack. Yields each count stored.

    At a `speed`, record time passes that many times faster than the clock on the wall. The two agree at `began`
    (seconds since the epoch) if that is given. Otherwise the first record is due now.
    """
    origin = None if began is None else (time.monotonic() + began - time.time(), round(began * 1e6))
    for table in filter(len, tables):
        times = table["time"].cast(pa.int64()).to_numpy()
        kind, key = ("read", "reader") if "rssi" in table.column_names else ("observation", "rack")
        origin = origin or (time.monotonic(), int(times[0]))
        due = origin[0] + np.maximum.accumulate(times - origin[1]) / 1e6 / (speed or np.inf)
        start = 0
        while start < len(table):
            time.sleep(max(due[start] - time.monotonic(), _SHORTEST_PAUSE) if due[start] > time.monotonic() else 0)
            end = min(int(np.searchsorted(due, time.monotonic(), "right")), start + _BURST)
            burst = table.slice(start, end - start)
            messages: dict[str, list[bytes]] = {}
            for name, message in zip(burst[key].to_pylist(), encode_messages(kind, burst, encoding), strict=True):
                messages.setdefault(name, []).append(message)
            for name, values in messages.items():
                sender.send(topic, name.encode(), values)
            sender.flush()
            start = end
            yield len(burst)


def in_time_order(tables: list[pa.Table], window: float) -> list[pa.Table]:
    """A log may be in any order, and a stream may not. Rows with no time get the times that a replay gives them."""
    kinds = [[table for table in tables if len(table) and ("rssi" in table.column_names) == reads] for reads in (1, 0)]
    merged = [pa.concat_tables(kind, promote_options="permissive").sort_by("time") for kind in kinds if kind]
    merged = [_stamped(table, round(window * 1e6)) for table in merged]
    if len(merged) < 2:
        return merged
    times = [table["time"].cast(pa.int64()).to_numpy() for table in merged]
    # Interleave the two kinds: cut both tables wherever the other kind comes next in time.
    kind = np.repeat([0, 1], list(map(len, times)))[np.argsort(np.concatenate(times), kind="stable")]
    runs, taken = [], [0, 0]
    for run in np.split(kind, np.flatnonzero(np.diff(kind)) + 1):
        runs.append(merged[run[0]].slice(taken[run[0]], len(run)))
        taken[run[0]] += len(run)
    return runs


def _stamped(table: pa.Table, window: int) -> pa.Table:
    times = table["time"].cast(pa.int64()).to_numpy().copy()
    if times[-1] < UNTIMED:
        return table
    racks = table["rack"].to_numpy()
    for rack in np.unique(racks):
        times[racks == rack] = assign_times(times[racks == rack], window)
    return table.set_column(table.column_names.index("time"), "time", pa.array(times, TIME)).sort_by("time")
