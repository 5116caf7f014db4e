"""Settled locations beside the unsmoothed model and the strongest-antenna rule: `python -m benchmarks.tracking DATA`.

An asset is judged at each whole second from its first read to its last. A method's answer for a second may use the
reads of that second, and holds until its next one. No answer, or unknown, is wrong.
"""

import argparse
from collections import defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rackloc.formats.decoding.memory import decode_rows
from rackloc.formats.files.reading import read_path
from rackloc.formats.site.loading import load_site
from rackloc.locator.data.records import Records
from rackloc.locator.rack.locator import Locator
from rackloc.model.simulator import Simulation
from rackloc.schemas.settings.site import Site

LOGS = ("ble-walks", "uhf-floor")
LAST_READS = 20
MARGIN_DB = 6.0


def seconds(times: pd.Series) -> pd.Series:
    return (pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()


def frame(tables: list[pa.Table]) -> pd.DataFrame:
    rows = pa.concat_tables(tables).to_pandas()
    return rows.assign(second=seconds(rows["time"]) // 1)


def model_answers(reads: list[pa.Table], site: Site) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The events, the predictions and the health rows of a log's one rack."""
    ((rack, records),) = Records.concat([Records.from_table(table) for table in reads]).by_rack()
    outputs = list(Locator(rack, site).replay([(int(records.time.min()), lambda: records)]))
    events, predictions, health = (
        frame([table for output in outputs for table in getattr(output, name)])
        for name in ("events", "predictions", "health")
    )
    return events, predictions.assign(location=predictions["predicted"]), health


def strongest_antenna(reads: pd.DataFrame, references: pd.Series) -> Iterator[tuple[str, float, str]]:
    """The usual rule of RFID middleware, as (tag, second, location). Its map of antennas may use the whole log."""
    located = reads.assign(location=reads["tag"].map(references))
    place = located.pivot_table("rssi", "antenna", "location").idxmax(axis="columns")
    for tag, own in located[located["location"].isna()].sort_values("time", kind="stable").groupby("tag"):
        recent: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=LAST_READS))
        current = None
        for second, window in own.groupby("second"):
            for antenna, rssi in zip(window["antenna"], window["rssi"], strict=True):
                recent[antenna].append(rssi)
            means = {antenna: fmean(values) for antenna, values in recent.items()}
            best = max(means, key=means.__getitem__)
            if current is None or means[best] > means[current] + MARGIN_DB:
                current = best
            yield tag, second, place[current]


def held(changes: pd.DataFrame, at: np.ndarray) -> np.ndarray:
    """The location in force at each second; "" where there is none."""
    changes = changes.sort_values("second", kind="stable")
    return np.array(["", *changes["location"].fillna("")])[np.searchsorted(changes["second"], at, "right")]


def judge(answers: pd.DataFrame, truth: pd.DataFrame, spans: pd.DataFrame) -> tuple[float, int]:
    """The share of seconds that are right, and the changes of answer after each asset's first."""
    right, moves = [], 0
    for tag, first, last in spans.itertuples():
        at = np.arange(first, last + 1)
        own = answers[answers["tag"] == tag]
        said = held(own, at)
        right.append(said == held(truth[truth["tag"] == tag], at))
        moves += int(((said[1:] != said[:-1]) & (at[1:] > own["second"].min())).sum())
    return float(np.concatenate(right).mean()), moves


def is_unknown(events: pd.DataFrame, spans: pd.DataFrame) -> np.ndarray:
    """For every second of these assets, whether the settled location was unknown."""
    times = ((tag, np.arange(first, last + 1)) for tag, first, last in spans.itertuples())
    return np.concatenate([held(events[events["tag"] == tag], at) == "" for tag, at in times])


def unlearned(
    reads: list[pa.Table], site: Site, references: pd.Series, places: pd.Series, spans: pd.DataFrame
) -> float:
    """How often a still asset is unknown when the reference tags of its location are removed, for each in turn."""
    flags = []
    for place, assets in places.groupby(places):
        removed = pc.field("tag").isin(references.index[references == place].tolist())
        events, _, _ = model_answers([table.filter(~removed) for table in reads], site)
        flags.append(is_unknown(events, spans.loc[assets.index]))
    return float(np.concatenate(flags).mean())


def compare(folder: Path) -> None:
    site = load_site(None, str(folder / "references.csv"))
    tables = [part.reads for part in read_path(folder / "reads.csv.gz", site)]
    reads, references = frame(tables), pd.read_csv(folder / "references.csv", index_col="tag")["location"]
    truth = pd.read_csv(folder / "truth.csv").assign(second=lambda rows: seconds(rows["time"]))
    events, predictions, health = model_answers(tables, site)
    methods = {
        "Settled": events,
        "Unsmoothed model": predictions.dropna(subset="location"),
        "Strongest antenna": pd.DataFrame(strongest_antenna(reads, references), columns=["tag", "second", "location"]),
    }
    spans = reads[reads["tag"].isin(truth["tag"])].groupby("tag")["second"].agg(["min", "max"])
    walks = truth.groupby("tag")["location"].nunique()[spans.index] > 1
    header = [folder.name, f"Right, {(~walks).sum()} still assets", "Their false moves"]
    if walks.any():
        true_moves = (truth["tag"].value_counts() - 1).sum()
        header += [f"Right, {walks.sum()} walkers", f"Their moves ({true_moves} true)"]
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for name, answers in methods.items():
        results = [judge(answers, truth, group) for group in (spans[~walks], spans[walks]) if len(group)]
        print(f"| {name} | {' | '.join(f'{right:.3f} | {moves:,}' for right, moves in results)} |")
    places = truth.groupby("tag")["location"].first()[spans.index[~walks]]
    print(f"\nStill assets unknown in a learned place: {is_unknown(events, spans[~walks]).mean():.3f}")
    print(f"Still assets unknown in a place left out: {unlearned(tables, site, references, places, spans):.3f}")
    print(f"Health alarms raised: {(health['state'] == 'raised').sum()}\n")


def simulated_unknowns() -> None:
    """Twenty racks like the paper's, each with the reference tag of one location removed."""
    rows = pa.concat_tables(Simulation(observations=250_000, racks=20, assets=4).tables())
    judged = []
    for number, rack in enumerate(rows["rack"].unique()):
        own = rows.filter(pc.field("rack") == rack)
        places = sorted(own["location"].drop_null().unique().to_pylist())
        left_out = places[number % len(places)]
        own = own.filter(pc.field("location").is_null() | (pc.field("location") != left_out))
        events, _, _ = model_answers([decode_rows(own, Site()).observations], Site())
        assets = frame([own.filter(pc.field("location").is_null() & pc.field("truth").is_valid())])
        for tag, seen in assets.groupby("tag"):
            unknown = held(events[events["tag"] == tag], seen["second"].to_numpy()) == ""
            judged.append(pd.DataFrame({"left_out": seen["truth"] == left_out, "unknown": unknown}))
    shares = pd.concat(judged).groupby("left_out")["unknown"].mean()
    print(f"Simulated assets unknown in a learned place: {shares[False]:.3f}")
    print(f"Simulated assets unknown in a place left out: {shares[True]:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds reads/")
    data = parser.parse_args().data
    for log in LOGS:
        compare(data / "reads" / log)
    simulated_unknowns()


if __name__ == "__main__":
    main()
