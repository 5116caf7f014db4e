"""Why an asset is where it is said to be: each antenna's reads against the rules of the two likeliest locations."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...model.network.default.firing import GRADES
from ...model.network.default.tagged import ELSEWHERE, MISFIT_UNIT
from ...model.rule_base import Rows
from ...schemas.settings.assets import Register
from ...schemas.wording import natural
from ..fusion.reports import SHARDS, shard_number
from ..rack.locator import Locator
from ..tracking import parameters as p
from ..tracking.place_filter import GAIN_DB
from .results import Results
from .view import View

Reason = dict[str, Any]
SLIGHT = 0.1  # log likelihood, under which an antenna is said to favour neither location


def reasons(folder: Results, tag: str) -> list[Reason]:
    """A row for each antenna of the racks that hear an asset, as of the snapshots. Empty for any other tag."""
    shard = folder.shards().get(SHARDS[shard_number(tag)])
    if shard is None or (belief := shard.places.belief(tag)) is None:
        return []
    locations, gain, racks = belief
    rivals = [*locations, None][:2]
    if (member := shard.places.member(tag)) and (asset := Register(View.stored_in(folder).assets).by_tag.get(tag)):
        tag = asset.tags[min(member, len(asset.tags)) - 1]
    rows = [row for locator in folder.locators(racks) for row in _at_rack(locator, tag, rivals, gain)]
    strongest = max(rows, key=lambda row: row["evidence"], default=None)
    for row in rows:
        row["decided"] = row is strongest and row["evidence"] >= SLIGHT
    return sorted(rows, key=lambda row: (natural(row["rack"]), natural(row["antenna"])))


def _at_rack(locator: Locator, tag: str, rivals: Sequence[str | None], gain: int) -> Iterator[Reason]:
    """Each antenna's mean read goes through the rules by itself, as one measurement of the place filter."""
    tracker, health = locator.tracker, locator.health.summary()["antennas"]
    model, levels = tracker.rules.classifier, tracker.presence.levels(tag)
    if not (levels and model.antennas):
        return
    heard, alone = np.array([levels.get(name, np.nan) for name in model.antennas]), np.eye(len(model.antennas))
    none, every = np.full(len(alone), -1, np.int32), np.ones(len(alone), bool)
    rows = Rows(np.where(alone, heard, np.nan), alone, model.antennas, none, [], none, [], every, every)
    columns = [1 + model.locations.index(name) if name in model.locations else ELSEWHERE for name in rivals]
    fits, rules = tracker.rules.read(rows).fits[:, columns], tracker.rules.network.state.rules
    scores = p.HEARING_WEIGHT * (fits["hearing"] - fits["expected"])
    scores -= p.SIGNAL_WEIGHT * MISFIT_UNIT * fits["misfits"][..., gain]

    def expectation(antenna: int, rival: int) -> Reason | None:
        zone, has_heard = columns[rival] - 1, tracker.rules.network.state.site.heard[antenna] >= 1
        centre, reach = rules.centre[antenna, zone] + GAIN_DB[gain], GRADES[-1] * rules.width[antenna, zone]
        levels = {"dbm": centre, "low": centre - reach, "high": centre + reach}
        expected = {
            name: round(float(dbm), 1) if zone >= 0 and has_heard[zone] else None for name, dbm in levels.items()
        }
        share = round(min(float(fits["expected"][antenna, rival]), 1.0), 2)
        return None if rivals[rival] is None else {"location": rivals[rival], **expected, "heard_share": share}

    for at, name in enumerate(model.antennas):
        is_silent = bool(locator.silence.raised or health.get(name, {}).get("silent"))
        yield {
            "rack": tracker.rack,
            "antenna": name,
            "heard": None if np.isnan(heard[at]) else round(float(heard[at]), 1),
            "silent": is_silent,
            "winner": expectation(at, 0),
            "runner_up": expectation(at, 1),
            "gain": int(GAIN_DB[gain]),
            "evidence": 0.0 if is_silent or rivals[1] is None else round(float(scores[at, 0] - scores[at, 1]), 2),
        }
