"""What a seed draws: three readers, the trouble that each has, and the trouble that the broker has."""

import math
import random
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from rackloc.schemas.settings.site import Site

BEGIN = 1_767_600_000  # seconds since the epoch; every other time here counts from it
YEAR = 365 * 86_400
RACKS = {"dock": "hall", "gate": "hall", "bay": "bay"}
READERS_AT = {"dock": 0, "gate": 12, "bay": 24}  # metres along an aisle
REFERENCES_AT = {"hall-ref-0": 1, "hall-ref-1": 11, "bay-ref-0": 23, "bay-ref-1": 33}
SITE = Site(
    racks={"hall": {"readers": ["dock", "gate"]}},
    references=[
        {"tag": tag, "location": tag.replace("ref", "shelf"), "x": x, "y": 0} for tag, x in REFERENCES_AT.items()
    ],
    alerts=[{"name": "idle", "longest_stay": 7}, {"name": "astray", "only_in": ["hall-shelf-1"], "grace": 3}],
)
ASSETS = {"cart": (23, 1), "crate": (11, 33)}  # where each is before and after the 15th second; they differ in shard
_NUMBERING = 4096  # a read's number is in the fraction of its signal strength


class Read(NamedTuple):
    number: int
    reader: str
    tag: str
    happened: float
    error: float  # of its reader's clock

    @property
    def time(self):
        """By its reader's clock, in microseconds."""
        return round((BEGIN + self.happened + self.error) * 1000) * 1000

    @property
    def rssi(self):
        x = ASSETS[self.tag][self.happened >= 15] if self.tag in ASSETS else REFERENCES_AT[self.tag]
        return -45 - abs(x - READERS_AT[self.reader]) - self.number % 3 - self.number / _NUMBERING

    @property
    def row(self):
        time = datetime.fromtimestamp(self.time / 1e6, UTC).isoformat()
        return {"time": time, "reader": self.reader, "antenna": "1", "tag": self.tag, "rssi": self.rssi}


def number_of(rssi):
    return round(-rssi % 1 * _NUMBERING)


class Write(NamedTuple):
    at: float
    partition: int
    stamped: float
    read: Read | None  # None for what no consumer is given: an aborted message, or a marker
    settled: float = 0.0  # when its transaction ends
    garbage: bytes | None = None  # a message that cannot be decoded


class Outage(NamedTuple):
    start: float
    end: float
    loses: float  # the seconds of writes that each partition forgets


@dataclass
class Plant:
    partitions: int
    length: float
    job_starts: float
    outage: Outage | None
    reads: list[Read] = field(default_factory=list)
    writes: list[Write] = field(default_factory=list)
    troubles: dict[str, str] = field(default_factory=dict)
    off_time: set[str] = field(default_factory=set)  # the racks whose trouble is more than the job promises to absorb
    mixed: set[str] = field(default_factory=set)  # the racks in a partition whose producers' timestamps disagree

    def has_wrong_clock(self, rack):
        return any(read.error and RACKS[read.reader] == rack for read in self.reads)


class Habit:
    """How one reader behaves. Each method is a trouble, which says whether the reads still count as on time."""

    def __init__(self, rng, partition):
        self.rng, self.partition, self.since = rng, partition, rng.uniform(8, 14)
        self.error = lambda at: 0
        self.sent = lambda at: at
        self.reads = lambda at: True
        self.lag = self.transaction = 0.0

    def healthy(self):
        return True

    def lagging_timestamps(self):
        self.lag = self.rng.choice([1, 6, 6, 60, 3600, -5])
        return True

    def slow_link(self):
        delay = self.rng.choice([0.5, 1.2, 5, 20])
        self.sent = lambda at: at + delay
        return delay < 2

    def stalling(self):
        end = self.since + self.rng.uniform(1, 7)
        self.sent = lambda at: end if self.since < at < end else at
        return True

    def batching(self):
        interval = self.rng.choice([0.5, 1.4, 5])
        self.sent = lambda at: math.ceil(at / interval) * interval
        return interval < 2

    def draining(self):
        outage, pace = self.rng.choice([12, 25, 60]), self.rng.uniform(1.1, 2)
        self.sent = lambda at: max(at, self.since + outage + (at - self.since) / pace) if at > self.since else at
        return False

    def stepping(self):
        step = self.rng.choice([-6, -60, -3600, -26 * YEAR, 12, 60, 3600, 73 * YEAR])
        start, end = self.rng.choice([0, self.since, self.since]), self.rng.choice([self.since + 10, math.inf])
        self.error = lambda at: step if start <= at < end else 0
        return False

    def intermittent(self):
        burst, period = self.rng.choice([1, 2, 6]), self.rng.choice([10, 14])
        self.reads = lambda at: at % period < burst
        return True

    def transactional(self):
        self.transaction = self.rng.uniform(0.5, 6)
        return True


