"""Position error on the real logs that have coordinates, beside LANDMARC, and what positions cost.

usage: python -m benchmarks.positions DATA [--only LOG...] [--forms FORM...] [--no-cost]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.spatial import KDTree

from rackloc.locator.engine.in_process import Located, localize
from rackloc.model.simulator.hall import Hall
from rackloc.schemas.settings.site import Site

UNHEARD_DBM = -100.0
SMOOTHING = 0.3  # the share of each second's signal, for LANDMARC on smoothed signals
FORMS = {
    "recorded": lambda reads, assets: reads,
    "gateways": lambda reads, assets: reads.assign(reader="gateway-" + reads.antenna.astype(str), antenna=1),
    "louder": lambda reads, assets: reads.assign(rssi=(reads.rssi + 8 * assets).clip(upper=-1)),
    "shaded": lambda reads, assets: reads[~assets | half_of(reads.groupby(["second", "tag", "antenna"]).ngroup())],
}


def half_of(groups: pd.Series) -> np.ndarray:
    return (np.random.default_rng(0).random(groups.max() + 1) < 0.5)[groups]


def in_seconds(table: pd.DataFrame) -> pd.DataFrame:
    second = (pd.to_datetime(table.time, utc=True) - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(seconds=1)
    return table.assign(second=second, tag=table.tag.astype(str))


def latest(asked: pd.DataFrame, answers: pd.DataFrame) -> pd.DataFrame:
    """For each tag and second that is asked about, the last of the answers by the end of that second."""
    answers = answers.sort_values("second", kind="stable").astype({"tag": asked.tag.dtype})
    return pd.merge_asof(asked[["second", "tag"]], answers, on="second", by="tag")


def seconds_of(reads: pd.DataFrame) -> pd.DataFrame:
    """Every second from each tag's first read to its last."""
    spans = reads.groupby("tag").second.agg(["min", "max"]).itertuples()
    rows = pd.concat(pd.DataFrame({"tag": tag, "second": range(first, last + 1)}) for tag, first, last in spans)
    return rows.sort_values("second", kind="stable", ignore_index=True)


def landmarc(reads: pd.DataFrame, spots: pd.DataFrame, share: float) -> pd.DataFrame:
    """The four reference tags with the nearest signals, weighted by inverse squares. It sees all readers together."""
    signals = reads.pivot_table("rssi", ["second", "tag"], ["reader", "antenna"])
    smoothed = signals.groupby("tag").ewm(alpha=share).mean().droplevel(0).sort_index().fillna(UNHEARD_DBM)
    second, tag = (smoothed.index.get_level_values(name) for name in ("second", "tag"))
    rss, spot, points = smoothed.to_numpy(), spots.index.get_indexer(tag), spots.to_numpy()
    known, answers = np.full((len(spots), rss.shape[1]), UNHEARD_DBM), np.zeros((len(rss), 2))
    for rows in np.split(np.arange(len(rss)), np.flatnonzero(np.diff(second)) + 1):
        known[spot[rows[spot[rows] >= 0]]] = rss[rows[spot[rows] >= 0]]
        squares = ((rss[rows, None] - known) ** 2).sum(axis=2)
        nearest = np.argsort(squares, axis=1)[:, :4]
        weights = 1 / (np.take_along_axis(squares, nearest, 1)[..., None] + 1e-9)
        answers[rows] = (weights * points[nearest]).sum(axis=1) / weights.sum(axis=1)
    return pd.DataFrame({"second": second, "tag": tag, "x": answers[:, 0], "y": answers[:, 1]})[spot < 0]


def errors(answers: pd.DataFrame, truth: pd.DataFrame, spots: pd.DataFrame) -> pd.Series:
    """A second with no answer yet is scored at the middle of the reference tags."""
    points = answers[["x", "y"]].fillna(spots.mean())
    return np.hypot(points.x - truth.x, points.y - truth.y)


def opened(log: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series, pd.DataFrame]:
    """The reads, the reference list, which reads are of assets, and the seconds that are asked about."""
    reads, references = in_seconds(pd.read_csv(log / "reads.csv.gz")), pd.read_csv(log / "references.csv")
    reads = reads[reads.rssi < 0]
    assets = ~reads.tag.isin(references.tag)
    return reads, references, assets, seconds_of(reads[assets])


def position_errors(log: Path, **site: object) -> tuple[pd.Series, pd.Series]:
    """The error and the radius at each second of a log as it was recorded."""
    reads, references, _, asked = opened(log)
    settings = Site.model_validate({"references": references.to_dict("records"), **site})
    ours = latest(
        asked, in_seconds(localize(pa.Table.from_pandas(reads.drop(columns="second")), settings).tracks.to_pandas())
    )
    truth = latest(asked, in_seconds(pd.read_csv(log / "positions.csv")))
    return errors(ours, truth, references[["x", "y"]]), ours.radius


