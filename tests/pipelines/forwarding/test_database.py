"""`--database`, its views and the dashboard, on a real PostgreSQL."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from rackloc.pipelines.batch import replay as replaying
from rackloc.pipelines.forwarding import database
from rackloc.pipelines.forwarding.database import Database
from rackloc.pipelines.forwarding.receivers import Receivers
from rackloc.schemas.settings.site import Site
from tests.pipelines.forwarding.postgresql import PASSWORD, query, rows_in, rows_replayed
from tests.pipelines.forwarding.receivers import add, alarm, alert, at, eventually
from tests.support import rackloc, saved

DASHBOARD = Path(__file__).parents[3] / "deploy/grafana/tool-control.json"
HOUR = 3600


@pytest.fixture
def url(postgresql):
    return postgresql.new_database()


def place(time, tag, kind="arrived", location="crib", **more):
    return {"time": time, "tag": tag, "kind": kind, "location": location, "rack": "crib"} | more


def tags_in(url):
    return [row["tag"] for row in query(url, "SELECT tag FROM places ORDER BY seq")]


def load(url, store, **site):
    Database(url, Site.model_validate(site).register).load(store)


def test_a_replay_gives_exactly_its_rows_once_and_sends_no_notice(url, log, webhook, tmp_path):
    (site := tmp_path / "site.toml").write_text(
        f'[notify]\nwebhook = "{webhook.url}"\n[assets]\nasset-01 = "Drill"\nspare = "Saw"\n'
        '[[alerts]]\nname = "long"\nlongest_stay = 5\n'
    )
    command = ["replay", saved(log, tmp_path / "log.parquet"), "--site", site, "--database", url, "--out"]
    first, second = (rackloc(*command, tmp_path / out).output for out in ("first", "second"))
    expected = rows_replayed(tmp_path / "first")
    assert rows_in(url) == expected
    assert len(expected["places"]) > 10
    assert f"Added {sum(map(len, expected.values())):,} rows to PostgreSQL at 127.0.0.1" in first
    assert "Added 0 rows" in second
    assert webhook.headers == []
    assert "sends no notices" in rackloc("forward", tmp_path / "first", "--site", site).output
    written = b"".join(path.read_bytes() for path in (tmp_path / "first").rglob("*") if path.is_file())
    assert PASSWORD.encode() not in written + first.encode()
    where = json.loads(rackloc("where", tmp_path / "first", "--json").stdout)
    seen = query(url, "SELECT tag, location FROM whereabouts WHERE status = 'present' ORDER BY tag")
    assert seen == [{"tag": each["tag"], "location": each["location"]} for each in where]


def test_a_replay_outlives_its_database_and_is_loaded_later(postgresql, url, log, tmp_path, monkeypatch):
    summarise, out = replaying._summarise, tmp_path / "out"
    monkeypatch.setattr(replaying, "_summarise", lambda *arguments: postgresql.kill() or summarise(*arguments))
    (assets := tmp_path / "assets.csv").write_text("tag,name\nasset-01,Drill\n")
    result = rackloc(
        "replay", saved(log, tmp_path / "log.parquet"), "--out", out, "--assets", assets, "--database", url
    )
    postgresql.start()
    assert result.exit_code == 1
    assert f"its folder is kept. Load it with: rackloc forward {out} --database URL" in result.output
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert rackloc("forward", out, "--database", url.replace(f":{PASSWORD}", "")).exit_code == 0
    assert rows_in(url) == rows_replayed(out)
    assert query(url, "SELECT name FROM assets") == [{"name": "Drill"}]


def test_a_replay_does_not_start_without_a_usable_database(postgresql, url, tmp_path, monkeypatch):
    def refusal(url):
        result = rackloc("replay", tmp_path / "unread.csv", "--out", tmp_path / "out", "--database", url)
        assert "sesame" not in result.output
        return f"{result.exit_code} {result.output}"

    assert "password authentication failed" in refusal(url.replace(PASSWORD, "wrong-sesame"))
    for password in ("a@sesame", "sesame/a", "sesame%zz"):
        assert refusal(url.replace(PASSWORD, password)).startswith("2 Error: --database must be a URL")
    assert "encoding is LATIN1" in refusal(postgresql.new_database("ENCODING LATIN1 TEMPLATE template0"))
    query(url, "CREATE TABLE assets AS SELECT 'lathe' AS name")
    assert "its table assets is not rackloc's" in refusal(url)
    query(url, "CREATE SCHEMA tools")
    assert "unread.csv" in refusal(f"{url}?options=-csearch_path%3Dtools")
    assert query(url, "SELECT * FROM assets") == [{"name": "lathe"}]
    monkeypatch.setitem(sys.modules, "psycopg", None)
    monkeypatch.delitem(sys.modules, database.__name__)
    assert refusal(url) == "2 Error: --database needs psycopg: pip install 'rackloc[postgresql]'\n"


def test_it_follows_a_history_through_a_kill_of_the_server(postgresql, url, store, caplog, monkeypatch):
    monkeypatch.setattr(database, "_BATCH", 2)
    Database(url, Site().register).check()
    with Receivers(store.path.parent, Site(), url).following():
        add(store, places=[place(0, tag) for tag in "abc"])
        eventually(lambda: tags_in(url) == list("abc"))
        postgresql.kill()
        add(store, places=[place(0, tag) for tag in "cdefg"])
        eventually(lambda: "Cannot send to PostgreSQL" in caplog.text)
        postgresql.start()
    assert tags_in(url) == list("abcdefg")


@pytest.mark.parametrize(
    "loss", ["TRUNCATE places, assets", "DROP TABLE places CASCADE", "DELETE FROM places WHERE tag > 'a'"]
)
def test_a_database_that_lost_rows_is_filled_again(url, store, loss):
    add(store, places=[place(0, tag) for tag in "abc"])
    follower = Database(url, Site.model_validate({"assets": {"a": "Awl"}}).register)
    follower.step(store)
    query(url, loss)
    follower.load(store)
    assert tags_in(url) == list("abc")
    assert query(url, "SELECT name FROM whereabouts WHERE kind IS NULL AND name > ''") == [{"name": "Awl"}]
    assert query(url, "SELECT tags FROM assets") == [{"tags": ["a"]}]


def test_a_restored_history_hides_no_later_row(url, store, tmp_path):
    shutil.copy(store.path, tmp_path / "backup")
    add(store, places=[place(0, "a")])
    load(url, store)
    shutil.copy(tmp_path / "backup", store.path)
    add(store, places=[place(0, tag) for tag in "bc"])
    load(url, store)
    assert tags_in(url) == list("abc")


def test_text_stays_text(url, store):
    name = 'Rob\'); DROP TABLE places; -- "%s" \\u0000 {a,b} 扳手'
    add(store, places=[place(0, name, location=name, name=name)], alerts=[alert(0, name)])
    load(url, store, assets=[{"tag": name, "name": name, "details": {name: "a\0b\\\0"}}])
    assert query(url, "SELECT tag, name, location FROM whereabouts") == [
        dict.fromkeys(("tag", "name", "location"), name)
    ]
    assert query(url, "SELECT details FROM assets") == [{"details": {name: "a\ufffdb\\\ufffd"}}]
    assert query(url, "SELECT name FROM open_alerts") == [{"name": name}]


@pytest.fixture
def crib(url, store):
    """A tool of each fate. The drill has two tags, and the level's first tag has been replaced."""
    tools = {"d1": "Drill", "d2": "Drill", "f": "File", "g": "Gauge", "h": "Hammer", "l2": "Level", "n": "Nibbler"}
    tools |= {"p": "Pliers", "s": "Saw"}
    add(
        store,
        places=[
            *(place(0, tag) for tag in ("d2", "f", "g", "h", "s", "visitor")),
            place(0, "l1", location="bay", name="Level"),
            place(2.5 * HOUR, "l1", "moved", name="Level"),
            place(0, "p", location="yard", rack="yard"),
            place(1 * HOUR, "d2", "moved", "bay", previous="crib"),
            place(3 * HOUR, "d1", "moved", "crib", previous="bay"),
            place(4 * HOUR, "d1", "moved", "bay", previous="crib"),
            place(5 * HOUR, "s", "departed", None, previous="crib"),
            place(6 * HOUR, "s", "departed", None, door="east"),
            place(7 * HOUR, "h", "departed", None, previous="crib"),
            place(8 * HOUR, "h", location=None, door="west"),
            place(8.5 * HOUR, "h", "moved"),
        ],
        presence=[
            {"time": time, "tag": tag, "state": state, "last_heard": heard}
            for time, tag, state, heard in [
                (5 * HOUR, "s", "departed", 4 * HOUR),
                (6 * HOUR, "s", "departed", 6 * HOUR - 1),
                (7 * HOUR, "h", "departed", 6 * HOUR),
                (HOUR, "f", "stale", 60),
                (HOUR, "g", "stale", 60),
                (2 * HOUR, "g", "heard", 2 * HOUR),
            ]
        ],
        alerts=[alert(1, "Saw"), alert(2, "Saw", "cleared"), alert(2, "Saw"), alert(3), alert(3, state="cleared")],
        health=[
            alarm(1),
            alarm(2, state="cleared"),
            alarm(3, "duplicate_tag"),
            alarm(4, "duplicate_tag", "cleared", "yard"),
            alarm(HOUR, rack="yard", subject="yard"),
        ],
    )
    load(url, store, assets=[{"tag": tag, "name": name, "kind": "tool", "home": "crib"} for tag, name in tools.items()])
    return url


