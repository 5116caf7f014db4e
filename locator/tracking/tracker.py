"""What one rack makes of its assets: measurements, then the rules' likelihoods, then the place filter."""

import sys
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import NamedTuple, Protocol, Self

import numpy as np
import pyarrow as pa

from ...model.network.default.tagged import FIT, MISFIT_UNIT
from ...model.network.interface import Scores
from ...model.rule_base import Anchors, Rows, RuleBase
from ...schemas.packing import pack, unpack
from ...schemas.settings.site import Site
from ...schemas.settings.tracking import TrackerSettings
from ...schemas.tables import EVENTS
from ..data.step import Step
from . import parameters as p
from .equipment import NO_SITE, Equipment
from .evidence import Evidence
from .places import MAX_TAGS, Places, misfit_of
from .places import Whereabouts as Whereabouts
from .presence import ASSET, Presence
from .rows import CACHED, CARRIED, FORGOTTEN, HEARD
from .upgrades import take_over_first, take_over_second

_VOTE = 3.5  # the misfit of every location but the one that another learner predicts: some 8 votes make a move


class MapPlanner(Protocol):
    """What positions ask of the rules: a rule for each stay of a reference tag, and copies of those rules at times."""

    def anchors(self, codes: np.ndarray, tags: list[str], times: np.ndarray) -> tuple[np.ndarray, list[str]]: ...

    def revisions(self, times: np.ndarray, is_reference: np.ndarray, is_asset: np.ndarray) -> list[int]: ...


class Weighed(NamedTuple):
    """What the rules made of a step's n observations."""

    scores: Scores
    anchored: np.ndarray  # (n, I, 2) the centre and hearing of a reference tag's rule; NaN for other rows
    antennas: list[str]  # I of them
    evidence: Evidence  # about assets, in the order measured
    observation: np.ndarray  # each of its rows' observation, or -1
    stops: list[Anchors]  # where a mapper asked for them
    cached: Sequence[tuple[int, str]] = ()  # the time and reader of each read that only repeated a cached level


