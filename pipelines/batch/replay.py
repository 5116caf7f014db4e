"""The batch backfill, from start to summary."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems

from ...formats.decoding.validation import UNNAMED_READER
from ...locator.answers.earlier import inherit
from ...locator.answers.stores import temporary_store
from ...locator.answers.view import View
from ...locator.check.examination import listed_references, worst
from ...locator.check.rejections import Rejections, nothing_usable
from ...locator.health.silence import Silence, outlived
from ...locator.ingest.rack_limit import refuse_too_many
from ...locator.rack.corrections import in_words
from ...locator.rack.locator import Locator
from ...locator.rack.output import COUNTS, Output, accuracies
from ...locator.storage.snapshots import Models
from ...schemas.errors import InputError, RacklocError
from ...schemas.settings.site import Site
from ...schemas.tables import Note
from .. import stores
from ..elements import Result
from ..localize import fuse, locate
from ..runners import Runner
from ..stages.racks import RackReplay
from ..stages.tags import TagReplay
from . import progress
from .inputs import LOGS, read_intakes, sample_of_all
from .outputs import RunFolder
from .parts import Parts, WriteParts


def replay(
    inputs: Sequence[str],
    out: str,
    site: Site,
    runner: Runner,
    *,
    models: str | None = None,
    overwrite: bool = False,
    ignored: Collection[str] = (),
    simulated: bool = False,
) -> dict[str, Any]:
    """Replay the logs into `out`, and return its summary. Searches of folders pass over the `ignored` paths."""
    FileSystems.set_options(runner.options)
    folder = RunFolder(out)
    own_logs = [f"{folder.path}/logs/{name}" for name in ("beam.log", "flink.log")]
    logs = list(enumerate(LOGS.find(inputs, [*folder.results(), *own_logs, *ignored])))
    for _, log in logs:
        if stores.is_within(log.path, folder.results()):
            raise InputError(f"{log.name} is where the results would go. Choose another --out.")
    earlier = Models.find(models, site, stores.FILES) if models else None
    # Logs that name no reader may be named after their files, unless an earlier run learned them as one rack.
    if not (earlier and earlier.rack(UNNAMED_READER)):
        site = LOGS.with_readers(site, [log for _, log in logs])
    view = View.of(site).to_bytes()
    lacking = inherit(earlier, store := temporary_store())
    runner.check()
    samples = f"{folder.staging}/samples"
    progress.report("size", sum(log.size for _, log in logs))

    def build(pipeline: beam.Pipeline) -> None:
        files = pipeline | "Start" >> beam.Impulse() | "List" >> beam.FlatMap(lambda _: logs)
        if runner.parallelism > 1:
            files = files | "Spread" >> beam.Reshuffle()
        intakes = files | "Read" >> beam.FlatMap(read_intakes, site, samples)
        racks = locate(intakes, site, RackReplay(site, earlier))
        shards = fuse(racks, TagReplay(site, earlier))
        write = WriteParts(folder.staging)
        written = (racks | "Write" >> beam.ParDo(write), shards | "Write places" >> beam.ParDo(write)) | beam.Flatten()
        written | beam.combiners.ToList() | "List written" >> beam.Map(folder.list_written)

    with folder.claimed(overwrite):
        carried = {locator.rack: _carry(locator, folder) for locator in (earlier.racks() if earlier else ())}
        runner.compile_kernels(site)
        runner.run(build)
        folder.drop_unlisted()
        summary = _summarise(folder, site, carried)
        summary["notes"] += [
            Note("renamed", text, False)._asdict() for text in in_words(earlier.renamed if earlier else {})
        ]
        summary["notes"] += [Note("earlier_run", text)._asdict() for text in lacking]
        summary.update(inputs=[log.name for _, log in logs], simulated=simulated, time_zone=site.local_zone)
        heard = {tag for rack in summary["racks"].values() for tag in rack["reference_tags"]}
        summary["unheard_references"] = sorted(listed_references(site) - heard)
        summary["unlisted_references"] = sorted(heard - site.reference_tags) if site.reference_tags else []
        if not summary["used"]:
            raise nothing_usable(summary["inputs"], summary["rejections"])
        summary["check"] = worst(sample_of_all(samples, site), {note["code"] for note in summary["notes"]})
        summary["continued"] = bool(earlier)
        folder.finish(summary, view, store, site.history)
    return summary


def _carry(locator: Locator, folder: RunFolder) -> dict[str, Any]:
    """Keep an earlier run's rack, in case these logs do not mention it. Returns its tally."""
    locator.detach()
    Parts(folder.staging).add(Result(locator.rack, snapshot=locator.to_bytes()))
    return {"summary": locator.summary({}) | {"carried_over": 0}, "silence": locator.silence.state()}


def _summarise(folder: RunFolder, site: Site, carried: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Also raises the alarms of racks that fell silent before the log ended, which no rack can know by itself."""
    tallies = folder.tallies()
    of_racks = dict(sorted((carried | {tally["rack"]: tally for tally in tallies if "rack" in tally}).items()))
    refuse_too_many(of_racks.keys() - carried.keys(), site.limits)
    racks, last = {rack: tally["summary"] for rack, tally in of_racks.items()}, Parts(folder.staging, "tail")
    silences = [Silence.of(rack, site, tally["silence"]) for rack, tally in of_racks.items()]
    for silence in outlived(silences) + [each for each in silences if each.raised and each.is_excused]:
        locator = Locator.from_bytes(folder.snapshot(silence.rack), site)
        rows = locator.clear_if_retired() or locator.silence.raise_alarm()
        last.add(Result(silence.rack, Output(health=rows), snapshot=locator.to_bytes()))
        racks[silence.rack]["health"] = locator.summary()["health"]
    last.finish()
    totals = dict.fromkeys(("records", "carried_over", *COUNTS), 0)
    for counts, name in itertools.product([*tallies, *racks.values()], list(totals)):
        totals[name] += counts.get(name, 0)
    if totals["records"] + totals["carried_over"] != totals["used"] + totals["duplicates"] + totals["rejected"]:
        raise RacklocError(f"the counts do not add up, so the run was not kept: {totals}")
    rejections = Rejections()
    for table in folder.rejected():
        rejections.add(table)
    notes = list({note["text"]: note for tally in tallies for note in tally.get("notes", ())}.values())
    found = {"rejections": rejections.as_json(), "notes": notes, "racks": racks}
    return {"format": 2, **totals, **accuracies(totals), **found}
