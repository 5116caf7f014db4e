"""The Kafka source, and the step that decodes what it reads."""

import copy
import json
import pickle
import threading
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.io.unbounded_source import CheckpointMark, ReadFromUnboundedSource, UnboundedReader, UnboundedSource
from apache_beam.metrics import Metrics
from apache_beam.utils.timestamp import Timestamp

from ...formats.messages.decoding import decode_messages
from ...locator.data.records import Records, logical_offset
from ...locator.ingest.intake import Intake
from ...schemas.settings.site import Site
from ...schemas.tables import REJECTED, notes_of, origin
from ..stages.keyed import NAMESPACE
from .consumer import BEAM_LAG, Poll, Progress, ShareConsumer
from .folder import Cursor, JobFolder
from .ledger import note_for

# Beam makes new readers all the time; these keep their connections.
_consumers: dict[tuple[str, int], ShareConsumer] = {}
_consumers_lock = threading.Lock()


def read_topic(folder: str, shares: int) -> beam.PTransform:
    """Polls of the input topic of the job that owns `folder`."""
    # By default Beam holds output for 10 s. The consumer itself decides how often Kafka is asked.
    return ReadFromUnboundedSource(KafkaSource(folder, 0, shares), poll_interval=0.05, max_read_time_seconds=0.05)


class KafkaSource(UnboundedSource):
    """Beam pickles this into savepoints, so its module, name and fields never change, and all else is in `folder`."""

    def __init__(self, folder: str, share: int, shares: int) -> None:
        self.folder, self.share, self.shares = folder, share, shares

    def split(self, desired_num_splits: int, options: Any = None) -> list["KafkaSource"]:
        return [KafkaSource(self.folder, share, self.shares) for share in range(self.shares)]

    def create_reader(self, options: Any, checkpoint_mark: "_Mark | None") -> "_Reader":
        folder = JobFolder(self.folder)
        job = folder.owner()
        with _consumers_lock:
            consumer = _consumers.get((self.folder, self.share))
            if consumer is None or consumer.job != job:
                if consumer:
                    consumer.close()
                consumer = _consumers[self.folder, self.share] = ShareConsumer(folder, job, self.share, self.shares)
        return _Reader(consumer, copy.deepcopy(checkpoint_mark.progress) if checkpoint_mark else Progress())

    def get_checkpoint_mark_coder(self) -> beam.coders.Coder:
        return _MarkCoder()

    def default_output_coder(self) -> beam.coders.Coder:
        return _PollCoder()


class _PollCoder(beam.coders.Coder):
    """Beam measures the first elements of each bundle for a metric, and by default it pickles them to do so."""

    def encode(self, poll: Poll) -> bytes:
        return pickle.dumps(poll)

    def decode(self, encoded: bytes) -> Poll:
        return pickle.loads(encoded)

    def estimate_size(self, poll: Poll) -> int:
        return sum(sum(map(len, filter(None, messages.run.values))) for messages in poll.messages)

    def to_type_hint(self) -> type:
        return Poll


beam.coders.registry.register_coder(Poll, _PollCoder)


class _Mark(CheckpointMark):
    def __init__(self, progress: Progress) -> None:
        self.progress = progress


class _MarkCoder(beam.coders.Coder):
    def encode(self, mark: _Mark) -> bytes:
        fields = vars(mark.progress).copy()
        cursors = {number: [*at.stored.values()] for number, at in fields.pop("cursors").items()}
        return json.dumps({"positions": cursors, **fields}).encode()

    def decode(self, encoded: bytes) -> _Mark:
        fields = json.loads(encoded)
        return _Mark(Progress({int(number): Cursor(*at) for number, at in fields.pop("positions").items()}, **fields))


class _Reader(UnboundedReader):
    def __init__(self, consumer: ShareConsumer, progress: Progress) -> None:
        self.consumer, self.progress = consumer, progress
        self.current: Poll | None = None
        self.timestamp = 0

    def start(self) -> bool:
        return self.advance()

    def advance(self) -> bool:
        self.timestamp = self.progress.watermark
        with self.consumer.lock:
            self.current = self.consumer.poll(self.progress)
        return self.current is not None

    def get_current(self) -> Poll | None:
        current, self.current = self.current, None  # Beam may keep an idle reader for a minute
        return current

    def get_current_timestamp(self) -> Timestamp:
        return Timestamp(micros=self.timestamp - BEAM_LAG)

    def get_watermark(self) -> Timestamp:
        return Timestamp(micros=self.progress.watermark - BEAM_LAG)

    def get_checkpoint_mark(self) -> _Mark:
        return _Mark(copy.deepcopy(self.progress))


class Decode(beam.DoFn):
    """Turns a poll into records. With `archive`, they also go to the ledger, which writes them to the archive."""

    def __init__(self, site: Site, archive: bool) -> None:
        self.site, self.archive = site, archive
        self.missing = {code: Metrics.counter(NAMESPACE, code) for code in ("offsets_removed", "offsets_lost")}

    def process(self, poll: Poll) -> Iterator[Intake]:
        decoded, intakes = [], []
        for source, (offsets, timestamps, keys, values), arrivals, truncations in poll.messages:
            decoded.append(decode_messages(values, keys, offsets, timestamps, source, self.site))
            records = Intake.of(decoded[-1]).records
            arrival = arrivals[np.searchsorted(offsets, records.position)]
            intakes.append(
                records.with_numbers(arrival=arrival, position=logical_offset(records.position, truncations))
            )
        rejected = [part.rejected for part in decoded] + [self._gaps(poll)]
        note = note_for(poll.cursors, decoded if self.archive else [])
        notes = tuple(each for part in decoded for each in notes_of(part))
        yield Intake(Records.concat(intakes), pa.concat_tables(rejected), poll.ticket, note, notes)

    def _gaps(self, poll: Poll) -> pa.Table:
        rows = []
        for gap in poll.gaps:
            self.missing[gap.code].inc(gap.end - gap.first)
            rows.append(
                {"origin": origin(gap.source, gap.first), "reason": gap.reason, "payload": "", "code": gap.code}
            )
        return pa.Table.from_pylist(rows, REJECTED)
