"""When a live shard fuses each row of evidence, given that racks release their rows at different moments.

A row is due `hold` microseconds after its release, which gives other racks time to release the same window. When it is
due, every released row of its tag with the same or an earlier time is fused with it. So rows that are on time are fused
in order of time, as in a replay, and a rack whose clock is wrong delays no other.
"""

import heapq

import numpy as np

from ...schemas.compiling import kernel

NOT_DUE = np.iinfo(np.int64).max


def fusion_times(tag: np.ndarray, time: np.ndarray, released: np.ndarray, hold: int, until: int) -> np.ndarray:
    """The arrival time (n,) at which each row is fused, or `NOT_DUE` if that is after `until`."""
    order = np.lexsort((released, tag))
    result = np.empty(len(tag), np.int64)
    result[order] = _fusion_times(tag[order], time[order], released[order], hold, until)
    return result


@kernel()
def _fusion_times(tag: np.ndarray, time: np.ndarray, released: np.ndarray, hold: int, until: int) -> np.ndarray:
    """The rows are sorted by tag, and then by release."""
    fused_at = np.full(len(tag), NOT_DUE)
    waiting = [(time[row], row) for row in range(0)]  # a heap by time; written so that numba can infer its type
    unreleased = 0  # the first row of this tag that is not yet in the heap
    for row in range(len(tag)):
        if row == 0 or tag[row] != tag[row - 1]:
            waiting.clear()
            unreleased = row
        due = released[row] + hold
        if due > until or fused_at[row] != NOT_DUE:
            continue
        while unreleased < len(tag) and tag[unreleased] == tag[row] and released[unreleased] <= due:
            heapq.heappush(waiting, (time[unreleased], unreleased))
            unreleased += 1
        while waiting and waiting[0][0] <= time[row]:
            fused_at[heapq.heappop(waiting)[1]] = due
    return fused_at
