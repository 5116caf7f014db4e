"""A simulated week of a tool crib, through the command line, against the truth: `python -m benchmarks.week`.

Two readers take an inventory every 30 s, and two doors hear what passes. The crib's reader is dead for two hours over
the end of one shift. Each day is replayed from the day before, and the last folder answers for the whole week.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

HOUR, SHIFT, DAY, ROUND = 3600, 8 * 3600, 86_400, 30
START = pd.Timestamp("2026-03-02 06:00", tz="Europe/Berlin")
OUTAGE = (3 * DAY + 7 * HOUR, 3 * DAY + 9 * HOUR)
CENTRES = {"crib-a": (3, 3), "crib-b": (11, 3), "cell-1": (24, 3), "cell-2": (32, 3), "paint": (40, 3)}  # metres
ANTENNAS = {"crib": [(2, 1), (4, 5), (10, 1), (12, 5)], "shop": [(23, 1), (28, 6), (33, 1), (41, 4)]}
DOORS, WALL_AT, WALL_DB, FAINTEST = ("east", "west"), 17, 12, -74
GAUGES_IN = ["crib-a", "crib-b", "cell-1", "cell-2"]
SITE = f"""time_zone = "Europe/Berlin"
doors = {{ east.readers = ["east"], west.readers = ["west"] }}
alerts = [
  {{ name = "home_by", home_by = ["06:00", "14:00", "22:00"] }},
  {{ name = "only_in", kind = "gauge", only_in = {GAUGES_IN}, grace = 300 }},
  {{ name = "longest_stay", longest_stay = {6 * HOUR} }},
  {{ name = "unheard_for", unheard_for = {4 * HOUR} }},
  {{ name = "through", through = ["west"] }},
]
"""
LAG = 600  # seconds within which an alert counts as the true one, and a move as too recent to show


def stays_of(tag, home, end, rng):
    """Each shift a tool may be taken to a cell, to the paint shop or out by a door. Most are back by its end."""
    changes, free = [(0, home)], 0
    for shift in range(0, end, SHIFT):
        if free <= shift and rng.random() < 0.25:
            taken = shift + rng.uniform(600, SHIFT - HOUR)
            free = rng.uniform(taken + 900, shift + SHIFT) if rng.random() < 0.93 else taken + rng.uniform(8, 40) * HOUR
            place = rng.choice(["cell-1", "cell-2", "paint", *DOORS], p=[0.42, 0.42, 0.08, 0.05, 0.03])
            changes += [(int(taken), place), (int(free), home)]
    changes = [change for change in changes if change[0] < end]
    return [(tag, home, first, last, place) for (first, place), (last, _) in pairwise([*changes, (end, None)])]


def reads_of(stays, day, rng):
    """Path loss, a wall, and 2 dB each of the tag's gain, the spot's fading and noise. One read in ten is lost."""
    parts = []
    for number, stay in stays[(stays["last"] > day - 60) & (stays["first"] < day + DAY)].iterrows():
        if stay.place in DOORS:  # the walk to the door, and from it, takes half a minute
            seconds = np.add.outer([stay["first"] + 30, stay["last"] - 30], [0, 1, 2]).ravel()
            heard = [(stay.place, 1, seconds, -52.0)]
        else:
            spot = np.random.default_rng(number)
            at, heard = CENTRES[stay.place] + spot.uniform(-2, 2, 2), []
            for phase, (reader, antennas) in enumerate(ANTENNAS.items()):
                seconds = np.arange(day + 7 * phase, day + DAY, ROUND)
                seconds = seconds[(stay["first"] <= seconds) & (seconds < stay["last"])]
                seconds = seconds[(reader != "crib") | (seconds < OUTAGE[0]) | (seconds >= OUTAGE[1])]
                for antenna, (x, y) in enumerate(antennas, 1):
                    loss = 23 * np.log10(np.hypot(np.hypot(at[0] - x, at[1] - y), 2))
                    loss += WALL_DB * ((at[0] < WALL_AT) != (x < WALL_AT))
                    heard.append((reader, antenna, seconds, stay.gain + spot.normal(-42, 2) - loss))
        for reader, antenna, seconds, dbm in heard:
            rssi = np.rint(2 * rng.normal(dbm, 2, len(seconds))) / 2
            kept = (rssi >= FAINTEST) & (rng.random(len(seconds)) < 0.9) & (seconds // DAY == day // DAY)
            if kept.any():
                columns = {"reader": reader, "antenna": str(antenna), "tag": stay.tag, "rssi": rssi[kept]}
                parts.append(pd.DataFrame({"time": START.timestamp() + seconds[kept], **columns}))
    return pd.concat(parts).sort_values("time", kind="stable")


def true_alerts(stays, assets, end):
    """(alert, tag, second), from the true stays alone."""
    kinds, unseen = assets.set_index("tag").kind, assets.tag[~assets.tag.isin(stays.tag)]
    found = [(name, tag, at) for tag in unseen for name, at in (("home_by", 0), ("unheard_for", 4 * HOUR))]
    for stay in stays[stays.place != stays.home].itertuples():
        waits = {"home_by": -stay.first % SHIFT, "unheard_for" if stay.place in DOORS else "longest_stay": None}
        waits = {name: {"unheard_for": 4 * HOUR, "longest_stay": 6 * HOUR}.get(name, at) for name, at in waits.items()}
        waits |= {"only_in": 300} if kinds[stay.tag] == "gauge" and stay.place not in GAUGES_IN else {}
        waits |= {"through": 0} if stay.place == "west" else {}
        found += [(name, stay.tag, stay.first + at) for name, at in waits.items() if stay.first + at < stay.last]
    return [alert for alert in found if alert[2] < end - LAG]


def cause(stays, tag, second, answers):
    """Why an answer at that second may differ from the truth."""
    own = stays[stays.tag == tag]
    if OUTAGE[0] <= second < OUTAGE[1] + LAG:
        return "the crib's reader was dead"
    if second < LAG:
        return "the model had just begun to learn"
    if ((own["first"] - second).abs() < LAG).any():
        return "the tool moved within ten minutes"
    true = own[(own["first"] <= second) & (own["first"] >= own["first"][own["first"] <= second - 7 * HOUR].max())]
    rows = answers[(answers.tag == tag) & (answers.second <= second)]
    rows = rows[rows.second >= min(rows.second.max(), second - 7 * HOUR)]
    if not set(rows.location.dropna()) <= set((true if len(true) else own).place) or rows.location.isna().any():
        return "the tool was placed wrongly, or not at all"
    return "other"


def rackloc(*arguments):
    command = [sys.executable, "-m", "rackloc.cli", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def dataset(folders, name):
    rows = pd.concat(pd.read_parquet(folder / name) for folder in folders)
    return rows.assign(second=(rows.time - START).dt.total_seconds()).sort_values("second", kind="stable")


def judge_roll_calls(stays, assets, folder, places, end):
    tally = Counter()
    for second in range(SHIFT, end, SHIFT):
        now = stays[(stays["first"] <= second) & (second < stays["last"])].set_index("tag")
        at = (START + pd.Timedelta(seconds=second)).isoformat()
        called = {row["tag"]: row for row in json.loads(rackloc("missing", folder, "--at", at, "--json"))}
        for tag, home in zip(assets.tag, assets.home, strict=True):
            place, row = now.place.get(tag), called.get(tag, {"status": "home"})
            true = {None: ("never_seen", None), home: ("home", None)}.get(place, ("away", place))
            true = ("departed", place) if place in DOORS else true
            said = row["status"], {"away": row.get("location"), "departed": row.get("door")}.get(row["status"])
            if said == true:
                tally["Right: " + true[0]] += 1
            else:
                tally[f"Said {said[0]}, truly {true[0]}: {cause(stays, tag, second, places)}"] += 1
    return tally


def judge_alerts(stays, assets, alerts, places, end):
    tally, raised = Counter(), alerts[alerts.state == "raised"]
    left = {(row.alert, row.tag, row.second) for row in raised.itertuples() if row.second < end - LAG}
    for name, tag, second in true_alerts(stays, assets, end):
        latest = OUTAGE[1] if OUTAGE[0] - LAG <= second < OUTAGE[1] else second
        match = next((row for row in left if row[:2] == (name, tag) and second - LAG < row[2] < latest + LAG), None)
        left.discard(match)
        tally[f"Right: {name}" if match else f"Missed {name}: {cause(stays, tag, second, places)}"] += 1
    tally.update(f"False {name}: {cause(stays, tag, second, places)}" for name, tag, second in left)
    in_turn = alerts.groupby(["alert", "tag"]).state.agg(lambda states: all(a != b for a, b in pairwise(states)))
    return tally + Counter({"Not raised and cleared in turn": int((~in_turn).sum())})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--tools", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the logs and the replays")
    args = parser.parse_args()
    rng, end, tags = np.random.default_rng(args.seed), args.days * DAY, [f"tag-{n}" for n in range(args.tools)]
    assets = pd.DataFrame({"tag": tags, "name": [f"Tool {n}" for n in range(args.tools)]})
    assets = assets.assign(kind=rng.choice(["gauge", "wrench"], len(tags)), home=rng.choice(GAUGES_IN[:2], len(tags)))
    references = pd.DataFrame(
        [(f"ref-{name}-{n}", name) for name in CENTRES for n in range(6)], columns=["tag", "place"]
    )
    rows = [row for tag, home in zip(tags[5:], assets.home[5:], strict=True) for row in stays_of(tag, home, end, rng)]
    stays = pd.DataFrame(rows, columns=["tag", "home", "first", "last", "place"])  # five tools have no working tag
    every = pd.concat([stays, references.assign(first=0, last=end)], ignore_index=True)
    every["gain"] = every.tag.map({tag: rng.normal(0, 2) for tag in every.tag.unique()})
    with tempfile.TemporaryDirectory() as scratch:
        work, folders, count = Path(args.keep or scratch), [], 0
        work.mkdir(exist_ok=True)
        assets.to_csv(work / "assets.csv", index=False)
        references.rename(columns={"place": "location"}).to_csv(work / "references.csv", index=False)
        (work / "site.toml").write_text(SITE)
        files = ["--site", work / "site.toml", "--references", work / "references.csv", "--assets", work / "assets.csv"]
        for day in range(args.days):
            (reads := reads_of(every, day * DAY, rng)).to_parquet(log := work / f"{day}.parquet", index=False)
            earlier, count = ["--models", folders[-1]] if folders else [], count + len(reads)
            folders.append(work / f"day-{day}")
            rackloc("replay", log, *files, *earlier, "--out", folders[-1], "--overwrite")
        places, alerts, health = (dataset(folders, name) for name in ("places", "alerts", "health"))
        print(f"{count:,} simulated reads, {len(stays):,} true stays and {len(places):,} places")
        print("Alarms:", dict(Counter(health[health.state == "raised"].kind)))
        for title, tally in {
            "Tools in the roll calls": judge_roll_calls(stays, assets, folders[-1], places, end),
            "Alerts": judge_alerts(stays, assets, alerts, places, end),
        }.items():
            print(
                f"\n| {title} | Count |\n|---|---|", *(f"| {k} | {n:,} |" for k, n in sorted(tally.items())), sep="\n"
            )


if __name__ == "__main__":
    main()
