"""Each asset's places as a bar of stays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...locator.answers.names import Names
from ...locator.answers.places import Place
from ...locator.answers.results import Results
from ...schemas.wording import natural
from .charts import Tick, time_ticks
from .history import History

STEPS = 400  # of a bar; each shows the stay at its middle


class Stay(NamedTuple):
    present: bool
    location: str | None
    start: int
    steps: int


class Timeline(NamedTuple):
    tag: str
    moves: int
    stays: list[Stay]


class TimelineChart(NamedTuple):
    bars: list[Timeline]  # the busiest assets that fit the limits, by name
    assets: int  # in all
    ticks: list[Tick]


def timeline_chart(
    folder: Results, names: Names, present: Sequence[Place], racks: Sequence[History], most_assets: int, most_stays: int
) -> TimelineChart | None:
    """An asset may be `present` with no change of place: an earlier run placed it, or the history is too short."""
    events = folder.changes()
    if not (len(events) if folder.live else racks):
        return None
    times = [*pc.min_max(events["time"]).as_py().values()] if len(events) else []
    times += [time for rack in racks for time in (rack.start, rack.end)]
    times += [place.last_heard for place in present if folder.live and place.last_heard]
    span, still = History(min(times), max(times)), {place.tag: place for place in present}
    tags = events["tag"].combine_chunks().dictionary_encode()
    keys = pa.array(map(names.key, tags.dictionary.to_pylist()), pa.string()).take(tags.indices)
    bars, assets = timelines(events.drop("tag").append_column("tag", keys), span, still, most_assets, most_stays)
    bars.sort(key=lambda bar: natural(names.name(bar.tag) or bar.tag))
    return TimelineChart(bars, assets, time_ticks(span.start, span.end, 8))


def timelines(
    events: pa.Table, history: History, still: Mapping[str, Place], most_assets: int, most_stays: int
) -> tuple[list[Timeline], int]:
    counts = dict.fromkeys(still, 0)
    counts |= {row["values"]: row["counts"] for row in pc.value_counts(events["tag"]).to_pylist()}
    drawn: list[Timeline] = []
    for tag in sorted(counts, key=lambda tag: (-counts[tag], tag))[:most_assets]:
        if counts[tag]:
            timeline = _timeline(tag, events.filter(pc.equal(events["tag"], tag)).sort_by("time"), history)
        else:
            timeline = Timeline(tag, 0, [Stay(True, still[tag].location, still[tag].since or history.start, STEPS)])
        if (most_stays := most_stays - len(timeline.stays)) < 0 and drawn:
            break
        drawn.append(timeline)
    return sorted(drawn, key=lambda timeline: natural(timeline.tag)), len(counts)


def _timeline(tag: str, events: pa.Table, history: History) -> Timeline:
    middles = history.start + (np.arange(STEPS) + 0.5) / STEPS * (history.end - history.start)
    middles[-1] = history.end
    latest, steps = np.unique(np.searchsorted(events["time"].to_numpy(), middles, "right") - 1, return_counts=True)
    rows: list[dict[str, Any]] = events.take(np.maximum(latest, 0)).to_pylist()
    stays = [
        Stay(event["kind"] != "departed", event["location"], event["time"], count)
        if number >= 0
        else Stay(event["kind"] != "arrived", event["previous"], history.start, count)
        for number, event, count in zip(latest.tolist(), rows, steps.tolist(), strict=True)
    ]
    return Timeline(tag, pc.sum(pc.equal(events["kind"], "moved")).as_py(), stays)
