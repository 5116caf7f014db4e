"""A stage is the plain Python that the stateful DoFn runs. This has its interface, and the timing that stages share.

The DoFn appends each element to its key's *inbox* and sets an event-time timer. When the watermark passes the timer,
the stage is given the inbox and the key's state. Times are microseconds of event time. They decide how much is done
at once and when it is saved, and never change an answer.
"""

from collections.abc import Iterable
from typing import NamedTuple

from ...schemas.clock import microseconds
from ..elements import Result

END_OF_INPUT = -1  # as a timer: when a bounded input has ended
TICK = 1000  # the precision of Beam's timers
SHORTEST_STEP = microseconds(0.25)  # between two timers of a key, since each costs a write of state
_LONGEST_STEP = microseconds(60)  # bounds the work and the memory of one timer in a backlog
_BEHIND = microseconds(3)  # a healthy job's timers fire within this of the wall clock


class TimerResult(NamedTuple):
    results: Iterable[Result]
    state: bytes | None = None  # None leaves it as it is, and empty bytes clear it
    inbox: Iterable[bytes] = ()  # what has to wait longer
    next_timer: int = 0  # 0 for none
    appends: bool = False  # whether `inbox` is added to the old one, and does not replace it
    is_alarm: bool = False  # whether the next timer is only for an alarm, so that any new element may move it
    is_earliest: bool = False  # whether no new element could ask for an earlier timer than the next


class Stage:
    def timer_for(self, data: bytes) -> int:
        """The latest time at which the key's timer may fire, given this element."""
        return END_OF_INPUT

    def on_buffered(self, key: str, data: bytes, timer: int) -> Result | None:
        """What later stages must be told at once of an element that waits for the timer."""
        return None

    def on_timer(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> TimerResult:
        """Called once every element from before the time `fired` is in the inbox."""
        raise NotImplementedError


def step_for(lag: int) -> int:
    """How far apart to set timers: close when the job is up to date, and otherwise by all that it is behind.

    Between checkpoints, Flink lets a stage's watermark through only at a moment when none of its timers is due. A stage
    that merely kept pace would never have such a moment, and would hold up all the stages after it.
    """
    return SHORTEST_STEP if lag < _BEHIND else min(lag, _LONGEST_STEP)


def shards_saved_at(fired: int, snapshot_interval: float) -> int:
    """When the shards save the evidence that a rack gave at `fired`: at the next multiple of the interval."""
    step = max(microseconds(snapshot_interval) // TICK, 1) * TICK
    return fired - fired % step + step