def test_the_view_has_each_asset_once(crib):
    rows = query(
        crib, "SELECT tag, name, status, location, since, door, stale, last_heard FROM whereabouts ORDER BY tag"
    )
    assert [tuple(row.values()) for row in rows] == [
        ("d1", "Drill", "present", "bay", at(4 * HOUR), None, False, None),
        ("f", "File", "present", "crib", at(0), None, True, at(60)),
        ("g", "Gauge", "present", "crib", at(0), None, False, None),
        ("h", "Hammer", "present", "crib", at(8.5 * HOUR), "west", False, None),
        ("l2", "Level", "present", "crib", at(2.5 * HOUR), None, False, None),
        ("n", "Nibbler", "never_seen", None, None, None, False, None),
        ("p", "Pliers", "present", "yard", at(0), None, True, None),
        ("s", "Saw", "departed", "crib", at(6 * HOUR), "east", False, at(6 * HOUR - 1)),
        ("visitor", None, "present", "crib", at(0), None, False, None),
    ]


def test_every_query_of_the_dashboard(crib):
    def answer(panel):
        (target,) = panel["targets"]
        text = (
            target["rawSql"].replace("$__timeFrom()", f"'{at(2 * HOUR)}'").replace("$__timeTo()", f"'{at(10 * HOUR)}'")
        )
        return [tuple(row.values()) for row in query(crib, text)]

    answers = {panel["title"]: answer(panel) for panel in json.loads(DASHBOARD.read_text())["panels"]}
    everything = answers.pop("Where everything is")
    assert (len(everything), everything[0]) == (9, ("Drill", "tool", "present", "bay", at(4 * HOUR), None, False))
    assert answers == {
        "Roll call": [
            ("Drill", "away", "bay", "crib", None, None),
            ("File", "stale", "crib", "crib", None, at(60)),
            ("Nibbler", "never_seen", None, "crib", None, None),
            ("Pliers", "stale", "yard", "crib", None, None),
            ("Saw", "departed", "crib", "crib", "east", at(6 * HOUR - 1)),
        ],
        "Open alerts": [(at(2), "late", "Saw", "Saw is not home.")],
        "Open alarms": [(at(HOUR), "yard", "silent_rack", "yard")],
        "Use of tools": [
            ("Pliers", "tool", 0, 8),
            ("Drill", "tool", 1, 7),
            ("Saw", "tool", 1, 5),
            ("Hammer", "tool", 1, 1.5),
            ("Level", "tool", 0, 0.5),
            *((name, "tool", 0, 0) for name in ("File", "Gauge", "Nibbler")),
        ],
    }
