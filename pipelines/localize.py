"""The one transform that files, Kafka and users' own pipelines all go through."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from ..formats.site.loading import site_of
from ..locator.data.records import Records
from ..locator.health.silence import outlived
from ..locator.ingest.intake import Intake, intake_of
from ..locator.ingest.rack_limit import RackLimit
from ..locator.storage.layout import DATASETS, OF_TAGS
from ..locator.storage.snapshots import Models
from ..schemas.settings.site import Site
from . import stores
from .elements import NO_RACK, Notice, Parcel, Result
from .rows import to_rows
from .stages.dispatches import Dispatcher
from .stages.keyed import NAMESPACE, Bypass, keyed, without_rack
from .stages.racks import RackReplay, RackStream
from .stages.stage import Stage
from .stages.tags import TagReplay, TagStream

# A bounded input is gathered until the mean rack has so many records, within the other two bounds on memory.
_RECORDS_PER_PARCEL = 1000
_MOST_RECORDS, _MOST_CHUNKS = 1_000_000, 1000


class _FirstOutputs(NamedTuple):
    predictions: beam.PCollection
    events: beam.PCollection
    health: beam.PCollection
    rejected: beam.PCollection
    snapshots: beam.PCollection  # (file name, bytes): written to one folder, they can be the `models` of a later run


class Localized(_FirstOutputs):
    """The outputs of `Localize`. Programs unpack the first five, so later ones are attributes only."""

    places: beam.PCollection
    tracks: beam.PCollection
    alerts: beam.PCollection
    presence: beam.PCollection
    tag_health: beam.PCollection  # the shards' rows of `health`, kept apart since a local stream cannot flatten
    tag_snapshots: beam.PCollection  # as `snapshots`, and for the same folder


class Localize(beam.PTransform):
    """Locates tags, with one learning model for each rack.

    An element is a read or an observation as a dict, a `beam.Row` or a named tuple; a Kafka message as a
    `(key, value)` pair; or many of them as a list, a `pyarrow.Table` or a `pyarrow.RecordBatch`. Chunks are far faster
    than single rows. Bounded input may come in any order. In unbounded input, an element's timestamp is taken as the
    time of its arrival, which the reorder delay is measured in.

    Args:
        site: The path of a site file. Everything has a default.
        references: The path of a `tag,location` CSV.
        assets: The path of the register, a `tag,name` CSV.
        profile: "default" or "paper", in place of the site file's.
        models: The folder of an earlier run, or a folder of snapshots, to go on from.
        rows: Give schema rows, each with its `time` as its timestamp, in place of tables.
    """

    def __init__(
        self,
        site: str | os.PathLike[str] | Site | None = None,
        *,
        references: str | os.PathLike[str] | None = None,
        assets: str | os.PathLike[str] | None = None,
        profile: str | None = None,
        models: str | os.PathLike[str] | None = None,
        rows: bool = False,
    ) -> None:
        super().__init__()
        self.site, self.rows = site_of(site, references, profile, assets), rows
        self.models = None if models is None else Models.find(models, self.site, stores.FILES)

    def expand(self, records: beam.PCollection) -> Any:  # a Localized, which Beam would take for an element type
        if not records.windowing.is_default():
            records = records | "Unwindow" >> beam.WindowInto(GlobalWindows())
        bounded = records.is_bounded
        racks = locate(records, self.site, (RackReplay if bounded else RackStream)(self.site, self.models))
        shards = fuse(racks, (TagReplay if bounded else TagStream)(self.site, self.models))
        outputs = {}
        for name, record in DATASETS.items():
            tables = (shards if name in OF_TAGS else racks) | name.title() >> beam.FlatMap(_tables, name)
            if name == "health" and bounded:
                silences = racks | "Silences" >> beam.FlatMap(lambda result: [result.silence] if result.silence else [])
                tables = (tables, silences | beam.combiners.ToList() | beam.FlatMap(_last_alarms)) | beam.Flatten()
            outputs[name] = tables | f"{name.title()} rows" >> to_rows(record) if self.rows else tables
        later = {name: outputs.pop(name) for name in OF_TAGS}
        alarms = shards | "Tag health" >> beam.FlatMap(_tables, "health")
        later["tag_health"] = alarms | "Tag health rows" >> to_rows("health") if self.rows else alarms
        located = Localized(**outputs, snapshots=racks | "Snapshots" >> beam.FlatMap(_snapshots))
        vars(located).update(later)
        located.tag_snapshots = shards | "Tag snapshots" >> beam.FlatMap(_snapshots)
        return located


def locate(
    records: beam.PCollection, site: Site, racks: Stage, stored: Sequence[str] = (), ahead: int = 0
) -> beam.PCollection:
    """Each rack's `Result`s. The `stored` racks get a timer at the start, in case no record ever comes for them."""
    # Flink finds a savepoint's state by the labels here and in `fuse`, and by the key's coder: never change them.
    elements = records | "Key" >> beam.ParDo(_Key(site, not records.is_bounded, stored)).with_output_types(
        tuple[str, bytes]
    )
    return elements | "Racks" >> keyed(racks, "wake", ahead=ahead)


