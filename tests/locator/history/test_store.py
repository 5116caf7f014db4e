"""The store, from its writers to its readers."""

import contextlib
import json
import random
import sqlite3
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pyarrow as pa
import pytest

from rackloc.formats.messages.encoding import encode_messages
from rackloc.locator.answers.current import Answers, NotKept
from rackloc.locator.answers.results import Results
from rackloc.locator.answers.stores import add_datasets, store_of
from rackloc.locator.history import retention
from rackloc.locator.history.frames import frames
from rackloc.locator.history.store import Store
from rackloc.schemas.errors import InputError
from rackloc.schemas.settings.plan import HistorySettings
from rackloc.schemas.tables import TRACKS
from tests.web.server.servers import change, replayed_hall, rows

SECOND, HOUR = 10**6, 3600 * 10**6
FRAMES = Path(__file__).parents[2] / "formats/2/served/history/places/1736143200000000-0a1b2c3d.rows"


@pytest.fixture
def store(tmp_path):
    (tmp_path / "positions").mkdir()
    return Store(tmp_path / "history.sqlite", durable=False)


def moves(*locations, at=0):
    return {"places": rows("places", *(change(at, "cart", location) for location in locations))}


def test_a_follower_gets_each_row_once_in_the_order_of_adding(store):
    store.add(moves(*"zy", at=9))
    store.add(moves(*"yx", at=9))
    first = store.after("places", 0, limit=2)
    store.add(moves("w", at=1))
    second = store.after("places", first.cursor)
    assert [[row["location"] for row in batch.rows] for batch in (first, second)] == [["z", "y"], ["x", "w"]]
    assert store.after("places", second.cursor) == ([], second.cursor)


def test_a_row_has_its_messages_id_and_its_text_stays_text(store):
    table = rows("places", change(5, "007", "'); DROP TABLE places; --") | {"name": "1e3", "confidence": float("nan")})
    store.add({"places": table})
    (row,), (message,) = store.after("places", 0).rows, map(json.loads, encode_messages("place", table, "json"))
    assert row.items() >= (message | {"time": 5}).items()


def test_a_new_run_has_a_new_identity_and_follows_only_its_own_rows(store):
    store.add(moves("old"))
    identity = store.identity
    store.begin_run()
    store.add(moves("new"))
    assert [row["location"] for row in store.after("places", store.first_cursor("places")).rows] == ["new"]
    assert store.identity != identity


WRITER = """
import sys
from rackloc.locator.history.store import Store
from tests.web.server.servers import change, rows
for number in range(int(sys.argv[2]), int(sys.argv[3])):
    Store(sys.argv[1]).add({"places": rows("places", change(number, "cart", "dock"))})
"""


def test_processes_that_race_to_make_and_fill_it_lose_and_repeat_nothing(store):
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, store.path, str(n), str(n + 60)]) for n in (0, 30, 60)]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    assert sorted(row["time"] for row in store.after("places", 0).rows) == list(range(120))


KILLED = """
import os, sqlite3, sys
connection = sqlite3.connect(sys.argv[1])
connection.execute("PRAGMA cache_size = 1")
connection.execute("UPDATE places SET location = 'torn'")
os._exit(0)
"""


@pytest.mark.parametrize("read_only", [False, True])
def test_a_write_that_was_killed_is_undone_even_in_a_folder_that_is_read_only(read_only, store, monkeypatch):
    store.add(moves(*map(str, range(2000))))
    subprocess.run([sys.executable, "-c", KILLED, store.path], check=True)
    assert b"torn" in store.path.read_bytes()
    if read_only:  # permissions do not hold root back

        def connect(address, *others, real=sqlite3.connect, **options):
            own = f"{store.path.as_uri()}?mode="
            return real(address.replace(f"{own}rw", f"{own}ro"), *others, **options)

        monkeypatch.setattr(sqlite3, "connect", connect)
    found = store_of(Results(store.path.parent)).after("places", 0).rows
    assert [row["location"] for row in found] == list(map(str, range(2000)))
    assert (b"torn" in store.path.read_bytes()) == read_only


