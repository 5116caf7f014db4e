"""Places on the real logs, rearranged as other plants would record them: `python -m benchmarks.conditions DATA`.

The signals are real, and each rearrangement is simulated. An asset is judged at the end of each recorded second from
its first read to its last.
"""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from rackloc.locator.engine.in_process import Located, localize
from rackloc.schemas.settings.site import Site

EPOCH = pd.Timestamp(0, tz="UTC")


class Log(NamedTuple):
    reads: pd.DataFrame  # at (seconds from the start), reader, antenna, tag, rssi, is_asset
    slower: int = 1  # than it was recorded


def draw_for_each(reads: pd.DataFrame, columns: list[str], rng: np.random.Generator) -> np.ndarray:
    """A number in [0, 1) for each read, which reads share if they agree in these columns."""
    groups = reads.assign(second=reads["at"] // 1).groupby(columns).ngroup().to_numpy()
    return rng.random(groups.max() + 1)[groups]


def slowed(reads: pd.DataFrame, slower: int, delay: np.ndarray | pd.Series, dwell: int = 1) -> Log:
    """Each recorded second takes `slower` seconds, and its reads fall in `dwell` of them, after their `delay`."""
    second, fraction = np.divmod(reads["at"], 1)
    return Log(reads.assign(at=slower * second + delay + dwell * fraction), slower)


def as_gateways(reads: pd.DataFrame) -> pd.DataFrame:
    return reads.assign(reader=[f"gateway-{antenna}" for antenna in reads["antenna"]], antenna=1)


def sporadic(reads: pd.DataFrame, rng: np.random.Generator) -> Log:
    reads = reads[draw_for_each(reads, ["tag", "second"], rng) < 0.5]
    return slowed(reads, 15, 15 * draw_for_each(reads, ["tag", "second"], rng) // 1)


def with_gain(reads: pd.DataFrame, decibels: np.ndarray | int) -> Log:
    changed = reads.assign(rssi=(reads["rssi"] + decibels * reads["is_asset"]).clip(upper=-1))
    return Log(changed[changed["rssi"] >= reads["rssi"].min()])


CONDITIONS: dict[str, Callable[[pd.DataFrame, np.random.Generator], Log]] = {
    "As recorded": lambda reads, _: Log(reads),
    "Each antenna a gateway": lambda reads, _: Log(as_gateways(reads)),
    "Antennas in four turns of 2 s": lambda reads, _: slowed(reads, 8, reads.groupby("antenna").ngroup() % 4 * 2, 2),
    "Gateways on 10 s timers": lambda reads, rng: slowed(
        as_gateways(reads), 10, 9 * draw_for_each(reads, ["antenna"], rng)
    ),
    "Tags heard at random, 30 s apart": sporadic,
    "Assets 8 dB louder": lambda reads, _: with_gain(reads, 8),
    "Assets within 8 dB either way": lambda reads, rng: with_gain(
        reads, 17 * draw_for_each(reads, ["tag"], rng) // 1 - 8
    ),
    "Assets missed half of the time": lambda reads, rng: Log(
        reads[~reads["is_asset"] | (draw_for_each(reads, ["tag", "second", "antenna"], rng) < 0.5)]
    ),
}


def seconds(times: pd.Series) -> pd.Series:
    return (pd.to_datetime(times, utc=True) - EPOCH).dt.total_seconds()


def latest(changes: pd.DataFrame, asked: pd.DataFrame) -> pd.DataFrame:
    """For each tag and time that is `asked`, the last of its changes before that."""
    changes = changes.astype({"tag": asked["tag"].dtype}).sort_values("at", kind="stable")
    return pd.merge_asof(asked, changes, on="at", by="tag", allow_exact_matches=False)


def calibration_error(confidence: pd.Series, right: pd.Series) -> float:
    """The mean gap between confidence and accuracy, over ten bins of confidence."""
    gaps = (confidence - right).dropna()
    return gaps.groupby((confidence * 10 // 1).clip(upper=9)).sum().abs().sum() / len(gaps)


class Recording:
    """A log, and each asset's true location at the end of each of its seconds."""

    def __init__(self, folder: Path) -> None:
        reads, truth = (pd.read_csv(folder / name, dtype={"tag": str}) for name in ("reads.csv.gz", "truth.csv"))
        self.references = pd.read_csv(folder / "references.csv", dtype=str)[["tag", "location"]]
        self.start = seconds(reads["time"].head(1)).iloc[0] // 1
        reads = reads.assign(at=seconds(reads["time"]) - self.start, is_asset=reads["tag"].isin(truth["tag"]))
        self.reads = reads.query("rssi < 0")
        self.spans = self.reads[self.reads["is_asset"]].groupby("tag")["at"].agg(["min", "max"]) // 1 + 1
        ends = [(tag, end) for tag, first, last in self.spans.itertuples() for end in np.arange(first, last + 1)]
        self.asked = pd.DataFrame(ends, columns=["tag", "at"]).sort_values("at", kind="stable", ignore_index=True)
        self.true = latest(truth.assign(at=seconds(truth["time"]) - self.start), self.asked)["location"]

    def located(self, log: Log, references: pd.DataFrame, **site: object) -> Located:
        table = log.reads[["reader", "antenna", "tag", "rssi"]].assign(time=(self.start + log.reads["at"]).round(3))
        settings = Site.model_validate({"references": references.to_dict("records"), **site})
        return localize(pa.Table.from_pandas(table, preserve_index=False), settings)

    def places(self, log: Log, references: pd.DataFrame, **site: object) -> pd.DataFrame:
        places = self.located(log, references, **site).places.to_pandas()
        return places.assign(at=(seconds(places["time"]) - self.start) / log.slower)

    def answers(self, reads: pd.DataFrame, references: pd.DataFrame, **site: object) -> pd.DataFrame:
        """The latest place for each second that is asked about."""
        return latest(self.places(Log(reads), references, **site), self.asked)

    def measure(self, conditions: Iterable[str], **site: object) -> pd.DataFrame:
        tags, figures = self.asked["tag"], {}
        needed = (self.true != self.true.groupby(tags).shift()).groupby(tags).sum()
        for name in conditions:
            places = self.places(CONDITIONS[name](self.reads, np.random.default_rng(1)), self.references, **site)
            said = latest(places, self.asked)
            right = said["location"] == self.true
            given = places[places["at"] < places["tag"].map(self.spans["max"])]["tag"].value_counts()
            extra = 1000 * (given - needed).clip(lower=0).sum() / len(self.asked)
            figures[name] = right.mean(), extra, calibration_error(said["confidence"], right)
        return pd.DataFrame(figures, ["right", "extra", "calibration"]).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds reads/")
    parser.add_argument("--only", nargs="+", choices=CONDITIONS, default=list(CONDITIONS))
    args = parser.parse_args()
    logs = {folder.name: Recording(folder).measure(args.only) for folder in sorted((args.data / "reads").iterdir())}
    columns = ["Condition", *(f"`{log}`" for log in logs), "Mean right", "Extra rows", "Calibration error"]
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for name, mean in (sum(logs.values()) / len(logs)).iterrows():
        each = " | ".join(f"{figures['right'][name]:.3f}" for figures in logs.values())
        print(f"| {name} | {each} | {mean['right']:.3f} | {mean['extra']:.1f} | {mean['calibration']:.3f} |")


if __name__ == "__main__":
    main()
