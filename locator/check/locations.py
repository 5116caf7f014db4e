"""What the trials say about each location, and about assets."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from statistics import fmean, stdev
from typing import Any

import numpy as np

from ...schemas.wording import counted
from .areas import Area
from .findings import Finding, finding
from .holdout import Trial

ENOUGH_OBSERVATIONS = 20  # of a location, for a trial to mean anything
ENOUGH_TAGS = 3  # in a location, so that two are left when one is held out
_ALIKE = 1 / 3  # the share of mistakes between two locations; tossing a coin gives a half


@dataclass
class Location:
    name: str
    area: int
    tags: int
    observations: int
    answers: Counter[str | None] = field(default_factory=Counter)
    by_tag: list[float] = field(default_factory=list)  # the accuracy of each tag, when it was held out

    def share(self, answer: str) -> float:
        return self.answers[answer] / self.answers.total()

    def as_json(self) -> dict[str, Any]:
        wrong = [name for name, _ in self.answers.most_common() if name not in (None, self.name)]
        return {
            "location": self.name,
            "area": self.area,
            "reference_tags": self.tags,
            "observations": self.observations,
            "accuracy": round(fmean(self.by_tag), 3) if self.by_tag else None,
            "mistaken_for": {name: round(self.share(name), 3) for name in wrong[:3] if name is not None},
        }


def locations_of(area: Area, number: int, trials: Iterable[Trial]) -> list[Location]:
    counts = zip(area.locations, np.bincount(area.location_of).tolist(), np.bincount(area.label).tolist(), strict=True)
    locations = [Location(name, number, tags, observations) for name, tags, observations in counts]
    names = [*area.locations, None]
    for trial in trials:
        for spot in np.unique(trial.spot).tolist():
            own, answers = area.location_of[spot], trial.answer[trial.spot == spot]
            if (location := locations[own]).observations >= ENOUGH_OBSERVATIONS:
                location.answers.update(names[answer] for answer in answers.tolist())
                location.by_tag += [float(np.mean(answers == own))] if location.tags > 1 else []
    return locations


def estimate(locations: list[Location], sampled: bool) -> dict[str, Any]:
    """The mean accuracy of the tags held out, and twice its standard error. Or why there is none."""
    by_tag = [accuracy for location in locations for accuracy in location.by_tag]
    covered = sum(bool(location.by_tag) for location in locations)
    if len(by_tag) < 2:
        why = _why_unknown(locations, sampled)
        text = f"What assets will get cannot be estimated: {why}."
        return {"expected_accuracy": None, "margin": None, "locations_estimated": 0, "estimate": text}
    accuracy, margin = fmean(by_tag), 2 * stdev(by_tag) / len(by_tag) ** 0.5
    part = f" That covers {covered:,} of {len(locations):,} locations." if covered < len(locations) else ""
    return {
        "expected_accuracy": round(accuracy, 3),
        "margin": round(margin, 3),
        "locations_estimated": covered,
        "estimate": f"Expect about {accuracy:.2f} (± {margin:.2f}) for one observation of an asset, going by "
        f"{counted(len(by_tag), 'reference tag')} held out.{part}",
    }


def _why_unknown(locations: list[Location], sampled: bool) -> str:
    if not locations:
        return "no reference tag was heard"
    if all(location.observations < ENOUGH_OBSERVATIONS for location in locations):
        return "the sample is too small for so many tags" if sampled else "the reference tags were heard too seldom"
    if all(location.tags == 1 for location in locations):
        return "each location has one reference tag, so none can be held out"
    if len({location.area for location in locations}) == len(locations):
        return "no two locations are heard together, so there is nothing to mistake one for"
    return "no location that was tried has both a second reference tag and enough observations"


def findings(locations: list[Location]) -> Iterator[Finding]:
    pairs = sorted(_alike(locations), reverse=True)
    listed = [f"{a} and {b} ({share:.0%} of choices between them are wrong)" for share, a, b in pairs]
    yield from finding("alike_locations", sorted({name for _, *names in pairs for name in names}), listed)
    single = [location.name for location in locations if location.tags == 1]
    yield from finding("one_reference_tag", single, enough=ENOUGH_TAGS)
    few = [location.name for location in locations if 1 < location.tags < ENOUGH_TAGS]
    yield from finding("few_reference_tags", few, enough=ENOUGH_TAGS)
    seldom = [location.name for location in locations if location.observations < ENOUGH_OBSERVATIONS]
    yield from finding("few_observations", seldom, enough=ENOUGH_OBSERVATIONS)


def _alike(locations: list[Location]) -> Iterator[tuple[float, str, str]]:
    tried = {(location.area, location.name): location for location in locations if location.answers}
    mistakes = [(area, name, other) for (area, name), one in tried.items() for other in one.answers if other]
    pairs = {(area, min(name, other), max(name, other)) for area, name, other in mistakes}
    for area, first, second in pairs:
        if first != second and (area, first) in tried and (area, second) in tried:
            a, b = tried[area, first], tried[area, second]
            wrong, right = a.share(b.name) + b.share(a.name), a.share(a.name) + b.share(b.name)
            if wrong >= _ALIKE * (wrong + right) and wrong >= _ALIKE:
                yield wrong / (wrong + right), a.name, b.name
