"""One seeded history: the live job's own steps, on a simulated clock and topic, with crashes between their effects."""

import copy
import functools
import logging
import random
import shutil
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest.mock import patch

import apache_beam as beam
import orjson
from apache_beam.options.pipeline_options import PipelineOptions

from rackloc.locator.data.records import logical_offset
from rackloc.locator.fusion.shard import Shard
from rackloc.locator.ordering.sequencer import Sequencer
from rackloc.locator.rack.locator import Locator
from rackloc.locator.storage import snapshots
from rackloc.locator.storage.layout import SNAPSHOT_SUFFIX, shard_name
from rackloc.pipelines.kafka.cluster import Cluster
from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.live import folder as folders
from rackloc.pipelines.live import journal, sink, stream
from rackloc.pipelines.live.consumer import BEAM_LAG, FLINK_WATERMARK_STEP, Progress, ShareConsumer
from rackloc.pipelines.live.folder import Job, JobFolder
from rackloc.pipelines.live.ledger import Ledger
from rackloc.pipelines.stages import racks
from rackloc.pipelines.stages.dispatches import Dispatcher
from tests.simulation.bare import BareLocator, intake_of
from tests.simulation.plant import RACKS, SITE, add_garbage, draw, number_of
from tests.simulation.runner import Runner, steps_of
from tests.simulation.topic import Clock, SimulatedTopic

JOB = Job(Cluster("127.0.0.1:9092"), Topics.named(), "group", "topic")
JOBS = {"local": JOB, "flink": replace(JOB, name="job")}
_BARE_STEPS = ("Localize", "Deliver", "Ledger")
_CLOCK = Clock()
_SETTLING = 150  # seconds after the last write, by which the job must have saved everything


class Crash(BaseException):
    pass


@functools.cache
def _steps(out, interval, whole, job):
    """Taken from the pipeline that `rackloc stream` builds."""
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions([], streaming=True))
    _stream(out, interval).build(pipeline, JOBS[job], 1, sorted(set(RACKS.values())))
    steps = [step for step in steps_of(pipeline) if whole or step.label.startswith(_BARE_STEPS)]
    for step in steps:
        if hasattr(stage := getattr(step.fn, "stage", None), "clock"):
            stage.clock = _CLOCK
    return steps


def _stream(out, interval):
    return stream.Stream(JOB.cluster, JOB.topics, out, SITE, JOB.group, encoding="json", snapshot_interval=interval)


