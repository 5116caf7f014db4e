"""What a year of history costs the server, against a day of it.

usage: python -m benchmarks.history [--assets N] [--days N] [--changes N]

Both folders are laid out as a live job's, with a register and the same snapshots, from a replay that hears every asset
at home. Their places are simulated: each asset leaves its home and comes back, and one trip in ten leaves by a door.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

from rackloc.locator.history.store import Store
from rackloc.locator.storage.layout import MODELS, OFFSETS, STORE, VIEW
from rackloc.schemas.tables import TIME
from tests.support import replayed, saved, write_csv
from tests.web.server.servers import Server

SECOND, DAY = 10**6, 86_400 * 10**6
END = 1_767_225_600 * SECOND  # of the history, and the start of the replayed log
SIGNALS = {"crib": (-45, -70), "press": (-70, -45)}
ROUNDS = 15


def snapshots(folder: Path, tags: list[str]) -> Path:
    rng, seconds = np.random.default_rng(0), 20
    heard = [*(f"ref-{name}" for name in SIGNALS), *tags]
    levels = np.tile([*SIGNALS.values(), *[SIGNALS["crib"]] * len(tags)], (seconds, 1))
    levels = levels + rng.normal(0, 1, levels.shape)
    log = {
        "time": pa.array(END + np.arange(seconds).repeat(len(heard)) * SECOND, TIME),
        "rack": ["hall"] * len(levels),
        "tag": heard * seconds,
        "location": [*SIGNALS, *[None] * len(tags)] * seconds,
        "rss_1": levels[:, 0],
        "rss_2": levels[:, 1],
    }
    register = [{"tag": tag, "name": f"Tool {n}", "kind": "tool", "home": "crib"} for n, tag in enumerate(tags)]
    options = "--assets", write_csv(folder / "assets.csv", register)
    return replayed(saved(pa.table(log), folder / "log.parquet"), *options, out=folder / "replay")


def trips(tags: list[str], day: int, changes: int) -> dict[str, pa.Table]:
    """The rows of the day that begins so many days before the end."""
    rng, count = np.random.default_rng(day), len(tags)
    times = np.sort(rng.integers(0, DAY, (count, changes)), axis=1).ravel() + END - day * DAY
    is_out = np.tile(np.arange(changes) % 2 == 0, count)
    by_door = (rng.random(count * changes // 2) < 0.1).repeat(2)
    bays = pa.array([*(f"bay-{number}" for number in range(200)), "crib", None])
    away, crib = np.where(by_door, 201, rng.integers(0, 200, len(times) // 2).repeat(2)), 200
    asset = np.arange(count).repeat(changes)
    places = pa.table(
        {
            "time": times,
            "tag": pa.array(tags).take(asset),
            "kind": pa.array(["moved", "arrived", "departed"]).take(by_door * (1 + is_out)),
            "location": bays.take(np.where(is_out, away, crib)),
            "previous": bays.take(np.where(is_out, crib, away)),
            "rack": pa.repeat("hall", len(times)),
            "confidence": rng.uniform(0.8, 1, len(times)),
            "name": pa.array([f"Tool {number}" for number in range(count)]).take(asset),
            "door": pa.array([None, "north"]).take(by_door.astype(int)),
        }
    )
    gone = places.filter(by_door & is_out)
    presence = {"time": gone["time"], "tag": gone["tag"], "state": ["departed"] * len(gone), "last_heard": gone["time"]}
    return {"places": places.sort_by("time"), "presence": pa.table(presence).sort_by("time")}


def fill(folder: Path, replay: Path, tags: list[str], days: int, changes: int) -> None:
    shutil.copytree(replay / MODELS, folder / MODELS)
    shutil.copy(replay / VIEW, folder)
    (folder / OFFSETS).mkdir()
    store, began = Store(folder / STORE, durable=False), time.process_time()
    for first in range(days, 0, -30):
        month = [trips(tags, day, changes) for day in range(first, max(first - 30, 0), -1)]
        store.add({name: pa.concat_tables(each[name] for each in month) for name in month[0]})
    print(
        f"{days} days: {store.count('places', None, None):,} places, {store.path.stat().st_size / 1e6:,.0f} MB, "
        f"made in {time.process_time() - began:.0f} s of processor time"
    )


def peak_megabytes(server: Server) -> float:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def timed(server: Server, path: str) -> float:
    began = time.perf_counter()
    reply = server.ask(path)
    assert reply.status == 200, reply.body
    assert int(reply.headers["X-Total-Count"]) > 0
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--assets", type=int, default=10_000)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--changes", type=int, default=2, help="of each asset's place in a day; an even number")
    arguments = parser.parse_args()
    tags, rng = [f"3034F8B2{number:016X}" for number in range(arguments.assets)], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        replay, servers, starts = snapshots(Path(scratch), tags), {}, {}
        for days in (1, arguments.days):
            fill(Path(scratch, str(days)), replay, tags, days, arguments.changes)
        try:
            for days in (1, arguments.days):
                began = time.perf_counter()
                servers[days] = Server(Path(scratch, str(days))).start()
                assert servers[days].get("/api/health")["assets"] == len(tags)
                starts[days] = time.perf_counter() - began
            figures: dict[str, dict[int, list[float]]] = {}
            for _ in range(ROUNDS):
                hour = int(rng.uniform(0.4, 0.6) * DAY)  # the same in both, so that as many assets are away
                for days, server in servers.items():
                    then = END - int(rng.integers(1, days + 1)) * DAY + hour
                    for name, path in (
                        ("A roll call at an earlier time", f"/api/missing?at={then}"),
                        ("Every asset's stays in that hour", f"/api/stays?since={then}&until={then + DAY // 24}"),
                    ):
                        figures.setdefault(name, {}).setdefault(days, []).append(timed(server, path))
            print("Start, until the first answer:", *(f"{seconds:.2f} s" for seconds in starts.values()))
            print("Peak memory:", *(f"{peak_megabytes(server):.0f} MB" for server in servers.values()))
            for name, times in figures.items():
                day, year = map(np.array, times.values())
                ratios = f"{np.median(year) / np.median(day):.2f}x, and {max(year / day):.2f}x in the worst round"
                print(f"{name}: median {np.median(day):.2f} s and {np.median(year):.2f} s: {ratios}")
        finally:
            for server in servers.values():
                server.stop()


if __name__ == "__main__":
    main()