def test_no_flipped_bit_changes_a_row_in_silence(store):
    store.add({"places": rows("places", *(change(n, f"tag-{n % 40}", f"bay-{n % 7}") for n in range(600)))})

    def read():
        opened = store_of(Results(store.path.parent))
        return opened.after("places", 0), opened.last("places", 300), opened.last("places", None), opened.facts()

    whole, data, rng, refused = read(), store.path.read_bytes(), random.Random(0), 0
    for _ in range(200):
        flipped = bytearray(data)
        flipped[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        store.path.write_bytes(flipped)
        try:
            assert read() == whole
        except InputError as error:
            refused += "history.sqlite is damaged" in str(error)
    assert refused > 50


@pytest.mark.parametrize("seed", range(3))
def test_searches_agree_with_a_look_at_every_row(seed, store):
    rng = random.Random(seed)
    story = [change(rng.randrange(40), rng.choice("abcde"), str(number)) for number in range(200)]
    for start in range(0, 200, 9):
        store.add({"places": rows("places", *story[start : start + 9])})

    def places(found):
        return {row["tag"]: row["location"] for row in found}

    by_time = sorted(story, key=lambda row: row["time"])
    assert places(store.last("places", None)) == places(story)
    for time in range(-1, 41):
        assert places(store.last("places", time)) == places(row for row in by_time if row["time"] <= time)
        later = [row for row in by_time if row["time"] > time and row["tag"] in "ab"]
        assert places(store.next("places", time, "ab")) == places(later[::-1])
        assert [row["location"] for row in store.between("places", time + 1, None, "ab")] == [
            row["location"] for row in later
        ]


def test_old_places_go_and_a_time_before_the_rest_is_refused(store):
    store.note({"whole": True})
    store.add({"places": rows("places", change(HOUR, "saw", "crib", kind="arrived"))}, written=HOUR)
    for hour in range(1, 11):
        store.add(moves(str(hour), at=hour * HOUR), written=hour * HOUR)
    alarm = {"time": HOUR, "rack": "hall", "kind": "silent_antenna", "subject": "3", "state": "raised"}
    store.add({"health": rows("health", alarm)}, written=HOUR)
    retention.trim(store, HistorySettings(), now=11 * HOUR)
    assert store.count("places", None, None) == 11
    retention.trim(store, HistorySettings(hours=4.5), now=11 * HOUR)
    assert [row["location"] for row in store.after("places", 0).rows] == ["crib", "5", "6", "7", "8", "9", "10"]
    answers = Answers(Results(store.path.parent))
    assert {tag: one.location for tag, one in answers.everything(6 * HOUR).items()} == {"saw": "crib", "cart": "6"}
    assert (len(answers.alarms(6 * HOUR)), answers.is_whole) == (1, False)
    with pytest.raises(NotKept, match="begins at 1970-01-01T06:00:00Z"):
        answers.everything(6 * HOUR - 1)


def test_positions_are_thinned_with_age_and_stay_within_their_size(store):
    settings = HistorySettings(megabytes=4 * 200 * retention.POSITION_BYTES / 1e6)
    for hour in range(0, 240, 4):
        times = range(hour * HOUR, (hour + 4) * HOUR, 30 * SECOND)
        spots = ({"time": time, "tag": tag, "x": 1.0, "y": 2.0, "radius": 3.0} for time in times for tag in "ab")
        store.add({"tracks": rows("tracks", *spots)})
        retention.thin(store, settings)
        assert store.count("tracks", None, None) <= 4 * 200
    times = [row["time"] // SECOND for row in store.between("tracks", None, None, "a")]
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert (gaps[:4], gaps[-250], gaps[-150], gaps[-99:]) == ([86_400] * 4, 3_600, 60, [30] * 99)
    assert (times[0] < 86_400, retention.coarsest_step(store)) == (True, 86_400)


def test_a_replays_positions_are_thinned_as_if_all_had_been_added(store, tmp_path_factory):
    folder, settings = Results(replayed_hall(tmp_path_factory)), HistorySettings(megabytes=0.07)
    add_datasets(folder, store, settings)
    every = Store(store.path.with_name("every.sqlite"))
    every.add({"tracks": pa.concat_tables(folder.batches("tracks", TRACKS.names))})
    count = every.count("tracks", None, None)
    retention.thin(every, settings)
    kept, expected = ({row["id"] for row in each.after("tracks", 0).rows} for each in (store, every))
    assert (kept, 100 < len(kept) < count / 2) == (expected, True)


def test_an_earlier_releases_frames_may_be_torn_at_the_end_but_not_damaged_within(tmp_path):
    (path := tmp_path / "history/places/1.rows").parent.mkdir(parents=True)
    path.write_bytes(data := FRAMES.read_bytes())
    whole = frames(tmp_path, "places")
    for end in (data[:30], data[:30] + bytes(4096)):
        path.write_bytes(data + end)
        assert frames(tmp_path, "places") == whole != []
    path.write_bytes(data[:40] + b"?" + data[41:] + data)
    with pytest.raises(InputError, match="damaged at byte 0"):
        frames(tmp_path, "places")


def test_a_store_of_a_newer_release_is_refused(store):
    store.add({})
    with contextlib.closing(sqlite3.connect(store.path)) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer rackloc"):
        store.add(moves("a"))
