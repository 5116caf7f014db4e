"""Sends a job's output to Kafka, and only then saves the snapshots that account for it."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from ...formats.messages.encoding import encode_messages
from ...locator.history.retention import trim
from ...locator.history.store import KEPT, Store
from ...locator.rack.locator import revision_of
from ...locator.rack.output import Output
from ...locator.storage.layout import DATASETS, OF_TAGS, STORE
from ...schemas.clock import microseconds, wall_clock
from ...schemas.settings.plan import HistorySettings
from ..elements import Result
from ..kafka.sender import Sender
from ..stages.keyed import NAMESPACE
from .folder import Job, JobFolder, save
from .ledger import Receipt
from .warnings import Warnings

_BURST = 20_000  # rows that may wait to be encoded
_TRIM_EVERY = microseconds(60)


class Send(beam.DoFn):
    """When a bundle's output is in Kafka, adds it to the history, saves its shards, and passes on the other results."""

    def __init__(self, folder: str, job: Job, encoding: str, history: HistorySettings | None = None) -> None:
        self.folder, self.job, self.encoding = JobFolder(folder), job, encoding
        self.history = history or HistorySettings()
        self.too_large = Metrics.counter(NAMESPACE, "too_large")

    def setup(self) -> None:
        self.sender, self.warnings = Sender(self.job.cluster), Warnings()
        self.store, self.trimmed = Store(self.folder.path / STORE), 0

    def start_bundle(self) -> None:
        self.unsent = Output()
        self.sent: dict[str, list[pa.Table]] = {}  # for the history
        self.results: list[tuple[Result, Timestamp]] = []

    def process(self, result: Result, timestamp: Timestamp = beam.DoFn.TimestampParam) -> None:
        self.warnings.review(result)
        self.unsent.extend(result.output)
        self.results.append(
            (replace(result, output=Output(reports=result.output.reports, activity=result.output.activity)), timestamp)
        )
        if self.unsent.counts["observations"] + self.unsent.counts["rejected"] >= _BURST:
            self._send()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        self._send()
        if left_out := self.sender.flush():
            self.too_large.inc(len(left_out))
        if self.sent:
            self._record()
        results, self.results = self.results, []
        _save(self.folder, self.job, [result for result, _ in results if result.of_shard])
        for result, timestamp in results:
            if not result.of_shard:
                yield GlobalWindows.windowed_value(result, timestamp)

    def _record(self) -> None:
        """A failure fails the bundle, so no snapshot ever accounts for a row that the store lacks."""
        self.store.add({dataset: pa.concat_tables(tables) for dataset, tables in self.sent.items()})
        if (now := wall_clock()) - self.trimmed >= _TRIM_EVERY:
            self.trimmed = now
            trim(self.store, self.history, now)

    def _send(self) -> None:
        """Many racks' rows are encoded in one go, which is much faster than rack by rack."""
        for dataset in DATASETS:
            if tables := getattr(self.unsent, dataset):
                table, topic = pa.concat_tables(tables), getattr(self.job.topics, dataset)
                messages = iter(encode_messages(DATASETS[dataset], table, self.encoding))
                for key, rows in itertools.groupby(table["tag" if dataset in OF_TAGS else "rack"].to_pylist()):
                    self.sender.send(topic, key and key.encode(), itertools.islice(messages, len(list(rows))))
                if dataset in KEPT:
                    self.sent.setdefault(dataset, []).append(table)
        self.unsent = Output()

    def teardown(self) -> None:
        self.sender.close()


class Deliver(beam.DoFn):
    """Saves the racks, and gives out the receipts for what is now safe, keyed by the reader that they go back to."""

    def __init__(self, folder: str, job: Job) -> None:
        self.folder, self.job = JobFolder(folder), job
        self.caught_up: set[str] = set()

    def start_bundle(self) -> None:
        self.results: list[Result] = []
        self.latest = Timestamp(0)

    def process(self, result: Result, timestamp: Timestamp = beam.DoFn.TimestampParam) -> None:
        self.results.append(result)
        self.latest = max(self.latest, timestamp)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        results, self.results = self.results, []
        _save(self.folder, self.job, list(filter(self._is_newest, results)))
        saved = Counter(ticket for result in results for ticket in result.tickets)
        receipts = [Receipt(each.ticket, each.parcels, each.note) for result in results if (each := result.notice)]
        for receipt in receipts + [Receipt(ticket, -count) for ticket, count in saved.items()]:
            yield GlobalWindows.windowed_value((receipt.run, receipt.to_bytes()), self.latest)

    def _is_newest(self, result: Result) -> bool:
        """A return to a checkpoint brings back snapshots that were waiting then, and the folder may have later ones.

        Once a rack's snapshot is as new as the folder's, the rack is `caught_up`, and its file need not be read again.
        """
        if result.snapshot and result.rack not in self.caught_up:
            path = self.folder.models / result.snapshot_name
            if path.exists() and revision_of(path.read_bytes()) > revision_of(result.snapshot):
                return False
        if result.snapshot:
            (self.caught_up.discard if result.expired else self.caught_up.add)(result.rack)
        return True


def _save(folder: JobFolder, job: Job, results: list[Result]) -> None:
    if last := {folder.models / result.snapshot_name: result for result in results if result.snapshot}:
        folder.check_owner(job)
        save({path: result.snapshot for path, result in last.items() if result.snapshot and not result.expired})
        for path in (path for path, result in last.items() if result.expired):
            path.unlink(missing_ok=True)
