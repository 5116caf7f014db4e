"""The live job: checks made before it starts, and its pipeline."""

import logging
import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.pipeline import PipelineVisitor

from ...locator.answers.agreement import doubts
from ...locator.answers.current import Answers
from ...locator.answers.earlier import inherit
from ...locator.answers.results import Results
from ...locator.answers.stores import take_up
from ...locator.answers.view import View
from ...locator.fusion.reports import SHARDS
from ...locator.fusion.shard import Shard
from ...locator.history.frames import segments
from ...locator.history.renames import note_renames
from ...locator.history.store import Store
from ...locator.rack.corrections import in_words
from ...locator.rack.locator import Locator
from ...locator.storage.layout import MODELS, OFFSETS, SHARD_SUFFIX, STORE, SUMMARY, VIEW, shard_name, snapshot_name
from ...locator.storage.snapshots import Models, load_locators
from ...schemas.clock import wall_clock
from ...schemas.errors import InputError, RacklocError
from ...schemas.settings.site import Site
from .. import stores
from ..kafka.cluster import Cluster, create_missing, require
from ..kafka.topics import PLACES_CONFIG, Topics
from ..localize import fuse, locate
from ..runners import Runner
from ..services.flink_rest import FlinkRest
from ..stages.keyed import keyed
from ..stages.racks import JobRacks
from ..stages.saves import Saves
from ..stages.tags import JobTags
from . import journal
from .consumer import BEAM_LAG, FLINK_WATERMARK_STEP
from .folder import Job, JobFolder, save
from .gaps import replaced_topic
from .ledger import Ledger, bypass_shards
from .sink import Deliver, Send
from .source import Decode, read_topic

_log = logging.getLogger(__name__)
_BEGINNING = ".beginning"  # marks a folder whose starting snapshots are not all there yet
# A savepoint's timers name their step by an id, which Beam would number by the steps before it. Never change these.
_STEP_IDS = {
    "Localize/Racks": "ref_AppliedPTransform_Localize-Racks_12",
    "Fuse/Tags": "ref_AppliedPTransform_Fuse-Tags",
    "Saves": "ref_AppliedPTransform_Saves",
    "Ledger": "ref_AppliedPTransform_Ledger_14",
}


