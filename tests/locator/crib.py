"""A simulated plant for whole scenes: a crib and a shop with a reader each, and two doors with no reference tags."""

from datetime import timedelta
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa

from rackloc.locator import localize
from rackloc.locator.data.records import Records
from rackloc.locator.fusion.reports import SHARDS
from rackloc.locator.fusion.shard import Shard
from rackloc.locator.ingest.intake import intake_of
from rackloc.locator.rack.locator import Locator
from rackloc.locator.rack.output import Output
from rackloc.schemas.settings.site import Site
from rackloc.schemas.tables import TIME
from rackloc.schemas.values.times import since_epoch
from tests.support import START

SIGNALS = {  # dBm at each (reader, antenna)
    "shelf": {("crib", "1"): -47, ("crib", "2"): -67},
    "cage": {("crib", "1"): -68, ("crib", "2"): -48},
    "bench": {("shop", "1"): -50, ("shop", "2"): -69},
    "paint": {("shop", "1"): -70, ("shop", "2"): -49},
    "east": {("east-reader", "1"): -50},
    "west": {("west-reader", "1"): -52},
}
LOCATIONS = ("shelf", "cage", "bench", "paint")
DOORS = {"east": {"readers": ["east-reader"]}, "west": {"readers": ["west-reader"]}}


def stay(tag, place, first, last, every=2, noise=1.5):
    """`place` is a key of `SIGNALS`, or the signals of some other spot."""
    seconds, signals = np.arange(first, last, every), SIGNALS[place] if isinstance(place, str) else place
    rng = np.random.default_rng([*f"{tag}{place}".encode(), int(first)])
    return pd.concat(
        pd.DataFrame({"second": seconds, "reader": reader, "antenna": antenna, "tag": tag}).assign(
            rssi=np.rint(dbm + noise * rng.normal(size=len(seconds)))
        )
        for (reader, antenna), dbm in signals.items()
    )


def route(tag, *legs, **more):
    """`legs` are seconds and places in turn, and end with a second. The place None is out of every reader's reach."""
    stays = zip(legs[1::2], legs[::2], legs[2::2], strict=False)
    return pd.concat(stay(tag, place, first, last, **more) for place, first, last in stays if place)


def references(last, locations=LOCATIONS, **more):
    return pd.concat(stay(f"ref-{location}", location, 0, last, **more) for location in locations)


def without(reads, reader, first, last=np.inf):
    return reads[(reads.reader != reader) | ~reads.second.between(first, last, "left")]


def site(**settings):
    return Site.model_validate({"references": {f"ref-{name}": name for name in LOCATIONS}} | settings)


def table(reads, start=START):
    times = pa.array(since_epoch(start) + (1e6 * reads.second.to_numpy()).astype(int), TIME)
    return pa.Table.from_pandas(reads.drop(columns="second"), preserve_index=False).append_column("time", times)


def replay(*parts, start=START, models=None, **settings):
    return localize(table(pd.concat(parts), start), site(**settings), models=models)


def listed(rows, *columns, start=START):
    """Each row's second and those columns."""
    return [
        ((row["time"] - start) / timedelta(seconds=1), *(row[name] for name in columns))
        for row in rows.sort_by("time").to_pylist()
    ]


def said(rows, *columns):
    return [row[1:] for row in listed(rows, *columns)]


def alarms(located):
    return [row for row in said(located.health, "kind", "subject", "state") if row[0] != "status"]


def live(*parts, seed=0, arrival=lambda reads: reads.second, **settings):
    """The same by the live path, in steps of random length, with every rack and shard restored now and then."""
    reads, plant, rng, output = pd.concat(parts), site(**settings), np.random.default_rng(seed), Output()
    reads = reads.assign(at=since_epoch(START) + (1e6 * arrival(reads)).astype(int))
    racks = {reader: Locator(reader, plant) for reader in sorted(set(reads.reader))}
    shards, records = {name: Shard(plant, name) for name in SHARDS}, {}
    for reader, own in reads.sort_values("at", kind="stable").groupby("reader"):
        whole = intake_of(table(own.drop(columns="at")), plant).records
        records[reader] = Records.concat([whole]).with_numbers(arrival=own["at"].to_numpy())
    now = reads["at"].min()
    while now < reads["at"].max() + 60e6:
        before, now = now, now + int(rng.uniform(1, 80) * 1e6)
        for name, rack in racks.items():
            own = records[name]
            output.extend(part := rack.receive(own.take((before <= own.arrival) & (own.arrival < now)), now))
            for key, report in (each for whole in part.reports for each in whole.by_shard()):
                shards[key].receive(report)
            for shard, activity in product(shards.values(), part.activity):
                shard.receive(activity)
        for shard in shards.values():
            output.extend(Output(**shard.release(now - 1)._asdict()))
        if rng.random() < 0.3:
            racks = {name: Locator.from_bytes(rack.to_bytes(), plant) for name, rack in racks.items()}
            shards = {name: Shard.from_bytes(shard.to_bytes(), plant, name) for name, shard in shards.items()}
    return output
