"""The whole engine over a bounded input, in this process."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa

from ...formats.site.loading import site_of
from ...model.classifier import ET2QFNNClassifier
from ...model.learner import Learner
from ...schemas.settings.site import Site
from ...schemas.tables import ALERTS, PRESENCE, schema_of
from ..assets.clock import Activity
from ..data.records import Records
from ..fusion.reports import SHARDS
from ..fusion.shard import Shard
from ..health.silence import outlived
from ..ingest.intake import intake_of
from ..ingest.rack_limit import RackLimit
from ..rack.locator import Locator
from ..rack.output import Output
from ..storage.files import Files
from ..storage.layout import DATASETS, OF_TAGS, shard_name, snapshot_name
from ..storage.snapshots import Models


@dataclass(frozen=True, kw_only=True)
class Located:
    """The tables have the columns of a replay's datasets."""

    predictions: pa.Table
    events: pa.Table
    health: pa.Table
    rejected: pa.Table
    places: pa.Table
    tracks: pa.Table
    alerts: pa.Table = field(default_factory=ALERTS.empty_table)
    presence: pa.Table = field(default_factory=PRESENCE.empty_table)
    snapshots: dict[str, bytes]  # by file name


def localize(
    records: pa.Table | pa.RecordBatch | Iterable[Any],
    site: str | os.PathLike[str] | Site | None = None,
    *,
    references: str | os.PathLike[str] | None = None,
    assets: str | os.PathLike[str] | None = None,
    profile: str | None = None,
    models: str | os.PathLike[str] | Mapping[str, bytes] | None = None,
    learner: type[Learner] = ET2QFNNClassifier,
) -> Located:
    """Locate tags as the `Localize` transform does, with no Beam.

    Args:
        records: A table, or any number of the elements that `Localize` takes, in any order.
        site: The path of a site file. Everything has a default.
        references: The path of a `tag,location` CSV.
        assets: The path of the register, a `tag,name` CSV.
        profile: "default" or "paper", in place of the site file's.
        models: The folder of an earlier run, or the `snapshots` of an earlier call, to go on from.
        learner: The class of each rack's model.
    """
    site, output = site_of(site, references, profile, assets), Output()
    if isinstance(models, Mapping):
        earlier: Models | None = Models("models", site, _InMemory(models), learner).check()
    else:
        earlier = None if models is None else Models.find(models, site, learner=learner)
    racks = {locator.rack: locator for locator in earlier.racks()} if earlier else {}
    shards = earlier.shards() if earlier else {name: Shard(site, name) for name in SHARDS}
    chunks, rack_limit = defaultdict[str, list[Records]](list), RackLimit(site.limits)
    for element in _chunked(records):
        intake = intake_of(element, site)
        output.reject([intake.rejected])
        rack_limit.count(intake.records)
        for rack, part in intake.records.by_rack():
            chunks[rack].append(part)
    for rack in sorted(chunks):
        locator = racks[rack] = racks.get(rack) or Locator(rack, site, learner)
        for part_output in locator.replay(
            (int(part.time.min()), partial(part.take, slice(None))) for part in chunks.pop(rack)
        ):
            output.extend(part_output)
    output.health += [row for locator in racks.values() for row in locator.clear_if_retired()]
    for silence in outlived([locator.silence for locator in racks.values()]):
        output.health += silence.raise_alarm()
    reports = [part for report in output.reports for part in report.by_shard()]
    activity = Activity.joined(output.activity)
    for name, shard in shards.items():
        output.extend(Output(**shard.replay([activity, *(each for key, each in reports if key == name)])._asdict()))
    snapshots = {snapshot_name(rack): racks[rack].to_bytes() for rack in sorted(racks)}
    snapshots |= {shard_name(name): shard.to_bytes() for name, shard in shards.items()}
    tables = {
        name: pa.concat_tables([schema_of(record).empty_table(), *getattr(output, name)])
        for name, record in DATASETS.items()
    }
    tables |= {name: tables[name].sort_by([("time", "ascending"), ("tag", "ascending")]) for name in OF_TAGS}
    return Located(**tables, snapshots=snapshots)


class _InMemory(Files):
    def __init__(self, snapshots: Mapping[str, bytes]) -> None:
        self.snapshots = snapshots

    def ending(self, folder: str, suffix: str) -> list[str]:
        return sorted(name for name in self.snapshots if name.endswith(suffix))

    def read(self, path: str) -> bytes:
        return self.snapshots[path]


def _chunked(records: Any) -> list[Any]:
    """Gathers single rows and messages into one list, since decoding one costs about as much as a whole chunk."""
    elements = [records] if isinstance(records, pa.Table | pa.RecordBatch | Mapping) else list(records)
    kinds = pa.Table | pa.RecordBatch | list
    return [*(each for each in elements if isinstance(each, kinds)), [e for e in elements if not isinstance(e, kinds)]]