class Tracker:
    """Gives evidence about a rack's assets, and reports when they arrive, move and depart by that evidence alone.

    Events, evidence and bytes depend on the sequence of rows alone. While `max_tags` assets are present, no other is
    followed. `model` is the rack's learner: see `RuleBase`. `site` has the doors and the register.
    """

    def __init__(
        self, rack: str, settings: TrackerSettings, max_tags: int = MAX_TAGS, model: object = None, site: Site = NO_SITE
    ) -> None:
        self.rack, self.settings, self.max_tags = rack, settings, max_tags
        self.presence = Presence(settings, max_tags, Equipment(rack, site))
        self.rules = RuleBase(model)
        self._places = Places(settings, sys.maxsize)

    @property
    def tags(self) -> list[str]:
        """The assets that are present, sorted."""
        return [asset.tag for asset in self.whereabouts()]

    @property
    def untracked(self) -> int:
        """The observations passed over because `max_tags` assets were present."""
        return int(self.presence.clock["untracked"][0])

    def update(self, step: Step) -> pa.Table | None:
        """Take the next observations, and return the events that they settle, if any."""
        return self.observe(step)[0]

    def observe(self, step: Step) -> tuple[pa.Table | None, Evidence]:
        """The same, with this rack's evidence for the site's `Places`."""
        return self.follow(step, self.weigh(step))[:2]

    def weigh(self, step: Step, mapper: MapPlanner | None = None) -> Weighed:
        """Put the step through the rules. Its `scores` are not used."""
        seen = self.presence.measure(step)
        kind, slot, is_observation = seen.rows["kind"], seen.rows["tag"], seen.observation >= 0
        is_reference, label = seen.is_reference[slot], np.append(step.label, -1)[seen.observation]
        anchor = np.where(is_reference & (kind != FORGOTTEN), slot, -1)
        names = [tag if is_one else "" for tag, is_one in zip(seen.tags, seen.is_reference.tolist(), strict=False)]
        is_asset, stops = (slot >= 0) & ~is_reference & (kind != CACHED), list[int]()
        if mapper:
            anchor, names = mapper.anchors(anchor, names, seen.rows["time"])
            stops = mapper.revisions(seen.rows["time"], label >= 0, is_asset & is_observation)
        rows = Rows(
            seen.rss, seen.chances, seen.antennas, label, step.locations, anchor, names, is_asset, ~is_observation
        )
        reading, assets = self.rules.read(rows, stops), seen.rows[is_asset]
        assets["misfit"], assets["weighed"] = reading.verdicts["misfit"], reading.verdicts["weighed"]
        assets["faint"] &= reading.verdicts["faint"] > 0
        model, tags = self.rules.classifier, self._by_asset(assets, seen.tags)
        evidence = Evidence(self.rack, tags, list(model.locations), assets, reading.fits, seen.doors)
        observations = slice(None) if len(kind) == len(step.time) else is_observation
        scores, anchored = Scores._make(part[observations] for part in reading.scores), reading.anchored[observations]
        reader_of, times = self.presence.equipment.reader_of, seen.rows["time"]
        cached = [(int(times[row]), reader_of(seen.antennas[at])) for row, at in np.argwhere(seen.chances < 0).tolist()]
        behind = seen.observation[is_asset]
        return Weighed(scores, anchored, list(model.antennas), evidence, behind, reading.stops, cached)

    def _by_asset(self, rows: np.ndarray, tags: list[str]) -> list[str]:
        """Recode the rows from `tags` to the sorted ones that this returns, in which an asset has only its first."""
        if (register := self.presence.equipment.site.register).first_tags:
            joined = [asset.tags if (asset := register.by_tag.get(tag)) else (tag,) for tag in tags]
            members = [(len(own) > 1) + own.index(tag) for tag, own in zip(tags, joined, strict=True)]
            rows["member"], tags = np.array(members).clip(max=255)[rows["tag"]], [own[0] for own in joined]
        ranks = {tag: rank for rank, tag in enumerate(sorted(set(tags)))}
        rows["tag"] = np.array([ranks[tag] for tag in tags], np.int32)[rows["tag"]]
        return list(ranks)

    def follow(self, step: Step, weighed: Weighed) -> tuple[pa.Table | None, Evidence, np.ndarray]:
        """Returns the events, the evidence, and the observation behind each of its rows, or -1.

        Evidence is in order of time. Within an instant, the rows of silent tags come first, and then it is by tag.
        """
        evidence = weighed.evidence
        if not self.rules.is_shared:
            evidence = _with_scores(evidence, weighed.observation, step)
        order = np.lexsort((evidence.rows["member"], evidence.tag, evidence.rows["kind"] == HEARD, evidence.time))
        evidence = evidence.take(order)
        # Each row is an instant by itself, since a step may end between two observations of one time.
        changes = self._places.follow([evidence], [np.arange(len(evidence))])
        return None if changes is None else changes.select(EVENTS.names), evidence, weighed.observation[order]

    def whereabouts(self) -> list[Whereabouts]:
        """Every asset that is present, by tag."""
        return self._places.whereabouts()

    def carried(self) -> Evidence:
        """Rows that hand the present assets, as they stand, to a `Places` that has never seen them."""
        return _carried(self.rack, self.whereabouts(), self._places.unanswered())

    def forgotten(self) -> Evidence:
        """Rows that tell the site that this rack has forgotten all its assets."""
        assets = sorted(name[1:] for name in self.presence.tags.names if name.startswith(ASSET))
        evidence = Evidence.blank(self.rack, assets, [], len(assets))
        evidence.time[:], evidence.tag[:] = self.presence.clock["time"], range(len(assets))
        evidence.rows["kind"] = FORGOTTEN
        return replace(evidence, tags=self._by_asset(evidence.rows, assets))

    def rename(self, locations: Mapping[str, str | None]) -> None:
        """Give locations new names, all at once. None forgets one, and two of one name become one."""
        self.rules.rename(locations)
        self._places.rename(locations)

    def shift(self, delta_us: int) -> None:
        """Move every remembered time, after the rack's clock was reset by this much."""
        if self.presence.clock["started"][0]:
            self.presence.clock["time"] += delta_us
        self.presence.passes.shift(delta_us)
        self._places.shift(delta_us)

    def to_bytes(self) -> bytes:
        parts = {
            "presence": self.presence.to_bytes(),
            "rules": self.rules.to_bytes(),
            "places": self._places.to_bytes(),
        }
        return pack("tracker", 3, {}, parts)

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        rack: str,
        settings: TrackerSettings,
        max_tags: int = MAX_TAGS,
        model: object = None,
        site: Site = NO_SITE,
    ) -> Self:
        state, tracker = unpack(data, "tracker", 3), cls(rack, settings, max_tags, model, site)
        if state.version == 1:
            assets, unanswered = take_over_first(state, rack, tracker.presence)
            tracker._places.follow([_carried(rack, [*map(Whereabouts._make, assets)], unanswered)])
            return tracker
        if state.version == 2:
            take_over_second(state, tracker.presence, tracker.rules)
        else:
            tracker.presence.restore(state.arrays["presence"].tobytes())
            tracker.rules = RuleBase.from_bytes(state.arrays["rules"].tobytes(), model)
        tracker._places = Places.from_bytes(state.arrays["places"].tobytes(), settings, sys.maxsize)
        tracker._places.forget(site.register.first_tags)
        return tracker


