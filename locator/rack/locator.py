"""One rack's whole job: order, observe, predict and learn, track."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyarrow as pa

from ...model.classifier import ET2QFNNClassifier
from ...model.learner import Learner
from ...model.network.interface import no_scores
from ...model.observations import Observations
from ...model.rule_base import RuleBase, rename_all
from ...schemas.clock import iso, microseconds
from ...schemas.packing import pack, unpack
from ...schemas.settings.site import Site
from ...schemas.tables import HEALTH
from ..assets.clock import ActivityReporter
from ..data.columns import distinct
from ..data.records import Records
from ..data.step import Step
from ..fusion.reports import Report
from ..health.cached import CachedLevels
from ..health.monitor import Health
from ..health.silence import KIND, Silence
from ..ingest.observer import Observer
from ..ordering.sequencer import Release, Sequencer
from ..positions.plan import plan_of
from ..positions.sightings import Sightings
from ..tracking.equipment import Equipment
from ..tracking.evidence import Evidence
from ..tracking.tracker import Tracker
from .corrections import Renames, corrections
from .output import COUNTS, Output, accuracies, prediction_table

if TYPE_CHECKING:
    from ..positions.mapper import Mapper

SLICE = 100_000  # rows worked on at once, which bounds the working memory
_VERSION = 4
_NO_SCORES = no_scores(0, 0)


class Locator:
    """Columns in, columns out. The result depends on the records alone, not on how calls split them."""

    expired = False  # live: it has been forgotten, and nothing has come since

    def __init__(self, rack: str, site: Site, learner: type[Learner] = ET2QFNNClassifier) -> None:
        self.rack, self.site = rack, site
        self._model = learner.from_settings(site.model)
        self.renamed: Renames = {}  # the corrections that opening its snapshot made
        self.counts: Counter[str] = Counter()  # since the model began
        self.read_to: dict[str, int] = {}  # live: the last position taken from each partition
        self.revision = 0  # live: rises with each change, so that two copies can be told apart
        self._begin()

    def _begin(self) -> None:
        rack, site = self.rack, self.site
        self.equipment = Equipment(rack, site)
        self.sequencer = Sequencer(site, is_door=self.equipment.is_door)
        self.observer = Observer(rack, site)
        self.tracker = Tracker(rack, site.tracker, site.limits.tags, self.model, site)
        self.mapper = _mapper(rack, site)
        self._unopened = b""  # the mapper of a snapshot that was opened with no site
        self.health = Health(rack, site.health, self.observer.references)
        self.cached = CachedLevels(rack)
        self.silence = Silence.of(rack, site, {"is_excused": bool(site.doors or site.retired)})
        self._activity = ActivityReporter(site.watched_locations)

    @property
    def model(self) -> Learner:
        return self._model

    @model.setter
    def model(self, model: Learner) -> None:
        self._model, self.tracker.rules = model, RuleBase(model)

    @property
    def classifier(self) -> ET2QFNNClassifier:
        """The model, for those who show its rules. Every run's folder holds this kind."""
        assert isinstance(self.model, ET2QFNNClassifier)
        return self.model

    @property
    def deadline(self) -> int | None:
        """Live: the arrival time at which `receive` has something to do even without new records."""
        return self.sequencer.timeline.deadline

    @property
    def expires(self) -> int | None:
        """Live: the arrival time at which a rack that has learned nothing is forgotten, if nothing more comes."""
        if self.silence.released is None or self.model.locations or self.waiting:
            return None
        return self.silence.released + microseconds(self.site.limits.idle_rack)

    @property
    def waiting(self) -> int:
        """The records that have been taken and are not yet in the counts."""
        return len(self.sequencer.pending) + len(self.sequencer.held)

    def receive(self, records: Records, until: int) -> Output:
        """Live: take all the records that arrived before `until`, and answer for the windows that this closes."""
        self.revision = max(self.revision + 1, until)  # so it also rises from an expired rack to its successor
        output = Output(health=self.clear_if_retired())
        for resumed in () if self.model.locations else self._after_idleness(records.arrival):
            self._receive(records.take(records.arrival < resumed), resumed, output)
            records = records.take(records.arrival >= resumed)
        self._receive(records, until, output)
        return output

    def _after_idleness(self, arrivals: np.ndarray) -> list[int]:
        """The arrivals before which the rack may have expired."""
        arrivals = np.unique(arrivals)
        gaps = np.diff(arrivals, prepend=self.silence.released or 0)
        return arrivals[gaps >= microseconds(self.site.limits.idle_rack)].tolist()

    def _receive(self, records: Records, until: int, output: Output) -> None:
        self.expired &= not len(records)
        for part in self._process(*self.sequencer.receive(records, until), live=True):
            output.extend(part)
        output.extend(self._counted(Output(counts=+Counter(clock_steps=self.sequencer.shifts))))
        expires = self.expires
        output.health += self.silence.wait_until(min(until, expires or until))
        if expires is not None and expires <= until:
            self._expire(expires, output)

    def _expire(self, at: int, output: Output) -> None:
        """Let go of its assets, clear its alarms, and begin again."""
        if len(evidence := self.tracker.forgotten()):
            output.reports.append(Report(evidence, np.full(len(evidence), at)))
        output.health += self._cleared(
            max(self.silence.since, self.silence.last + microseconds(self.site.limits.idle_rack))
        )
        self._begin()
        self.expired = True

    def clear_if_retired(self) -> list[pa.Table]:
        """Clear the alarms of a silent rack that the site file has since retired, or made a door."""
        if not (self.silence.raised and self.silence.is_excused):
            return []
        rows = self._cleared(self.silence.since + 1)
        self.health, self.cached = (
            Health(self.rack, self.site.health, self.observer.references),
            CachedLevels(self.rack),
        )
        self.silence.raised = False
        return rows

    def _cleared(self, time: int) -> list[pa.Table]:
        rows = [{**alarm, "time": time, "rack": self.rack, "state": "cleared"} for alarm in self._health()["alarms"]]
        return [pa.Table.from_pylist(rows, HEALTH)] if rows else []

    def unread(self, records: Records) -> Records:
        """Live: drop the messages that this rack took before a restart, and note the rest as taken."""
        fresh = np.ones(len(records), bool)
        for code in distinct(records.source)[0].tolist():
            source, rows = records.words[code], records.source == code
            taken = self.read_to.get(source, -1)
            fresh &= ~rows | (records.position > taken)
            self.read_to[source] = max(taken, int(records.position[rows].max()))
        return records if fresh.all() else records.take(fresh)

    def replay(self, chunks: Iterable[tuple[int, Callable[[], Records]]]) -> Iterator[Output]:
        """Answer for a whole log. Each chunk is its earliest time and a way to load it, and they may overlap."""
        self.detach()
        if rows := self.clear_if_retired():
            yield Output(health=rows)
        group: list[Records] = []
        size = 0
        for start, load in sorted(chunks, key=lambda chunk: chunk[0]):
            if size >= max(SLICE, self.waiting) and start > self.sequencer.timeline.watermark:
                yield from self._process(*self.sequencer.replay(Records.concat(group), start))
                group, size = [], 0
            group.append(load())
            size += len(group[-1])
        yield from self._process(*self.sequencer.replay(Records.concat(group), None))
        if (status := self.health.finish()) is not None:
            yield Output(health=[status])

    def detach(self) -> None:
        """Forget the stream that fed this rack so far, before another job continues from it."""
        self.read_to, self.revision, self.silence.released = {}, 0, None
        self.sequencer.timeline.forget_arrivals()

    def _process(self, releases: list[Release], rejected: list[pa.Table], live: bool = False) -> Iterator[Output]:
        output = Output()
        output.reject(rejected)
        for records, step in releases:
            if len(records):
                observations, duplicates, refused = self.observer.observe(records)
                output.reject(refused)
                output.counts.update(duplicates=duplicates, used=len(records) - duplicates - sum(map(len, refused)))
                times, first = np.unique(records.slots(self.observer.window), return_index=True)
                released = records.arrival[first] * live
                output.health += self.silence.hear(times, released if live else None, self._excused_to(observations))
                output.activity += self._activity.report(observations, times, released if live else None)
                for rows in _whole_instants(observations.time):
                    evidence, sightings = self._locate(observations.rows(rows), output)
                    if len(evidence):
                        # Just after a clock has stepped, evidence can be dated inside its window.
                        at = released[np.searchsorted(times, evidence.time, "right") - 1]
                        output.reports.append(Report(evidence, at, sightings))
                    yield self._counted(output)
                    output = Output()
            if step:
                self.tracker.shift(step)
                if self.mapper:
                    self.mapper.shift(step)
                self.health.shift(step)
                self.cached.shift(step)
                self.silence.shift(step)
                output.counts.update(clock_steps=1)
        if output.counts:
            yield self._counted(output)

    def _excused_to(self, seen: Observations) -> int | None:
        """When an antenna that may not be quiet first hears anything, if the rack has had no such antenna so far."""
        if not self.silence.is_excused:
            return None
        watched = [not self.equipment.may_be_quiet(name) for name in seen.antennas]
        times = seen.time[~np.isnan(seen.rss[:, watched]).all(axis=1)]
        return int(times[0]) if len(times) else None

    def _counted(self, output: Output) -> Output:
        self.counts.update(output.counts)
        return output

    def _locate(self, seen: Observations, output: Output) -> tuple[Evidence, Sightings | None]:
        unscored = Step(seen.time, seen.tag, seen.words, seen.location, seen.rss, seen.antennas, seen.words, _NO_SCORES)
        weighed = self.tracker.weigh(unscored, self.mapper)
        scores = weighed.scores
        if not self.tracker.rules.is_shared:
            scores = self.model.test_then_train(seen.rss, seen.antennas, seen.location, seen.words)
        locations = self.model.locations
        index = {name: number for number, name in enumerate(locations)}
        location_of = np.array([*(index.get(word, -2) for word in seen.words), -1], np.int32)
        label, truth = location_of[seen.location], location_of[seen.truth]
        is_reference, answered = label >= 0, scores.predicted >= 0
        is_scored = ~is_reference & (seen.truth >= 0)
        output.counts.update(
            observations=len(label),
            learned=int(is_reference.sum()),
            right=int((answered & (scores.predicted == label)).sum()),
            assets_scored=int(is_scored.sum()),
            assets_right=int((is_scored & answered & (scores.predicted == truth)).sum()),
        )
        output.predictions.append(prediction_table(self.rack, seen, scores, locations))
        step = unscored._replace(label=label, locations=locations, scores=scores)
        events, evidence, observation = self.tracker.follow(step, weighed)
        for tables, table in (
            (output.events, events),
            (output.health, self.health.update(step, weighed, self.equipment)),
        ):
            if table is not None:
                tables.append(table)
        output.health += self.cached.update(weighed.cached, int(step.time[-1]))
        return evidence, self.mapper.observe(step, evidence, observation, weighed.stops) if self.mapper else None

    def _correct(self, site: Site) -> None:
        renames = corrections(
            self.model.locations, self.health.reference_tags(), self.observer.references, site.renamed
        )
        if renames and isinstance(self.model, ET2QFNNClassifier):
            if not self.tracker.rules.is_shared:
                rename_all(self.model, renames)
            self.tracker.rename(renames)
            self.health.rename(renames)
            self.observer.locations, self.renamed = set(self.model.locations), renames

    def summary(self, counts: Mapping[str, int] | None = None) -> dict[str, Any]:
        """Ready for JSON. The figures are over `counts`, by default those since the model began."""
        totals = {name: (self.counts if counts is None else counts).get(name, 0) for name in COUNTS}
        return totals | {
            **accuracies(totals),
            "profile": self.classifier.settings.profile,
            "rules": self.classifier.rule_count(),
            "antennas": list(self.classifier.antennas),
            "locations": list(self.model.locations),
            "reference_tags": list(self.health.reference_tags()),
            "untracked": self.tracker.untracked,
            "may_be_quiet": self.silence.is_excused,
            "health": self._health(),
        }

    def _health(self) -> dict[str, Any]:
        health = self.health.summary()
        health["alarms"] += self.cached.alarms()
        if self.silence.raised:
            health["alarms"].insert(0, {"kind": KIND, "subject": self.rack, "since": iso(self.silence.since)})
        return health

    def to_bytes(self) -> bytes:
        order, buffers = self.sequencer.state()
        meta = {
            "rack": self.rack,
            "settings": self.site.stored,
            "counts": +self.counts,
            "order": order,
            "antennas": sorted(self.observer.antennas),
            "locations": sorted(self.observer.locations),
            "read_to": self.read_to,
            "revision": self.revision,
            "silence": self.silence.state(),
            "cached": self.cached.readers,
        }
        parts = {"model": self.model.to_bytes(), "tracker": self.tracker.to_bytes(), "health": self.health.to_bytes()}
        if mapper := self.mapper.to_bytes() if self.mapper else self._unopened:
            parts["mapper"] = mapper
        return pack("rack", _VERSION, meta, parts | buffers)

    @classmethod
    def from_bytes(cls, data: bytes, site: Site | None = None, learner: type[Learner] = ET2QFNNClassifier) -> Self:
        """The model keeps the settings it began with. All others come from `site`, if there is one."""
        _, meta, arrays = unpack(data, "rack", _VERSION)
        parts = {name: array.tobytes() for name, array in arrays.items()}
        given, site = site, site or Site.model_validate(meta["settings"])
        locator = cls(meta["rack"], site, learner)
        locator._model = learner.from_bytes(parts["model"])
        locator.tracker = Tracker.from_bytes(
            parts["tracker"], locator.rack, site.tracker, site.limits.tags, locator.model, site
        )
        locator.health = Health.from_bytes(parts["health"], locator.rack, site.health, locator.observer.references)
        if "mapper" in parts:
            locator.mapper = _mapper(locator.rack, site, parts["mapper"], locator.tracker.rules)
            locator._unopened = b"" if given else parts["mapper"]
        locator.sequencer.restore(meta["order"], parts)
        locator.observer.antennas, locator.observer.locations = set(meta["antennas"]), set(meta["locations"])
        locator.counts, locator.read_to, locator.revision = Counter(meta["counts"]), meta["read_to"], meta["revision"]
        locator.silence = Silence.of(locator.rack, site, meta.get("silence"))
        locator.cached.readers = meta.get("cached", {})
        if given:
            is_excused = all(map(locator.equipment.may_be_quiet, locator.observer.antennas))
            locator.silence.is_excused = bool(site.doors or site.retired) and is_excused
            locator._correct(given)
        return locator


def revision_of(snapshot: bytes) -> int:
    return unpack(snapshot, "rack", _VERSION).meta["revision"]


def _mapper(rack: str, site: Site, data: bytes = b"", rules: RuleBase | None = None) -> "Mapper | None":
    if (plan := plan_of(site)) is None:
        return None
    from ..positions.mapper import Mapper

    return Mapper.from_bytes(data, rack, plan, rules) if data else Mapper(rack, plan)


def _whole_instants(times: np.ndarray) -> Iterator[slice]:
    """Slices of about `SLICE` rows that part no two rows of one time."""
    start = 0
    while start < len(times):
        yield slice(start, start := int(np.searchsorted(times, times[min(start + SLICE, len(times)) - 1], "right")))