@dataclass(frozen=True)
class Stream:
    cluster: Cluster
    topics: Topics
    out: str
    site: Site
    group: str
    models: str | None = None
    archive: str | None = None
    encoding: str = "avro"
    snapshot_interval: float = 10.0

    def run(
        self,
        runner: Runner,
        on_started: Callable[[], None] | None = None,
        *,
        wait: bool = True,
        beside: AbstractContextManager[None] | None = None,
    ) -> None:
        """Carry on from what `out` holds, until the job is stopped. It runs within `beside`, once `out` is ready."""
        if not stores.is_local(self.out):
            raise InputError("a live job's --out must be a local or mounted folder, since it needs locks and renames")
        FileSystems.set_options(runner.options)
        runner.check()
        folder = JobFolder(stores.resolve(self.out))
        name = runner.options.get_all_options().get("job_name") if runner.is_flink else ""
        with self.cluster.administering() as admin:
            topic = require(admin, self.topics.input)
            partitions = len(topic.partitions)
            compacted = create_missing(admin, [self.topics.places], partitions, PLACES_CONFIG)
            for made in compacted + create_missing(admin, self.topics[1:], partitions):
                _log.warning("Made the topic %s.", made)
        job = Job(self.cluster, self.topics, self.group, topic.id, runner.flink_master, name or "")
        with stores.owning(str(folder.path)):
            self._take_over(folder, job, topic.partitions)
            stored = [locator.rack for locator in load_locators(folder.models)]
            runner.compile_kernels(self.site)
            with beside or nullcontext():
                runner.run(
                    lambda pipeline: self.build(pipeline, job, runner.parallelism, stored), on_started, wait=wait
                )

    def build(self, pipeline: beam.Pipeline, job: Job, parallelism: int, stored: Sequence[str] = ()) -> None:
        out, archive = stores.resolve(self.out), self.archive and stores.resolve(self.archive)
        models, interval = Models(str(JobFolder(out).models), self.site), self.snapshot_interval
        # The racks compare their timers with arrival times, so they make up for BEAM_LAG. Later steps only fire later.
        racks = JobRacks(self.site, models, interval)
        tags = JobTags(self.site, models, interval, watermark_step=FLINK_WATERMARK_STEP if job.on_flink else 1)
        pairs = tuple[str, bytes]
        # Flink finds a savepoint's state by these labels: never change them.
        (
            pipeline
            | "Read" >> read_topic(out, parallelism)
            | "Decode" >> beam.ParDo(Decode(self.site, bool(archive)))
            | "Localize" >> beam.ptransform_fn(locate)(self.site, racks, stored, BEAM_LAG)
            | "Send" >> beam.ParDo(Send(out, job, self.encoding, self.site.history))
            | "Fuse" >> beam.ptransform_fn(fuse)(tags, bypass_shards)
            | "Send places" >> beam.ParDo(Send(out, job, self.encoding, self.site.history))
            | "By rack" >> beam.Map(lambda result: (result.rack, result.to_bytes())).with_output_types(pairs)
            | "Saves" >> keyed(Saves(interval), "save")
            | "Deliver" >> beam.ParDo(Deliver(out, job)).with_output_types(pairs)
            | "Ledger" >> beam.ParDo(Ledger(out, job, interval, archive))
        )
        pipeline.visit(_PinIds())

    def _take_over(self, folder: JobFolder, job: Job, partitions: Sequence[int]) -> None:
        if self.archive and stores.is_local(self.archive):
            os.makedirs(stores.resolve(self.archive), exist_ok=True)
        if (previous := folder.job()) is None:
            self._begin(folder)
        else:
            _refuse_if_running(previous, folder)
            if (previous.topics.input, previous.topic_id) != (job.topics.input, job.topic_id):
                raise InputError(replaced_topic(job.topics.input, folder))
            if self.models:
                _log.warning("%s has its own snapshots, so --models is not used.", self.out)
            for partition in partitions:
                folder.cursor(partition)  # so that a damaged file is refused now, and not on a worker
            journal.check(folder)
            self._correct(folder)
            folder.remove_leftovers()
        save({folder.path / VIEW: View.of(self.site, self.snapshot_interval).to_bytes()})
        if previous:
            _keep_history(folder)
        folder.hand_to(job)
        (folder.path / _BEGINNING).unlink(missing_ok=True)

    def _correct(self, folder: JobFolder) -> None:
        """Give the folder its shards if it has none, and store the corrections of its locations."""
        models = Models(str(folder.models), self.site).check()
        if models.renamed or not any(folder.models.glob(f"*{SHARD_SUFFIX}")):
            save(_snapshots(folder, [rack for rack in models.racks() if rack.renamed], _announced(models).shards()))

    def _begin(self, folder: JobFolder) -> None:
        """Copy in the starting models. If that is cut short, the marker lets the next start do it again."""
        marker = folder.path / _BEGINNING
        if any((folder.path / name).exists() for name in (SUMMARY, MODELS, OFFSETS)) and not marker.exists():
            raise InputError(
                f"{self.out} holds other results. To go on from them, choose a new --out and add --models {self.out}"
            )
        earlier = Models.find(self.models, self.site, stores.FILES) if self.models else None
        racks = list(earlier.racks()) if earlier else []
        shards = _announced(earlier).shards() if earlier else {name: Shard(self.site, name) for name in SHARDS}
        for locator in racks:
            locator.detach()
            locator.silence.released = wall_clock()  # so that a rack which is never heard again raises its alarm
        for shard in shards.values():
            shard.detach()
        marker.touch()
        for leftovers in (folder.models, folder.arrivals):
            shutil.rmtree(leftovers, ignore_errors=True)
        folder.models.mkdir()
        for text in inherit(earlier, Store(folder.path / STORE)):
            _log.warning("%s", text)
        save(_snapshots(folder, racks, shards))


class _PinIds(PipelineVisitor):
    def visit_transform(self, node: Any) -> None:
        if node.full_label in _STEP_IDS:
            node.inputs[0].pipeline.component_id_map._obj_to_id[node] = _STEP_IDS[node.full_label]


def _keep_history(folder: JobFolder) -> None:
    """Refuse a damaged store now, and not on a worker. An earlier release's folder gets one, whole or not at all."""
    results = Results(folder.path)
    if not (folder.path / STORE).exists():
        (draft := Store(folder.path / f".{STORE}")).path.unlink(missing_ok=True)
        take_up(results, draft)
        draft.begin_run()
        draft.path.replace(folder.path / STORE)
    for path in segments(folder.path):
        path.unlink()
    note_renames(Store(folder.path / STORE), results.shards().values())
    for text in doubts(Answers(results)):
        _log.warning("%s", text)


def _snapshots(folder: JobFolder, racks: list[Locator], shards: dict[str, Shard]) -> dict[Path, bytes]:
    files = {shard_name(name): shard.to_bytes() for name, shard in shards.items()}
    files |= {snapshot_name(locator.rack): locator.to_bytes() for locator in racks}
    return {folder.models / name: data for name, data in files.items()}


def _announced(models: Models) -> Models:
    """Tells the user of the locations that have been renamed."""
    for text in in_words(models.renamed):
        _log.warning("%s", text)
    return models


def _refuse_if_running(previous: Job, folder: JobFolder) -> None:
    """A job on a cluster outlives the command that started it, and so outlives the folder's lock."""
    if not previous.flink_master:
        return
    try:
        running = FlinkRest(previous.flink_master, timeout=3).running_jobs()
    except RacklocError:
        return  # should it still be alive, it fails at its next write
    for job in running:
        if job.name == previous.name:
            raise InputError(
                f"the Flink job {job.id} at {previous.flink_master} is still running on {folder.path}. "
                "Cancel it, or stop it with a savepoint, first."
            )