class History:
    """With `whole`, every step runs, and half of the seeds have a calm plant and many crashes.

    Without it, nothing is decoded, learned, fused or sent, which is quicker for what concerns only time and offsets.
    """

    def __init__(self, seed, out, *, whole=True):
        self.seed, self.rng, self.whole, self.folder = seed, random.Random(seed), whole, JobFolder(str(out))
        self.is_calm = whole and seed % 4 in (1, 2)  # at both runners' pace
        self.plant = draw(self.rng, calm=self.is_calm)
        if whole:
            add_garbage(self.plant, self.rng)
        self.topic = SimulatedTopic(self.plant, _CLOCK, self.rng, with_avro=whole)
        self.job = JOBS[runner := "flink" if seed % 4 == 1 else "local"]
        self.steps = _steps(str(out), self.rng.choice([1.0, 3.0, 7.0] if whole else [1.0, 10.0]), whole, runner)
        self.releases, self.rejections = [], []  # all that any run of the ordering gave out
        self.sent, self.stored = defaultdict(list), defaultdict(list)  # by topic: perhaps in Kafka, and surely
        self.gaps, self.crashes = set(), 0
        self.handed_on = {}  # by read's number: its rack, source and position
        self.exposed = set()  # the reads that the job had been given, and that no snapshot held at some crash
        self.missed_start = set()  # the racks whose first seconds were read as a backlog
        self.unmeasured = set()  # the racks with a lagging producer that had stopped before the job first read it
        self.evidence = defaultdict(set)  # by rack: the shard and the release of each report that it has given
        self.saved_too_soon = []
        self._countdown = 0  # the effects left until a crash
        self._is_ticking = False  # and not starting
        self._checkpoint = None

    def run(self):
        _CLOCK.seconds = self.plant.job_starts
        shutil.rmtree(self.folder.path, ignore_errors=True)
        self.folder.models.mkdir(parents=True)
        with self._simulated_world():
            self._start()
            end, crashiness = self.plant.writes[-1].at, self.rng.choice([0, 0.05, 0.2])
            while _CLOCK.seconds < end + _SETTLING and not (_CLOCK.seconds > end and self.is_saved):
                if not self._countdown and _CLOCK.seconds < end + 5 and self.rng.random() < crashiness:
                    self._countdown = self.rng.randint(1, 30 if self.whole else 12)
                try:
                    self._is_ticking = True
                    self._tick()
                except Crash:
                    self._is_ticking = False
                    self._recover()
                _CLOCK.seconds += self.rng.choice([0.2, 0.5, 1, 1, 2, 2.5]) * (3 if _CLOCK.seconds > end else 1)
            self._countdown = 0
            for _ in range(2):  # what the shards still wait for
                _CLOCK.seconds += 10
                self._tick(busy=0)
            self.shards = snapshots.open_shards(str(self.folder.models), SITE)
            self.snapshots = {locator.rack: locator for locator in snapshots.load_locators(self.folder.models)}
        return self

    @property
    def is_saved(self):
        saved = (self.folder.cursor(number) for number in range(self.plant.partitions))
        logs = zip(saved, self.topic.logs, strict=True)
        if self.topic.coming or not all(at and at.offset == len(log) for at, log in logs):
            return False
        return not any(locator.waiting for locator in snapshots.load_locators(self.folder.models))

    def _start(self):
        if self.whole:
            if self.folder.job() is None:
                self.folder.models.rmdir()
            _stream(str(self.folder.path), 1)._take_over(self.folder, self.job, range(self.plant.partitions))
        else:
            self.folder.hand_to(self.job)
        shares = self.rng.choice([1, 1, 2, 3])
        self.progress = [Progress(run=f"{self.crashes}-{share}") for share in range(shares)]
        self.runner, self._checkpoint = Runner(self.steps), None
        self._connect()

    def _connect(self):
        shares = len(self.progress)
        self.consumers = [ShareConsumer(self.folder, self.job, n, shares, self.topic, _CLOCK) for n in range(shares)]

    def _recover(self):
        """Flink returns to its checkpoint, or the job is started again on its folder alone."""
        self.crashes += 1
        _CLOCK.seconds += self.rng.choice([0.5, 1, 3] if self.is_calm else [0.5, 3, 15])
        taken = {locator.rack: locator.read_to for locator in snapshots.load_locators(self.folder.models)}
        for number, (rack, source, position) in self.handed_on.items():
            if position > taken.get(rack, {}).get(source, -1):
                self.exposed.add(number)
        if self._checkpoint and self.rng.random() < 0.6:
            self.progress, self.runner = copy.deepcopy(self._checkpoint[0]), Runner(self.steps, self._checkpoint[1])
            if self.rng.random() < 0.5:  # or else the worker has lived on
                self._connect()
        else:
            self._start()

    def _tick(self, busy=0.3):
        """`busy` is the chance that a stateful step does nothing this time."""
        for consumer, progress in zip(self.consumers, self.progress, strict=True):
            at = progress.watermark
            if poll := consumer.poll(progress):
                self._note(poll, at)
                self.runner.take(poll if self.whole else intake_of(poll, self.topic.read_of), at)
        watermark = min(progress.watermark for progress in self.progress) - BEAM_LAG
        watermark -= watermark % FLINK_WATERMARK_STEP if self.job.on_flink else 0
        self.runner.run(watermark, lambda: self.rng.random() < busy)
        if self.rng.random() < 0.1:
            self._checkpoint = copy.deepcopy(self.progress), self.runner.checkpoint(watermark)

    def _note(self, poll, watermark):
        self.gaps.update(poll.gaps)
        for part in poll.messages:
            assert part.arrivals[0] >= watermark, "a message arrived behind the watermark"
            for value, offset in zip(part.run.values, part.run.offsets.tolist(), strict=True):
                if (read := self.topic.read_of[value]) is None:
                    continue
                if read.number not in self.handed_on and read.happened < 4 and _CLOCK.seconds > 8:
                    self.missed_start.add(RACKS[read.reader])
                    is_first = read.number == min(
                        each.number for each in self.plant.reads if each.reader == read.reader
                    )
                    is_lagging = self.plant.troubles[read.reader] == "lagging_timestamps"
                    if is_first and is_lagging and _CLOCK.seconds > self.plant.length:
                        self.unmeasured.add(RACKS[read.reader])
                self.handed_on[read.number] = RACKS[read.reader], part.source, logical_offset(offset, part.truncations)

    def _check_order_of_saving(self, snapshot):
        """A crash just after this snapshot is saved must find its rack's evidence in the shards' snapshots."""
        rack = Locator.from_bytes(snapshot, SITE)
        given = sorted(each for each in self.evidence[rack.rack] if each[1] < rack.revision)
        for name, released in dict(given).items():
            if Shard.from_bytes((self.folder.models / shard_name(name)).read_bytes(), SITE).reached <= released:
                self.saved_too_soon.append((rack.rack, name, released))

    def _effect(self):
        if self._countdown:
            self._countdown -= 1
            if not self._countdown:
                raise Crash

    @contextmanager
    def _simulated_world(self):
        history, receive, dispatch = self, Sequencer.receive, Dispatcher.add

        def save(files):
            for path, data in files.items():
                self._effect()
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(data)
                if self.whole and path.suffix == SNAPSHOT_SUFFIX:
                    self._check_order_of_saving(data)
            if self._is_ticking and self.is_calm and _CLOCK.seconds < self.plant.length and self.rng.random() < 0.2:
                self._countdown = 1  # the order of saving matters only to a crash between two saves
            self._effect()

        def append(path, data):
            with path.open("ab") as file:
                for part in (data[:9], data[9:]):
                    self._effect()
                    file.write(part)
            self._effect()

        def watched(sequencer, records, until):
            releases, rejected = receive(sequencer, records, until)
            self.releases += [each.records for each in releases if len(each.records)]
            for row in (row for table in rejected for row in table.to_pylist()):
                self.rejections.append((number_of(orjson.loads(row["payload"])["rssi"]), row["reason"]))
            return releases, rejected

        def dispatched(dispatcher, result):
            for shard, part in (each for report in result.output.reports for each in report.by_shard()):
                self.evidence[result.rack].add((shard, int(part.released.max())))
            dispatch(dispatcher, result)

        class Sender:
            def __init__(self, *_):
                self.unconfirmed = []

            def send(self, topic, key, values):
                history._effect()
                rows = [(topic.partition(".")[2], orjson.loads(value)) for value in values]
                self.unconfirmed += rows
                for name, row in rows:
                    history.sent[name].append(row)

            def flush(self):
                history._effect()
                while self.unconfirmed:
                    name, row = self.unconfirmed.pop(0)
                    history.stored[name].append(row)

        replaced = [(module, "save", save) for module in (folders, journal, sink, stream)]
        replaced += [(journal, "append", append), (sink, "Sender", Sender), (Sequencer, "receive", watched)]
        replaced += [(Ledger, "_tell_group", lambda *_: None), (Dispatcher, "add", dispatched)]
        replaced += [] if self.whole else [(racks, "Locator", BareLocator), (snapshots, "Locator", BareLocator)]
        with ExitStack() as stack:
            for each in replaced:
                stack.enter_context(patch.object(*each))
            logging.disable(logging.WARNING)
            stack.callback(logging.disable, logging.NOTSET)
            yield
