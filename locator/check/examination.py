"""The whole check of a sample."""

from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ...model.observations import Observations
from ...schemas.clock import MICROSECONDS
from ...schemas.settings.site import Site
from . import antennas, locations, timing
from .areas import areas, observe
from .findings import Finding, finding
from .holdout import Trial, trials
from .sample import Sample

_POOR = 0.5  # an accuracy below which most answers are wrong


class Effort(NamedTuple):
    records: int  # in the sample
    observations: int  # in each trial
    trials: int | None  # in all


THOROUGH = Effort(2_000_000, 30_000, None)
BRIEF = Effort(100_000, 3_000, 4)  # beside a replay


def examine(sample: Sample, effort: Effort, noted: Collection[str] = ()) -> dict[str, Any]:
    """Ready for JSON. It leaves out the findings whose codes have been `noted` already."""
    site = sample.site
    racks = observe(sample.records(), site)
    found = list(areas(racks, site, bool(sample.records().is_read.any())))
    worth_trying = (
        (number, trial)
        for number, area in enumerate(found)
        if len(area.locations) > 1 and len(area.spot) >= locations.ENOUGH_OBSERVATIONS
        for trial in trials(area, site.model, effort.observations)
    )
    tried: list[list[Trial]] = [[] for _ in found]
    for number, trial in islice(worth_trying, effort.trials):
        tried[number].append(trial)
    places = [one for number, area in enumerate(found) for one in locations.locations_of(area, number, tried[number])]
    sampled = bool(sample.cut_short(references=True))
    estimate = locations.estimate(places, sampled)
    accuracy = estimate["expected_accuracy"]
    findings = chain(
        timing.answering_once(racks, sample),
        timing.clocks(racks, found, sample),
        _references(racks, sample),
        finding("low_accuracy", [], [f"{accuracy:.0%}"] if accuracy is not None and accuracy < _POOR else []),
        locations.findings(places),
        antennas.findings(found),
        timing.slow_tags(found),
    )
    return estimate | {
        "sampled": sampled,
        "findings": [one._asdict() for one in findings if one.code not in noted],
        "areas": [
            {"racks": area.racks, "antennas": area.antennas, "round": area.round / MICROSECONDS} for area in found
        ],
        "locations": [location.as_json() for location in places],
    }


def worst(sample: Sample, noted: Collection[str]) -> dict[str, Any]:
    """The estimate and the serious findings for a replay's summary, which names racks without references itself."""
    results = examine(sample, BRIEF, {*noted, "no_references"})
    findings = [one for one in results["findings"] if one["serious"]]
    return {name: results[name] for name in ("expected_accuracy", "margin", "estimate")} | {"findings": findings}


def listed_references(site: Site) -> set[str]:
    """Without those that have been retired."""
    return {tag for tag, history in site.reference_history().items() if history[-1][1] is not None}


def _references(racks: dict[str, Observations], sample: Sample) -> Iterator[Finding]:
    yield from finding("no_references", [rack for rack, seen in racks.items() if not (seen.location >= 0).any()])
    heard = {seen.words[tag] for seen in racks.values() for tag in np.unique(seen.tag).tolist()}
    yield from finding("unheard_references", sorted(listed_references(sample.site) - heard))