def measure(log: Path, forms: list[str]) -> None:
    reads, references, assets, asked = opened(log)
    spots = references.set_index("tag")[["x", "y"]]
    truth, zones = (latest(asked, in_seconds(pd.read_csv(log / name))) for name in ("positions.csv", "truth.csv"))
    for form in forms:
        changed = FORMS[form](reads, assets)
        located = localize(pa.Table.from_pandas(changed.drop(columns="second")), references=log / "references.csv")
        ours, places = (latest(asked, in_seconds(table.to_pandas())) for table in (located.tracks, located.places))
        error = errors(ours, truth, spots)
        peers = [errors(latest(asked, landmarc(changed, spots, share)), truth, spots) for share in (1, SMOOTHING)]
        nearest = references.location.to_numpy()[KDTree(spots).query(ours[["x", "y"]].fillna(spots.mean()))[1]]
        heard = asked.set_index(["tag", "second"]).index.isin(changed.set_index(["tag", "second"]).index)
        figures = [f"{each.mean():.2f}" for each in (error, *peers, error[heard], peers[0][heard], ours.radius)]
        figures.append(f"{(error <= ours.radius).mean():.1%}")
        figures += [f"{(answer == zones.location).mean():.3f}" for answer in (places.location, nearest)]
        print(f"| `{log.name}` | {form} | {ours.x.count():,} of {len(asked):,} | {' | '.join(figures)} |", flush=True)


def two_floors(stream: Path) -> None:
    """`wifi-drift`, whose tags are named for their x, y and floor. Its surveys are months apart, so only rows count."""
    rows = in_seconds(pd.read_csv(stream)).drop(columns="truth")
    where = rows.tag.str.split("-", expand=True)[[1, 2, 3]].set_axis(["x", "y", "floor"], axis=1)
    rows = rows.join(where.astype({"x": float, "y": float}))
    references = rows.dropna(subset="location").drop_duplicates("tag")[["tag", "location", "x", "y", "floor"]]
    log = pa.Table.from_pandas(rows.drop(columns=["second", *where]))
    tracks = localize(log, Site.model_validate({"references": references.to_dict("records")})).tracks
    truth, spots = rows[rows.location.isna()].reset_index(), references.set_index("tag")[["x", "y"]]
    reads = rows.melt(["second", "tag"], list(rows.filter(like="rss_")), "antenna", "rssi").assign(reader="").dropna()
    ours = latest(truth, in_seconds(tracks.to_pandas()))
    error = errors(ours, truth, spots)
    peers = [errors(latest(truth, landmarc(reads, spots, share)), truth, spots).mean() for share in (1, SMOOTHING)]
    print(
        f"\n`wifi-drift`: {len(tracks):,} of {len(truth):,} rows answered, error {error.mean():.2f}, LANDMARC "
        f"{peers[0]:.2f}, smoothed {peers[1]:.2f}; {(error <= ours.radius).mean():.1%} within a radius of "
        f"{ours.radius.mean():.2f}; {(ours.floor == truth.floor).mean():.1%} on the right floor",
        flush=True,
    )


def timed(tables: list[pa.Table], references: list[dict[str, object]]) -> tuple[float, Located]:
    began = time.process_time()
    located = localize(tables, Site.model_validate({"references": references}))
    return time.process_time() - began, located


def cost() -> None:
    """Simulated halls with 100 assets, with and without coordinates."""
    print("\n| Reference tags | Gateways | Seconds | Error | Within radius | Processor time | State | For positions |")
    print("|---" * 8 + "|")
    for columns, rows, seconds in ((3, 2, 5), (3, 2, 80), (9, 7, 40), (9, 7, 80)):
        hall = Hall(seconds, assets=100, columns=columns, rows=rows)
        tables, references = list(hall.tables()), hall.references()
        plain_time, plain = timed(tables, [{"tag": each["tag"], "location": each["location"]} for each in references])
        full_time, full = timed(tables, references)
        if seconds < 10:  # this only loads the kernels
            continue
        both = full.tracks.to_pandas().merge(hall.positions().to_pandas(), on=["time", "tag"], suffixes=("", "_true"))
        error = np.hypot(both.x - both.x_true, both.y - both.y_true)
        size, plain_size = (sum(map(len, located.snapshots.values())) / 1e6 for located in (full, plain))
        print(
            f"| {len(references):,} | {2 * columns * rows} | {seconds} | {error.mean():.2f} m "
            f"| {(error <= both.radius).mean():.1%} | {full_time / plain_time:.2f} times "
            f"| {size:.2f} MB | {size - plain_size:.2f} MB |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="*", metavar="LOG")
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=list(FORMS))
    parser.add_argument("--no-cost", action="store_true")
    arguments = parser.parse_args()
    print("| Log | Form | Seconds answered | Error | LANDMARC | Smoothed | When heard | LANDMARC then ", end="")
    print("| Radius | Within it | Place is right | Nearest reference tag's is |\n" + "|---" * 12 + "|")
    for path in sorted(arguments.data.glob("reads/*/positions.csv")):
        if arguments.only is None or path.parent.name in arguments.only:
            measure(path.parent, arguments.forms)
    if arguments.only is None or "wifi-drift" in arguments.only:
        two_floors(arguments.data / "streams/wifi-drift.csv.gz")
    if not arguments.no_cost:
        cost()


if __name__ == "__main__":
    main()
