"""The kernel that follows tags. Each is a fold over its own rows."""

from typing import Any

import numpy as np

from ...schemas.compiling import kernel
from .estimates import estimate
from .parameters import MOST_TRACES
from .traces import admit, release, smooth

TAG = np.dtype(
    [
        ("present", "<i4"),
        ("traces", "<i4"),
        ("time", "<i8"),  # the latest of its rows'
        ("x", "<f8"),
        ("y", "<f8"),
        ("radius", "<f8"),
        ("floor", "<i8"),
    ]
)
ROW = np.dtype(
    [
        ("fused_at", "<i8"),
        ("time", "<i8"),
        ("slot", "<i8"),  # in the tags
        ("rack", "<i8"),
        ("first", "<i8"),  # among the reads
        ("reads", "<i8"),  # -1 if the rack has lost the tag
    ]
)


@kernel(error_model="numpy")
def follow(
    tags: Any, traces: Any, rows: Any, rss: np.ndarray, field: np.ndarray, radio: Any, scratch: Any, most_tags: int
) -> tuple[np.ndarray, Any]:
    """Take rows in order, those of one fusion time, time and tag as one instant. `rss` and `field` are their reads.

    Returns the slot and the state of a tag after each instant in which it was heard.
    """
    slots, states, written = np.zeros(len(rows), np.int64), np.zeros(len(rows), tags.dtype), 0
    signals, present, end = np.zeros(MOST_TRACES), 0, 0
    for tag in tags:
        present += tag.present
    while end < len(rows):
        start, head = end, rows[end]
        while end < len(rows) and (rows[end].fused_at, rows[end].time, rows[end].slot) == (
            head.fused_at,
            head.time,
            head.slot,
        ):
            end += 1
        tag, own = tags[head.slot], traces[head.slot]
        if not tag.present:
            if present >= most_tags:
                continue
            tag.time = head.time
        seconds = (head.time - tag.time) / 1e6 if head.time >= tag.time else 1.0  # a slow clock must not freeze it
        tag.time = max(tag.time, head.time)
        for row in rows[start:end]:
            if row.reads < 0:
                release(tag, own, row.rack)
        signals[:], heard = np.nan, False
        for row in rows[start:end]:
            for read in range(row.first, row.first + row.reads):
                at = admit(tag, own, row.rack, radio.headers[field[read]].antenna, rss[read])
                if at >= 0:
                    signals[at], own[at].field, heard = rss[read], field[read], True
        smooth(tag, own, signals, radio.headers, seconds)
        present += (tag.traces > 0) - tag.present
        tag.present = tag.traces > 0
        if heard:
            estimate(tag, own, radio, scratch)
            slots[written], states[written] = head.slot, tag
            written += 1
    return slots[:written], states[:written]
