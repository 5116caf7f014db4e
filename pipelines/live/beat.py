"""When the Kafka job looks for input, so that its watermark gets through Flink soon. None of it changes an answer.

Beam's Flink runner rounds a source's watermark down to a whole second. It sends the watermark on only between bundles,
and starts the source's next bundle so soon that, in practice, only a bundle with no output leaves it the time.
"""

from dataclasses import dataclass

from ...schemas.clock import MICROSECONDS
from ..elements import Result
from ..stages.stage import Stage, Waking
from .watch import IN_TRANSIT

FLINK_STRIDE = MICROSECONDS
# Windows close just after a whole second, and would wait for the next. So Beam's clock runs this far behind arrivals.
SETBACK = MICROSECONDS // 4
_PAUSES = (MICROSECONDS // 4, MICROSECONDS // 2, MICROSECONDS)  # between looks at a topic that is read to its end
_PAUSE_FOR_EACH_KEY = 6000  # every rack in a poll costs the job a write of state, so many racks are polled less often


def next_beat(now: int, keys: int, *, on_flink: bool) -> int:
    """All readers look at the same moments, since the one that looked longest ago sets the job's watermark.

    One of those in each second is the first at which Beam's clock can pass a whole second. On Flink it is the only one,
    which leaves the rest of the second to empty bundles.
    """
    wanted = FLINK_STRIDE if on_flink else keys * _PAUSE_FOR_EACH_KEY
    pause = next((pause for pause in _PAUSES if pause >= wanted), _PAUSES[-1])
    return now - (now - SETBACK - IN_TRANSIT) % pause + pause


@dataclass
class SetBack:
    """Runs a stage that thinks in arrivals on Beam's clock. The stages after it need none: they only wake later."""

    stage: Stage

    def due(self, data: bytes) -> int:
        return _beam_time(self.stage.due(data))

    def meanwhile(self, key: str, data: bytes, due: int) -> Result | None:
        return self.stage.meanwhile(key, data, due + SETBACK)

    def wake(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> Waking:
        waking = self.stage.wake(key, inbox, state, fired + SETBACK)
        return waking._replace(due=waking.due and _beam_time(waking.due))


def _beam_time(arrival: int) -> int:
    return max(arrival - SETBACK, 1)
