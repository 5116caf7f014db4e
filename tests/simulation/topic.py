"""A simulated clock, and a simulated input topic that answers as `InputTopic` does."""

from collections import deque
from typing import NamedTuple

import orjson
import pyarrow as pa

from rackloc.formats.messages.encoding import encode_messages
from rackloc.pipelines.kafka.cluster import Topic
from rackloc.pipelines.kafka.reading import run_of
from rackloc.pipelines.live.input_topic import End, Fetched, Misplaced, Unreadable
from rackloc.schemas.tables import TIME
from tests.simulation.plant import BEGIN, Write


class Clock:
    seconds = 0.0

    def __call__(self):
        return round((BEGIN + self.seconds) * 1e6)

    def __deepcopy__(self, _):
        return self


class Message(NamedTuple):
    offset: int
    timestamp: int
    leader_epoch: int
    value: bytes | None
    write: Write
    key = None


class SimulatedTopic:
    def __init__(self, plant, clock, rng, *, with_avro=False):
        """`with_avro`, one of the readers sends Avro, and the others JSON."""
        self.avro_reader = "gate" if with_avro else None
        self.clock, self.rng, self.outage = clock, rng, plant.outage
        self.coming = deque(plant.writes)
        self.logs = [[] for _ in range(plant.partitions)]
        self.epoch = 0
        self.read_of = {}  # by a message's bytes
        self.lost = set()  # the numbers of reads

    def describe(self):
        self._answer()
        return Topic(list(range(len(self.logs))), "topic")

    def ends(self, offsets):
        self._answer()
        return {number: End(self._readable(number), len(self.logs[number]), self.epoch) for number in offsets}

    def oldest(self, number):
        return 0

    def fetch(self, offsets, wanted, most):
        self._answer()
        if any(offsets[number] > len(self.logs[number]) for number in wanted):
            raise Misplaced
        fetched = {}
        for number in wanted:
            start = offsets[number]
            stop = max(start, min(self._readable(number), start + self.rng.choice([5, most])))
            part = self.logs[number][start:stop]
            fetched[number] = Fetched(
                run_of([each for each in part if each.value]), stop, part[-1].leader_epoch if part else -1
            )
        return fetched

    def end_of_epoch(self, number, epoch):
        self._answer()
        return sum(message.leader_epoch <= epoch for message in self.logs[number])

    def _readable(self, number):
        log = self.logs[number]
        recent = log[-200:]  # no transaction is longer
        return next((each.offset for each in recent if each.write.settled > self.clock.seconds), len(log))

    def _answer(self):
        """A request takes a moment, and may find the broker down."""
        self.clock.seconds += self.rng.random() / 100
        now, outage = self.clock.seconds, self.outage
        if outage and now >= outage.start and not self.epoch:
            self._write_until(outage.start)
            self.epoch = 1
            for log in self.logs:
                while log and log[-1].write.at > outage.start - outage.loses:
                    self.lost |= {read.number} if (read := log.pop().write.read) else set()
        self._write_until(now)
        if outage and outage.start <= now < outage.end:
            raise Unreadable("the broker is down")

    def _encoded(self, read):
        if read.reader != self.avro_reader:
            return orjson.dumps(read.row)
        columns = {name: [value] for name, value in read.row.items()}
        columns |= {"time": pa.array([read.time], TIME), "rssi": pa.array([read.rssi], pa.float32())}
        (message,) = encode_messages("read", pa.table(columns), "avro")
        return message

    def _write_until(self, now):
        while self.coming and self.coming[0].at < now:
            write = self.coming.popleft()
            log, value = self.logs[write.partition], self._encoded(write.read) if write.read else write.garbage
            self.read_of[value] = write.read
            log.append(Message(len(log), int((BEGIN + write.stamped) * 1000), self.epoch, value, write))
