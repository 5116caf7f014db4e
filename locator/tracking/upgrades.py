"""Opens the evidence, places and trackers that earlier releases stored."""

from typing import Any

import numpy as np

from ...model.network.default.tagged import FIT
from ...model.rule_base import RuleBase
from ...schemas.clock import microseconds
from ...schemas.packing import Unpacked, converted, layout, unpack
from ...schemas.state_table import StateTable
from . import parameters, silences
from .place_filter import CANDIDATE, NONE, UNKNOWN
from .presence import ASSET, Presence
from .rows import CARRIED, ROW
from .tracks import HOLD, TRACK

_LESSONS = 100  # observations of each location, in which a fingerprint is taught to new rules

# The tracker of format 1, which smoothed the model's votes.
CLOCK_1 = layout("<i8 time listened started untracked")
ASSET_1 = layout("<i4 present location", "<i8 since heard listened", "<f8 weight fast slow noise novelty signal")
SCORE_1 = layout("<f4 vote probability")

# The tracker of format 2, which learned a fingerprint of each location at each antenna.
CLOCK_2 = layout("<i8 started time instant listened pause untracked", "<f8 references strongest variance")
TAG_2 = layout("<i4 present lost label firm", "<i8 hearings listened overdue due", "<f8 pace longest most_missed")
LINK_2 = layout("<i8 told heard_at", "<f4 reads fast level")
FINGERPRINT_2 = layout("<f8 chances heard mean scatter passing", "(64,)<f4 counts")
EVIDENCE_2 = layout(
    "<i8 time since",
    "<i4 tag",
    "u1 kind faint",
    "<i2 heard repeats breadth",
    "<f4 weight signal drift noise novelty confidence",
)
TRACK_2 = layout(
    "<i4 present held candidates racks location said rack rival",
    "<i8 time since heard",
    "<f8 rounds wavering ahead lead hearings expected recent_reads drift noise novelty reads signal confidence",
)
CANDIDATE_2 = layout("<i8 racks", "<i4 location", "<f4 expected old_recent", "(11,)<f4 belief")
HOLD_2 = layout("<i4 rack", "<i2 state breadth", "<f4 signal rows idle")

# Format 3, in which a rack held a tag until it said otherwise.
EVIDENCE_3 = layout(
    "<i8 time since",
    "<i4 tag",
    "u1 kind faint",
    "<i2 heard repeats breadth",
    "<f4 weighed signal drift noise misfit confidence",
)
TRACK_3 = layout(
    "<i4 present held candidates racks location said doubted rack",
    "<i8 time since heard",
    "<f8 rounds lead hearings expected drift noise misfit reads recent_reads signal confidence",
)
CANDIDATE_3 = layout("<i8 racks", "<i4 location", "<f4 expected recent misfit chance", "(11,)<f4 belief")


