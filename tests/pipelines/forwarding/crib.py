"""A small simulated tool crib that raises every kind of alert, and how to hold a live job on it to its replay."""

from collections import Counter
from datetime import timedelta

from tests.pipelines.forwarding.postgresql import TABLES, rows_in, rows_replayed
from tests.pipelines.live.jobs import expected_from

LOCATIONS = {"shelf": ("crib", 0), "cabinet": ("crib", 1), "lathe": ("shop", 0), "mill": ("shop", 1)}  # reader, antenna
HOMES = {f"tool-{number}": ("shelf", "cabinet")[number % 2] for number in range(12)}


def site_file(start, seconds, webhook, silent_after=60):
    """`home_by` comes round every minute."""
    times = [f"{start + timedelta(seconds=second):%H:%M:%S}" for second in range(45, seconds, 60)]
    conditions = {
        "crib only": 'only_in = ["shelf", "cabinet"]\ngrace = 5',
        "late": f"home_by = {times}",
        "parked": "longest_stay = 20",
        "lost": "unheard_for = 25",
        "taken out": 'through = ["east"]',
    }
    return "\n".join(
        [
            f'[notify]\nwebhook = "{webhook}"',
            f"[health]\nsilent_after = {silent_after}\nmissing_after = 15",
            '[doors.east]\nreaders = ["gate"]',
            *(f'[[references]]\ntag = "ref-{name}"\nlocation = "{name}"' for name in LOCATIONS),
            *(f'[[assets]]\ntag = "{tag}"\nname = "{tag.title()}"\nhome = "{home}"' for tag, home in HOMES.items()),
            *(f'[[alerts]]\nname = "{name}"\n{condition}' for name, condition in conditions.items()),
        ]
    )


def reads(start, seconds, rng):
    """Each second's rows. Tools go to the shop or out by the door, and come home.

    One reference tag is covered for 45 s in every 120. The shop's reader is dead from 200 s to 280 s.
    """
    places, until = dict(HOMES), {tag: rng.randint(20, 60) for tag in HOMES}
    for second in range(seconds):
        heard = []
        for tag, home in HOMES.items():
            if second == until[tag]:
                was, places[tag] = places[tag], rng.choice(["lathe", "mill", None]) if places[tag] == home else home
                until[tag] += rng.randint(15, 70) if places[tag] else rng.randint(100, 130)
                heard += [("gate", 0, tag, -45)] * (None in (was, places[tag]))
        references = {f"ref-{name}": name for name in LOCATIONS if name != "shelf" or not 30 <= second % 120 < 75}
        for tag, location in (references | places).items():
            reader, nearest = LOCATIONS.get(location, (None, None))
            if reader and not (reader == "shop" and 200 <= second < 280):
                heard += [(reader, antenna, tag, -50 if antenna == nearest else -65) for antenna in (0, 1)]
        time = (start + timedelta(seconds=second)).isoformat()
        yield [
            {"time": time, "reader": reader, "antenna": str(antenna), "tag": tag, "rssi": round(rng.gauss(level, 2), 1)}
            for reader, antenna, tag, level in heard
        ]


def differences(job, replay, url, webhook):
    """By what was compared: the rows that one side lacks, or has otherwise. All must be empty."""

    def unlike(live, replayed):
        sides = {"live": live, "replay": replayed}
        return [
            (side, row) for side, rows in sides.items() for id, row in rows.items() if live.get(id) != replayed.get(id)
        ]

    def kept(rows):
        return {id: row for id, row in rows.items() if row.get("kind") != "status"}

    tables, expected = rows_in(url), rows_replayed(replay)
    found = {f"topic {name}": unlike(kept(job.output(name)), kept(expected_from(replay, name))) for name in TABLES}
    found |= {f"table {name}": unlike(tables[name], expected[name]) for name in tables}
    notices = {notice["id"]: notice["state"] for notice in webhook.taken}
    due = {id: row["state"] for id, row in (expected["alerts"] | expected["alarms"]).items()}
    return found | {"notices": unlike(notices, due)}


def repeats(webhook):
    return sum(count - 1 for count in Counter(notice["id"] for notice in webhook.taken).values())