def fuse(results: beam.PCollection, tags: Stage, bypass: Bypass | None = None) -> beam.PCollection:
    """Each shard's `Result`s. With a `bypass`, the racks' snapshots and the notices also come out, through it."""
    elements = results | "Dispatch" >> beam.ParDo(_Dispatch(bool(bypass))).with_output_types(tuple[str, bytes])
    return elements | "Tags" >> keyed(tags, "follow", bypass or without_rack)


class _Dispatch(beam.DoFn):
    def __init__(self, pass_on: bool) -> None:
        self.pass_on, self.dispatcher = pass_on, Dispatcher()

    def process(self, result: Result) -> Iterator[WindowedValue | tuple[str, bytes]]:
        if self.pass_on and (result.snapshot or result.notice):
            yield NO_RACK, result.to_bytes()
        self.dispatcher.add(result)
        if self.dispatcher.full:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        timestamp = Timestamp(micros=self.dispatcher.first or 0)
        for element in self.dispatcher.flush():
            yield GlobalWindows.windowed_value(element, timestamp)


class _Key(beam.DoFn):
    """Validates what is not yet validated, and splits each chunk by rack.

    A parcel costs much the same however few records it has, so a bounded input's chunks are first gathered.
    """

    def __init__(self, site: Site, live: bool, stored: Sequence[str]) -> None:
        self.site, self.live, self.stored = site, live, stored
        self.rack_limit = RackLimit(site.limits, stored)
        self.records_in = Metrics.counter(NAMESPACE, "records_in")

    def start_bundle(self) -> None:
        self.gathered: list[Records] = []
        self.size = 0

    def process(self, element: Any, timestamp: Timestamp = beam.DoFn.TimestampParam) -> Iterator[tuple[str, bytes]]:
        if not isinstance(element, Intake):
            element = intake_of(element, self.site, max(timestamp.micros, 0))
        records, rejected, ticket, note, notes = element
        if ticket.endswith("/1"):  # a job's first poll
            yield from ((rack, Parcel.empty().to_bytes()) for rack in self.stored)
        self.records_in.inc(count := len(records) + len(rejected))
        parcels = 0
        if self.live:
            records, refused = self.rack_limit.admit(records)
            rejected = pa.concat_tables([rejected, *refused])
            for rack, part in records.by_rack():
                parcels += 1
                yield rack, Parcel.of(part, ticket, live=True).to_bytes()
        else:
            self.rack_limit.count(records)
            self.gathered.append(records)
            self.size += len(records)
            enough = min(_RECORDS_PER_PARCEL * len(self.rack_limit), _MOST_RECORDS)
            if self.size >= enough or len(self.gathered) >= _MOST_CHUNKS:
                yield from self._parcels()
        if ticket or len(rejected):
            yield NO_RACK, Notice(ticket, count, parcels, rejected, note, notes).to_bytes()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        return map(GlobalWindows.windowed_value, self._parcels())

    def _parcels(self) -> Iterator[tuple[str, bytes]]:
        if gathered := self.gathered:
            self.start_bundle()
            for rack, part in Records.concat(gathered).by_rack():
                yield rack, Parcel.of(part, "", live=False).to_bytes()


def _tables(result: Result, dataset: str) -> list[pa.Table]:
    return getattr(result.output, dataset)


def _snapshots(result: Result) -> list[tuple[str, bytes]]:
    return [(result.snapshot_name, result.snapshot)] if result.snapshot else []


def _last_alarms(racks: list[Any]) -> list[pa.Table]:
    """The alarms for racks that fell silent before the log ended. Each is copied, since raising changes it."""
    return [row for rack in outlived(racks) for row in replace(rack).raise_alarm()]
