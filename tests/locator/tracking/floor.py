"""A small simulated floor, whose reads go through the real model to each rack's tracker and on to `Places`."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rackloc.locator.data.step import Step
from rackloc.locator.tracking.places import Places
from rackloc.locator.tracking.tracker import Tracker
from rackloc.model.classifier import ET2QFNNClassifier
from rackloc.model.network.interface import Scores
from rackloc.schemas.settings.tracking import TrackerSettings
from tests.locator.steps import START, records

DEFAULTS = TrackerSettings()
SIGNALS = {  # dBm at each (reader, antenna). The hall and the yard share no location.
    "lathe": {("hall", "1"): -46, ("hall", "2"): -60, ("hall", "3"): -68},
    "mill": {("hall", "1"): -59, ("hall", "2"): -49, ("hall", "3"): -61},
    "oven": {("hall", "1"): -70, ("hall", "2"): -62, ("hall", "3"): -47},
    "gate": {("yard", "1"): -51, ("yard", "2"): -66},
    "skip": {("yard", "1"): -67, ("yard", "2"): -52},
}
HALL = ("lathe", "mill", "oven")
BORDER = {("hall", "1"): -52.5, ("hall", "2"): -54.5, ("hall", "3"): -64.5}


class Read(NamedTuple):
    second: int
    reader: str
    antenna: str
    tag: str
    rssi: float


def stay(place, seconds, tag="cart", gain=0):
    """`place` is a location, or the signals of some other spot."""
    rng = np.random.default_rng([*f"{place}{tag}".encode(), seconds[0]])
    signals = SIGNALS[place] if isinstance(place, str) else place
    return [Read(s, *key, tag, rssi + gain + rng.normal(0, 2)) for s in seconds for key, rssi in signals.items()]


def references(seconds, places=SIGNALS):
    return [read for place in places for read in stay(place, seconds, f"#{place}")]


def as_gateways(reads):
    return [read._replace(reader=f"{read.reader}-{read.antenna}", antenna="1") for read in reads]


def steps(reads, profile="default"):
    """One step for each reader."""
    heard = defaultdict(lambda: defaultdict(dict))
    for read in reads:
        heard[read.reader][read.second, read.tag][read.antenna] = read.rssi
    return {reader: _step(heard[reader], profile) for reader in sorted(heard)}


def _step(heard, profile):
    keys, model = sorted(heard), ET2QFNNClassifier(profile)
    tags, antennas = sorted({tag for _, tag in keys}), sorted({name for row in heard.values() for name in row})
    rss = np.array([[heard[key].get(name, np.nan) for name in antennas] for key in keys], np.float32)
    names = [tag[1:] if tag.startswith("#") else None for _, tag in keys]
    known = list(dict.fromkeys(filter(None, names)))
    label = np.array([known.index(name) if name else -1 for name in names], np.int32)
    scores = model.test_then_train(rss, antennas, label, known)
    time = np.array([START + second * 1_000_000 for second, _ in keys], np.int64)
    codes = np.array([tags.index(tag) for _, tag in keys], np.int32)
    return Step(time, codes, tags, label, rss, antennas, model.locations, scores)


def cut(step, rows):
    columns = {name: getattr(step, name)[rows] for name in ("time", "tag", "label", "rss")}
    return step._replace(**columns, scores=Scores(*(column[rows] for column in step.scores)))


def evidence(reads, settings=DEFAULTS, profile="default"):
    return [Tracker(rack, settings).observe(step)[1] for rack, step in steps(reads, profile).items()]


def between(parts, first, last):
    seconds = [(part.time - START) / 1e6 for part in parts]
    return [part.take((first <= at) & (at < last)) for part, at in zip(parts, seconds, strict=True)]


def placed(reads, settings=DEFAULTS, profile="default"):
    return records(Places(settings).follow(evidence(reads, settings, profile)))


def answers(rows, tag="cart"):
    """Each row's location, or "departed"."""
    return [row["kind"] if row["kind"] == "departed" else row["location"] for row in rows if row["tag"] == tag]


def joined(tables):
    tables = [table for table in tables if table is not None]
    return records(pa.concat_tables(tables)) if tables else []
