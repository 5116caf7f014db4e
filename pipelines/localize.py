"""The one transform that files, Kafka and users' own pipelines all go through."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp

from ..model.locator import snapshot_name
from ..schemas.site import Site, load_site
from ..schemas.tables import from_rows
from .elements import NO_RACK, Intake, Notice, Parcel, Result
from .racks import NAMESPACE, Racks


class Localized(NamedTuple):
    """The outputs of `Localize`. Each element of the first four is a `pyarrow.Table`."""

    predictions: beam.PCollection
    events: beam.PCollection
    health: beam.PCollection
    rejected: beam.PCollection
    snapshots: beam.PCollection  # (file name, bytes): written to one folder, they can be the `models` of a later run


class Localize(beam.PTransform):
    """Locates tags, with one learning model for each rack.

    An element is a read or an observation as a dict, or many of them as a list, a `pyarrow.Table` or a
    `pyarrow.RecordBatch`; chunks are far faster than single rows. Bounded input may come in any order. In unbounded
    input, an element's timestamp is taken as the time of its arrival, which the reorder delay is measured in.

    Args:
        site: The path of a site file. Everything has a default.
        references: The path of a `tag,location` CSV.
        profile: "default" or "paper", in place of the site file's.
        models: A folder of snapshots to continue from.
    """

    def __init__(
        self,
        site: str | os.PathLike[str] | Site | None = None,
        *,
        references: str | os.PathLike[str] | None = None,
        profile: str | None = None,
        models: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(site, Site):
            site = load_site(_path(site), _path(references), profile)
        elif references or profile:
            raise ValueError("references and profile go with the path of a site file, not with a loaded site")
        self.site, self.models = site, _path(models)

    def expand(self, records: beam.PCollection) -> Any:  # a Localized, which Beam would take for an element type
        if not records.windowing.is_default():
            records = records | "Unwindow" >> beam.WindowInto(GlobalWindows())
        results = self._results(records)
        tables = (results | name.title() >> beam.FlatMap(_tables, name) for name in Localized._fields[:4])
        return Localized(*tables, results | "Snapshots" >> beam.FlatMap(_snapshots))  # type: ignore[call-arg]

    def _results(self, records: beam.PCollection, snapshot_interval: float | None = None) -> beam.PCollection:
        # Flink finds a savepoint's state by these labels and the key's coder: never change them.
        live = not records.is_bounded
        keyed = records | "Key" >> beam.ParDo(_Key(self.site, live)).with_output_types(tuple[str, bytes])
        return keyed | "Racks" >> beam.ParDo(Racks(self.site, self.models, live, snapshot_interval))


class LocalizeInOrder(Localize):
    """`Localize` with one output of `Result`s, for sinks that must store a snapshot only after what led to it."""

    def __init__(self, site: Site, models: str | None, snapshot_interval: float | None = None) -> None:
        super().__init__(site, models=models)
        self.snapshot_interval = snapshot_interval

    def expand(self, records: beam.PCollection) -> Any:
        return self._results(records, self.snapshot_interval)


class _Key(beam.DoFn):
    """Validates what is not yet validated, and splits each chunk by rack."""

    def __init__(self, site: Site, live: bool) -> None:
        self.site, self.live = site, live
        self.records_in = Metrics.counter(NAMESPACE, "records_in")

    def process(self, element: Any, timestamp: Timestamp = beam.DoFn.TimestampParam) -> Iterator[tuple[str, bytes]]:
        if not isinstance(element, Intake):
            element = Intake.of(from_rows([element] if isinstance(element, dict) else element, self.site))
            element = element._replace(records=element.records.with_numbers(arrival=max(timestamp.micros, 0)))
        records, rejected, ticket, note = element
        self.records_in.inc(len(records) + len(rejected))
        parcels = 0
        for rack, part in records.by_rack():
            parcels += 1
            yield rack, Parcel.of(part, ticket, live=self.live).to_bytes()
        if ticket or len(rejected):
            yield NO_RACK, Notice(ticket, len(records) + len(rejected), parcels, rejected, note).to_bytes()


def _path(path: str | os.PathLike[str] | None) -> str | None:
    return None if path is None else os.fspath(path)


def _tables(result: Result, name: str) -> list[pa.Table]:
    return getattr(result.output, name)


def _snapshots(result: Result) -> list[tuple[str, bytes]]:
    return [(snapshot_name(result.rack), result.snapshot)] if result.snapshot else []
