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
from .stage import END_OF_INPUT, TICK, Stage

NAMESPACE = "rackloc"  # of the metrics
_COUNTERS = ("rejected", "late", "duplicates", "learned", "right", "observations", "clock_steps")

# Savepoints hold state under these names: never change them.
INBOX = BagStateSpec("inbox", BytesCoder())
STATE = ReadModifyWriteStateSpec("locator", BytesCoder())
DUE = ReadModifyWriteStateSpec("due", VarIntCoder())  # an element that can wait until this time sets no timer

Bypass = Callable[[str, bytes], Result | None]  # the result that an element stands for, if it is not for the stage


def without_rack(key: str, data: bytes) -> Result | None:
    return Result.from_bytes(data) if key == NO_RACK else None


def keyed(stage: Stage, timer_name: str, bypass: Bypass = without_rack, ahead: int = 0) -> beam.PTransform:
    """Runs a stage, whose times are `ahead` of Beam's event time by so many microseconds.

    Beam's local runner mixes up timers of one name, so each step has its own. Savepoints hold those names too.
    """
    spec = TimerSpec(timer_name, beam.TimeDomain.WATERMARK)

    class Keyed(beam.DoFn):
        def __init__(self, stage: Stage) -> None:
            self.stage = stage
            self.counters = {name: Metrics.counter(NAMESPACE, name) for name in _COUNTERS}

        def process(
            self,
            element: tuple[str, bytes],
            inbox: Any = beam.DoFn.StateParam(INBOX),
            due: Any = beam.DoFn.StateParam(DUE),
            timer: Any = beam.DoFn.TimerParam(spec),
        ) -> Iterator[Result]:
            key, data = element
            if result := bypass(key, data):
                yield self._counted(result)
                return
            inbox.add(data)
            if (at := self.stage.timer_for(data)) == END_OF_INPUT:
                timer.set(GlobalWindow().max_timestamp())
                return
            at, current = max(at - ahead, 1), due.read()
            if not current or at < current:
                _set(timer, due, current := at)
            if result := self.stage.on_buffered(key, data, current + ahead):
                yield result

        @on_timer(spec)
        def fire(
            self,
            key: str = beam.DoFn.KeyParam,
            fired: Timestamp = beam.DoFn.TimestampParam,
            inbox: Any = beam.DoFn.StateParam(INBOX),
            state: Any = beam.DoFn.StateParam(STATE),
            due: Any = beam.DoFn.StateParam(DUE),
            timer: Any = beam.DoFn.TimerParam(spec),
        ) -> Iterator[Result]:
            done = self.stage.on_timer(key, list(inbox.read()), state.read(), fired.micros + ahead)
            if not done.appends:
                inbox.clear()
            for data in done.inbox:
                inbox.add(data)
            if done.state:
                state.write(done.state)
            elif done.state is not None:
                state.clear()
            if done.next_timer:
                # If no element can ask for an earlier timer, the time already in `due` serves, which saves a write.
                _set(timer, None if done.is_earliest and due.read() else due, max(done.next_timer - ahead, 1))
            if done.is_alarm or not done.next_timer:
                due.clear()
            yield from map(self._counted, done.results)

        def _counted(self, result: Result) -> Result:
            for name, count in result.output.counts.items():
                if count and name in self.counters:
                    self.counters[name].inc(count)
            return result

    return beam.ParDo(Keyed(stage))


def _set(timer: Any, due: Any, at: int) -> None:
    at += -at % TICK
    timer.set(Timestamp(micros=at))
    if due is not None:
        due.write(at)