def _with_scores(evidence: Evidence, observation: np.ndarray, step: Step) -> Evidence:
    """Let the step's learner vote in a row whose predicted location the rules have not learned.

    That happens where the learner was trained elsewhere.
    """
    locations, scores = list(dict.fromkeys([*step.locations, *evidence.locations])), step.scores
    fits = np.zeros((len(evidence), 1 + len(locations)), FIT)
    fits[:, [0, *(1 + locations.index(name) for name in evidence.locations)]] = evidence.fits
    predicted = np.append(scores.predicted, -1)[observation]
    rows = np.flatnonzero((predicted >= 0) & (fits["known"][np.arange(len(fits)), 1 + predicted] == 0))
    fits[rows] = 0
    fits["known"][rows, 1 : 1 + scores.probabilities.shape[1]] = scores.probabilities[observation[rows]] > 0
    fits["misfits"][rows] = _VOTE / MISFIT_UNIT
    fits["misfits"][rows, 1 + predicted[rows]] = 0
    evidence.rows["weighed"][rows] = 1
    evidence.rows["misfit"][rows] = misfit_of(scores.novelty[observation[rows]]).clip(max=2 * p.UNKNOWN_MISFIT)
    return Evidence(evidence.rack, evidence.tags, locations, evidence.rows, fits, evidence.doors)


def _carried(rack: str, assets: Sequence[Whereabouts], unanswered: Set[str]) -> Evidence:
    """A carried row knows one location, which is the answer."""
    assets = sorted(assets, key=lambda asset: (asset.last_heard, asset.tag))
    locations = sorted({asset.location for asset in assets if asset.location is not None})
    evidence = Evidence.blank(rack, [asset.tag for asset in assets], locations, len(assets))
    for at, (asset, row) in enumerate(zip(assets, evidence.rows, strict=True)):
        row["time"], row["since"], row["tag"], row["kind"] = asset.last_heard, asset.since, at, CARRIED
        row["signal"], row["confidence"] = asset.signal, asset.confidence or 0.0
        row["weighed"] = 0 if asset.tag in unanswered else p.MISFIT_MEMORY
        if asset.location is None:
            row["misfit"] = p.UNKNOWN_MISFIT
        else:
            evidence.fits["known"][at, 1 + locations.index(asset.location)] = 1
    return evidence
