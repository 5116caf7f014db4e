"""The order in which a live shard follows evidence that several racks release at different moments.

A row is due a fixed time after its release. It then takes with it its tag's other released rows up to its own time.
So rows that are on time go in order of time, as in a replay, and a rack whose clock is wrong holds nothing up.
"""

import heapq

import numpy as np

from ...schemas.compiling import kernel

WAITS = np.iinfo(np.int64).max


def turns(tag: np.ndarray, time: np.ndarray, released: np.ndarray, hold: int, until: int) -> np.ndarray:
    """The arrival time (n,) at which each row is followed, or `WAITS` if that is after `until`."""
    order = np.lexsort((released, tag))
    result = np.empty(len(tag), np.int64)
    result[order] = _sorted_turns(tag[order], time[order], released[order], hold, until)
    return result


@kernel()
def _sorted_turns(tag: np.ndarray, time: np.ndarray, released: np.ndarray, hold: int, until: int) -> np.ndarray:
    turn = np.full(len(tag), WAITS)
    waiting = [(time[row], row) for row in range(0)]
    unreleased = 0
    for row in range(len(tag)):
        if row == 0 or tag[row] != tag[row - 1]:
            waiting.clear()
            unreleased = row
        due = released[row] + hold
        if due > until or turn[row] != WAITS:
            continue
        while unreleased < len(tag) and tag[unreleased] == tag[row] and released[unreleased] <= due:
            heapq.heappush(waiting, (time[unreleased], unreleased))
            unreleased += 1
        while waiting and waiting[0][0] <= time[row]:
            turn[heapq.heappop(waiting)[1]] = due
    return turn