TROUBLES = [name for name in vars(Habit) if not name.startswith("_")]


def draw(rng: random.Random, *, calm: bool = False) -> Plant:
    """A `calm` plant has no trouble, so that all of its output must equal the replay's."""
    start = rng.uniform(8, 25)
    outage = Outage(start, start + rng.uniform(0.5, 5), rng.choice([0, 1, 4])) if rng.random() < 0.3 else None
    outage = None if calm else outage
    plant = Plant(rng.randint(1, 3), 30, rng.choice([-2, -2, rng.uniform(4, 20)]), outage)
    habits = {reader: Habit(rng, rng.randrange(plant.partitions)) for reader in RACKS}
    for reader, habit in habits.items():
        trouble = plant.troubles[reader] = (
            "healthy" if calm else rng.choice(["healthy", "healthy", "stalling", *TROUBLES])
        )
        if not getattr(habit, trouble)() or (outage and trouble not in ("healthy", "transactional")):
            plant.off_time.add(RACKS[reader])
    if "draining" in plant.troubles.values():
        plant.length = max(habit.sent(15) for habit in habits.values()) + 12
    producers = [habit.partition for habit in habits.values()]
    if rng.random() < 0.3:  # another producer's transaction, which it never commits
        start, partition = rng.uniform(2, 25), rng.randrange(plant.partitions)
        end = start + rng.uniform(1, 20)
        plant.writes += [Write(start, partition, start, None, end), Write(end, partition, end, None)]
        producers.append(partition)
    mixed = {habit.partition for habit in habits.values() if habit.lag and producers.count(habit.partition) > 1}
    for reader, habit in habits.items():
        _produce(plant, reader, habit, rng, is_alone=habit.partition not in mixed)
        if habit.partition in mixed:
            plant.mixed.add(RACKS[reader])
            if plant.troubles[reader] not in ("healthy", "lagging_timestamps", "transactional"):
                plant.off_time.add(RACKS[reader])  # only a steady reader with no trouble of its own absorbs that
    for lagging, other in (("dock", "gate"), ("gate", "dock")):  # two troubles in one rack, which add up
        is_hidden, is_slight = habits[lagging].partition in mixed, habits[lagging].lag == 1
        trouble = plant.troubles[other]
        if (is_hidden and trouble == "intermittent") or (is_slight and trouble in ("slow_link", "batching")):
            plant.off_time.add("hall")
    if outage:  # producers hold on to what they cannot send
        back = outage.end + rng.uniform(0, 0.5)
        plant.writes = [each._replace(at=back) if outage.start <= each.at < back else each for each in plant.writes]
    plant.writes.sort(key=lambda write: write.at)
    return plant


def add_garbage(plant, rng):
    """Messages that are no reads, each just after a real one and with the same timestamp."""
    for number, write in enumerate(rng.sample([write for write in plant.writes if write.read], 3)):
        garbage = b'{"tag": "garbage %d", "rssi": "loud"}' % number
        plant.writes.insert(plant.writes.index(write) + 1, write._replace(read=None, garbage=garbage))


def _produce(plant, reader, habit, rng, *, is_alone):
    """A lag that other producers in the partition hide is absorbed only if it is short, and its reader steady."""
    partition, at, transit, ends = habit.partition, -0.2, rng.uniform(0, 0.2), set()
    while (at := at + rng.uniform(0.2, 0.6)) < plant.length:
        if not habit.reads(at):
            continue
        tag = (f"{RACKS[reader]}-ref-0", "cart", f"{RACKS[reader]}-ref-1", "crate")[len(plant.reads) % 4]
        plant.reads.append(read := Read(len(plant.reads), reader, tag, at, habit.error(at)))
        sent = min(habit.sent(at), plant.length + 20)
        settled = math.ceil((sent + transit) / habit.transaction) * habit.transaction if habit.transaction else 0
        lag = habit.lag if is_alone else min(habit.lag, 6) * (at > habit.since)
        plant.writes.append(Write(sent + transit, partition, sent - lag, read, settled))
        ends.add(settled)
    plant.writes += [Write(end, partition, end, None) for end in sorted(ends) if end]