def upgraded_evidence(version: int, arrays: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Its rows and fits. At first likelihoods were weighted, and `expected` was -1 for a location not yet learned."""
    old = arrays["rows"].view(EVIDENCE_2 if version == 1 else EVIDENCE_3)
    rows = converted(old, ROW)
    rows["patience"] = parameters.UNKNOWN_PATIENCE
    if version == 2:
        return rows, arrays["fits"].view(FIT)
    expected = arrays["expected"]
    fits = np.zeros(expected.shape, FIT)
    rows["weighed"] = np.where(np.isnan(old["novelty"]), 0, np.maximum(old["heard"], 1))
    rows["misfit"] = parameters.UNKNOWN_MISFIT * ((old["kind"] == CARRIED) & (old["novelty"] > 0))
    fits["known"], fits["expected"] = expected >= 0, expected.clip(0) / parameters.HEARING_WEIGHT
    fits["misfits"] = (arrays["misfits"] / parameters.SIGNAL_WEIGHT).clip(max=255)
    return rows, fits


def upgraded_places(version: int, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each rack is taken to have heard a tag when any last did."""
    if version == 1:
        tracks = converted(arrays["stories"].view(TRACK_2), TRACK)
        candidates = converted(arrays["cells"].view(CANDIDATE_2), CANDIDATE)
        tracks["doubted"], tracks["recent_reads"] = NONE, tracks["recent_reads"].clip(max=1)
        tracks["misfit"] = parameters.UNKNOWN_MISFIT * (tracks["location"] == UNKNOWN)
        candidates["chance"] = candidates["belief"].sum(axis=1)
    else:
        tracks = converted(arrays["tracks"].view(TRACK_3), TRACK)
        candidates = converted(arrays["candidates"].view(CANDIDATE_3), CANDIDATE)
    holds = converted(arrays["holds"].view(HOLD_2), HOLD)
    holds["heard"] = tracks["heard"].repeat(tracks["racks"])
    holds["patience"] = microseconds(parameters.UNKNOWN_PATIENCE)
    return {"tracks": tracks, "candidates": candidates, "holds": holds}


def take_over_first(stored: Unpacked, rack: str, presence: Presence) -> tuple[list[tuple[Any, ...]], set[str]]:
    """Hold a first tracker's assets, with nothing known of their pace. Returns their whereabouts and the unanswered."""
    table, assets = StateTable("assets", ASSET_1, scores=SCORE_1).restore(stored), []
    for tag, asset, scores in zip(table.names, table.rows, table.grids["scores"], strict=True):
        at = int(asset["location"])
        location, confidence = (stored.meta["locations"][at], float(scores[at][1])) if at >= 0 else (None, None)
        since, heard, signal = asset[["since", "heard", "signal"]].tolist()
        assets.append((tag, rack, location, since, confidence, heard, signal))
    presence.clock = converted(stored.arrays["clock"].view(CLOCK_1), silences.CLOCK)
    presence.tags.slots([ASSET + tag for tag in table.names], range(len(assets)))
    presence.tags.rows = converted(table.rows, silences.TAG, due="listened")
    return assets, {table.names[slot] for slot in np.flatnonzero(table.rows["location"] == NONE).tolist()}


def take_over_second(stored: Unpacked, presence: Presence, rules: RuleBase) -> None:
    """A second tracker's tags go to `presence`, and its fingerprints to the `rules`."""
    witness = unpack(stored.arrays["witness"].tobytes(), "witness", 1)
    presence.take_over(StateTable("tags", TAG_2, traces=LINK_2).restore(witness), "traces", witness)
    presence.tags.rows["is_reference"] = [not name.startswith(ASSET) for name in presence.tags.names]
    presence.clock = converted(witness.arrays["clock"].view(CLOCK_2), silences.CLOCK)
    _teach_fingerprints(witness, rules)


def _teach_fingerprints(witness: Unpacked, rules: RuleBase) -> None:
    """The rules take over the hearing rates. Those beside another learner are new, and learn the signals too."""
    antennas, locations, model = witness.meta["antennas"], witness.meta["locations"], rules.classifier
    prints = witness.arrays["fingerprints"].view(FINGERPRINT_2).reshape(len(locations), len(antennas))
    if not rules.is_shared and prints["heard"].any():
        heard, random = prints["heard"].clip(1e-9), np.random.default_rng(0)
        rss = random.normal(prints["mean"], np.sqrt(prints["scatter"] / heard), (_LESSONS, *prints.shape))
        rss[random.random(rss.shape) * heard.max(axis=1, keepdims=True) >= prints["heard"]] = np.nan
        model.learn_many(rss.reshape(-1, len(antennas)), locations * _LESSONS, antennas)
        rules.rename({})
    for (m, i), fingerprint in np.ndenumerate(prints):
        if locations[m] in model.locations and antennas[i] in model.antennas and fingerprint["chances"]:
            site, at = (
                rules.network.state.site,
                (model.antennas.index(antennas[i]), model.locations.index(locations[m])),
            )
            site.heard[at], site.chances[at] = fingerprint["heard"], fingerprint["chances"]
