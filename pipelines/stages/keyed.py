"""The stateful DoFn: it buffers each key's elements, sets a timer, and keeps the stage's bytes."""

from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder, VarIntCoder
from apache_beam.metrics import Metrics
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp

from ..elements import NO_RACK, Result
from .pace import TICK
from .stage import AT_THE_END, Stage

NAMESPACE = "rackloc"
_COUNTERS = ("rejected", "late", "duplicates", "learned", "right", "observations", "clock_steps")

# Savepoints hold state under these names: never change them.
INBOX = BagStateSpec("inbox", BytesCoder())
STATE = ReadModifyWriteStateSpec("locator", BytesCoder())
DUE = ReadModifyWriteStateSpec("due", VarIntCoder())  # microseconds: an element that can wait until then sets no timer

Passing = Callable[[str, bytes], Result | None]  # what an element stands for, if it goes straight through a step


def unkeyed(key: str, data: bytes) -> Result | None:
    return Result.from_bytes(data) if key == NO_RACK else None


def keyed(stage: Stage, timer: str, passing: Passing = unkeyed) -> beam.PTransform:
    """Runs a stage. Beam's local runner mixes up timers of one name, so each step names its own, once and for all."""
    spec = TimerSpec(timer, beam.TimeDomain.WATERMARK)

    class Keyed(beam.DoFn):
        def __init__(self, stage: Stage) -> None:
            self.stage = stage
            self.counters = {name: Metrics.counter(NAMESPACE, name) for name in _COUNTERS}

        def process(
            self,
            element: tuple[str, bytes],
            inbox: Any = beam.DoFn.StateParam(INBOX),
            due: Any = beam.DoFn.StateParam(DUE),
            wake: Any = beam.DoFn.TimerParam(spec),
        ) -> Iterator[Result]:
            key, data = element
            if result := passing(key, data):
                yield self._counted(result)
                return
            inbox.add(data)
            if (at := self.stage.due(data)) == AT_THE_END:
                wake.set(GlobalWindow().max_timestamp())
                return
            if not 0 < (current := due.read() or 0) <= at:
                _set(wake, due, current := at)
            if result := self.stage.meanwhile(key, data, current):
                yield result

        @on_timer(spec)
        def wake(
            self,
            key: str = beam.DoFn.KeyParam,
            fired: Timestamp = beam.DoFn.TimestampParam,
            inbox: Any = beam.DoFn.StateParam(INBOX),
            state: Any = beam.DoFn.StateParam(STATE),
            due: Any = beam.DoFn.StateParam(DUE),
            wake: Any = beam.DoFn.TimerParam(spec),
        ) -> Iterator[Result]:
            waking = self.stage.wake(key, list(inbox.read()), state.read(), fired.micros)
            if not waking.appends:
                inbox.clear()
            for data in waking.inbox:
                inbox.add(data)
            if waking.state:
                state.write(waking.state)
            elif waking.state is not None:
                state.clear()
            if waking.soon and due.read():  # an earlier time serves as well, which saves a write
                wake.set(Timestamp(micros=_rounded(waking.due)))
            elif waking.due:
                _set(wake, due, waking.due)
            if waking.idle or not waking.due:
                due.clear()
            yield from map(self._counted, waking.results)

        def _counted(self, result: Result) -> Result:
            for name, count in result.output.counts.items():
                if count and name in self.counters:
                    self.counters[name].inc(count)
            return result

    return beam.ParDo(Keyed(stage))


def _set(timer: Any, due: Any, at: int) -> None:
    due.write(at := _rounded(at))
    timer.set(Timestamp(micros=at))


def _rounded(at: int) -> int:
    return -(-at // TICK) * TICK
