"""Names, the roll call, earlier times and stays: on a real replay, and on a crib whose rows are written here."""

import csv
import io
import json
from datetime import datetime

import pytest

from rackloc.locator.answers.view import View
from rackloc.schemas.settings.site import Site
from tests.locator.answers.plant import START, TROLLEY, as_live, rackloc, replayed, write_log
from tests.support import dataset
from tests.web.server.servers import Server, change, record

REGISTER = f"""tag,name,kind,home,owner
{TROLLEY},Trolley 1,trolley,dock,stores
drill,Drill,tool,dock,
pallet,Pallet,,press,
E2000001,Saw,tool,dock,
"""
EPC = "300833000000000000000007"
CRIB = [
    {"tag": EPC, "name": "=Wrench", "kind": "tool", "home": "crib"},
    {"tag": "spare", "name": "=Wrench"},
    {"tag": "gauge-2", "name": "Gauge", "home": "crib"},
    {"tag": "v", "name": "Vice", "home": "crib"},
    {"tag": "V", "name": "VICE"},
]


def ask(*arguments):
    return json.loads(rackloc(*arguments, "--json"))


def at(second):
    return (START + second) * 10**6


def fields(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    """The plant's first 200 seconds, replayed with a register."""
    folder = tmp_path_factory.mktemp("named")
    (folder / "assets.csv").write_text(REGISTER)
    (folder / "site.toml").write_text('time_zone = "Europe/Berlin"\n')
    options = "--assets", folder / "assets.csv", "--site", folder / "site.toml"
    rackloc("replay", write_log(folder / "log.csv", last=200), *options, "--out", folder / "out")
    return folder / "out"


@pytest.fixture
def crib(tmp_path_factory):
    """A live folder. The wrench leaves by the gate, and the gauge has its tag replaced and then goes stale."""
    folder = as_live(tmp_path_factory)
    (folder / "view.json").write_bytes(View.of(Site(assets=CRIB)).to_bytes())
    record(
        folder,
        "places",
        change(at(0), EPC, "crib", kind="arrived") | {"door": "hatch"},
        change(at(0), "gauge-1", "crib", kind="arrived") | {"name": "Gauge"},
        change(at(10), "v", None, kind="arrived"),
        change(at(100), EPC, "press", "crib"),
        change(at(150), EPC, None, "press"),
        change(at(200), EPC, None, None, "departed"),
        change(at(230), EPC, None, None, "departed") | {"door": "gate"},
        change(at(110), "gauge-2", "lathe", kind="arrived") | {"name": "Gauge"},
        change(at(140), "gauge-1", None, "crib", "departed"),
        change(at(160), "gauge-2", "crib", "lathe"),
        change(at(400), "v", "crib"),
    )
    states = [(200, EPC, "departed", 170), (230, EPC, "departed", 229), (300, "gauge-2", "stale", 240)]
    record(folder, "presence", *({"time": at(t), "tag": g, "state": s, "last_heard": at(h)} for t, g, s, h in states))
    alert = {"alert": "Crib only", "tag": EPC, "name": "=Wrench", "message": "It is out."}
    record(
        folder, "alerts", alert | {"time": at(105), "state": "raised"}, alert | {"time": at(200), "state": "cleared"}
    )
    record(folder, "alerts", alert | {"time": at(230), "alert": "Gate", "state": "raised"})
    return folder


@pytest.mark.parametrize("text", ["Trolley 1", "trolley  1", TROLLEY.lower()])
def test_the_folder_keeps_the_register(text, named):
    answer = ask("where", named, text, "--why")
    assert fields([answer], "tag", "name", "kind", "home", "tags", "details", "location") == [
        (TROLLEY, "Trolley 1", "trolley", "dock", [TROLLEY], {"owner": "stores"}, "press")
    ]
    assert answer["why"][0]["winner"]["location"] == "press"
    assert f"{TROLLEY}  Trolley 1  press" in rackloc("where", named, text)


def test_a_name_that_is_unseen_misspelt_or_ambiguous(named, crib):
    assert fields([ask("where", named, "saw")], "status", "tag", "location") == [("never_seen", "E2000001", None)]
    assert "never seen" in rackloc("where", named, "Saw", "--why")
    assert "did you mean 'Trolley 1'" in rackloc("where", named, "TROLLY 1", code=1)
    assert "could be 'Vice' or 'VICE'" in rackloc("where", crib, "vice", code=1)
    assert ask("where", crib, "VICE")["tag"] == "V"


def test_the_roll_call_now_and_earlier_in_the_sites_zone(named):
    assert fields(ask("missing", named), "name", "status", "location", "last_heard", "home") == [
        ("Pallet", "departed", "press", "2024-01-01T00:01:39Z", "press"),
        ("Saw", "never_seen", None, None, "dock"),
        ("Trolley 1", "away", "press", "2024-01-01T00:03:19Z", "dock"),
    ]
    assert fields(ask("missing", named, "--at", "1 Jan 2024 01:01"), "name") == [("Saw",)]
    assert fields(ask("missing", named, "--at", "2024-01-01 01:00:10"), "name") == [("Pallet",), ("Saw",)]
    assert ask("missing", named, "--at", "2030-01-01") == ask("missing", named)
    *lines, total = rackloc("missing", named).splitlines()
    assert lines[1].split()[:5] == ["Pallet", "departed", "press", "2024-01-01", "01:01:39"]
    assert total == "1 departed, 1 never seen, 1 away of 4 registered, at 2024-01-01 01:03:19 Europe/Berlin."


def test_with_no_register_only_departed_tags_are_called_and_assets_gives_one(tmp_path_factory, tmp_path, capsys):
    folder = replayed(tmp_path_factory)
    assert fields(ask("missing", folder), "tag", "name", "status") == [("pallet", None, "departed")]
    (register := tmp_path / "assets.csv").write_text("tag,name,home\npallet,Kit,yard\ndrill,Kit,yard\n")
    assert fields(ask("missing", folder, "--assets", register), "name", "status", "location") == [
        ("Kit", "away", "dock")
    ]
    assert ask("where", folder, "kit", "--assets", register, "--why")["why"][0]["winner"]["location"] == "dock"


def test_earlier_answers_and_stays_agree_with_the_replays_own_places(named):
    places = sorted(dataset(named, "places"), key=lambda row: row["time"])
    for row in places:
        then = {each["tag"]: each for each in places if each["time"] <= row["time"]}
        expected = {tag: each["location"] for tag, each in then.items() if each["kind"] != "departed"}
        assert dict(fields(ask("where", named, "--at", row["time"]), "tag", "location")) == expected
    starts = {(row["tag"], row["location"], datetime.fromisoformat(row["start"])) for row in ask("stays", named)}
    assert starts == {(row["tag"], row["location"], row["time"]) for row in places if row["kind"] != "departed"}
    assert ask("stays", named, "--since", "2020-01-01") == ask("stays", named)


@pytest.mark.parametrize(
    "arguments", [("where", "--at"), ("where", "drill", "--at"), ("missing", "--at"), ("stays", "--until")]
)
def test_a_time_before_the_history_is_refused(arguments, named):
    command, *others = arguments
    assert "before the kept history" in rackloc(command, named, *others, "2024-01-01 00:59:59", code=2)
    assert f"{others[-1]}: 'soon' is not a time" in rackloc(command, named, *others, "soon", code=2)


def test_where_and_its_errors_give_the_sites_time_and_json_gives_utc(named, tmp_path_factory):
    header, row = rackloc("where", named, "Drill").splitlines()
    assert "Since (Europe/Berlin)" in header
    assert "Last heard (Europe/Berlin)" in header
    assert row.count("2024-01-01 01:0") == 2
    assert ask("where", named, "Drill")["last_heard"] == "2024-01-01T00:03:19Z"
    error = rackloc("where", named, "--at", "2024-01-01 00:59", code=2)
    assert "00:59:00 Europe/Berlin is before the kept history, which begins at 2024-01-01 01:00:00 Europe" in error
    header, row = rackloc("where", replayed(tmp_path_factory), "drill").splitlines()
    assert "Since (UTC)" in header
    assert row.count("2024-01-01 00:0") == 2


def test_a_run_that_goes_on_knows_the_earlier_ones_departures_and_past(named, tmp_path):
    log, options = write_log(tmp_path / "later.csv", first=200), ("--assets", named.parent / "assets.csv")
    rackloc("replay", log, *options, "--models", named, "--out", out := tmp_path / "out")
    assert ask("where", out, "Pallet") == ask("where", named, "Pallet")
    assert ask("where", out, "Trolley 1", "--at", START + 60)["location"] == "dock"
    assert ask("stays", out, "--until", START + 199) == ask("stays", named)
    (out / "history.sqlite").unlink()
    assert "before the kept history" in rackloc("stays", out, "--since", START + 60, code=2)


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (5, [("Vice", "never_seen", None, None, None)]),
        (
            120,
            [
                ("=Wrench", "away", "press", 120, "hatch"),
                ("Gauge", "away", "lathe", 120, None),
                ("Vice", "away", None, 120, None),
            ],
        ),
        (190, [("=Wrench", "away", None, 170, "hatch"), ("Vice", "away", None, 190, None)]),
        (200, [("=Wrench", "departed", "press", 170, None), ("Vice", "away", None, 200, None)]),
        (400, [("=Wrench", "departed", "press", 229, "gate"), ("Gauge", "stale", "crib", 240, None)]),
        (
            399,
            [
                ("=Wrench", "departed", "press", 229, "gate"),
                ("Gauge", "stale", "crib", 240, None),
                ("Vice", "away", None, 399, None),
            ],
        ),
    ],
)
def test_a_live_cribs_roll_call(second, expected, crib):
    found = [row for row in ask("missing", crib, "--at", START + second) if row["name"] != "VICE"]
    for row in found:
        row["last_heard"] = row["last_heard"] and datetime.fromisoformat(row["last_heard"]).timestamp() - START
    assert fields(found, "name", "status", "location", "last_heard", "door") == expected


def test_assets_are_stale_while_their_rack_was_silent(crib):
    alarm = {"rack": "hall", "kind": "silent_rack", "subject": "hall"}
    record(crib, "health", alarm | {"time": at(40), "state": "raised"}, alarm | {"time": at(60), "state": "cleared"})
    assert [ask("where", crib, "Gauge", "--at", START + t)["stale"] for t in (39, 50, 60)] == [False, True, False]


def test_stays_are_cut_to_the_span_and_follow_a_replaced_tag(crib):
    span = "--since", START + 50, "--until", START + 9999
    assert fields(ask("stays", crib, "gauge-1", *span), "tag", "location", "start", "seconds") == [
        ("gauge-2", "crib", "2024-01-01T00:00:50Z", 60),
        ("gauge-2", "lathe", "2024-01-01T00:01:50Z", 50),
        ("gauge-2", "crib", "2024-01-01T00:02:40Z", 240),
    ]
    places = ask("stays", crib, "Gauge", "--summary", "locations")
    assert fields(places, "location", "stays", "seconds", "share") == [("crib", 2, 350, 0.875), ("lathe", 1, 50, 0.125)]
    use = ask("stays", crib, "spare", "--summary", "use")
    assert fields(use, "seconds", "seconds_away", "trips", "share") == [(400, 300, 1, 0.75)]
    assert "0:05:00  1      75.0%" in rackloc("stays", crib, "spare", "--summary", "use")
    assert "before the kept history" in rackloc("stays", crib, "--since", START - 1, code=2)


def test_a_tag_that_the_register_joins_to_another_later_leaves_with_it(crib):
    """Its own track ends with no row."""
    record(crib, "places", change(at(20), "spare", "lathe", kind="arrived"))
    assert ask("where", crib, "spare", "--at", START + 300)["location"] == "lathe"
    record(crib, "places", change(at(250), EPC, None, None, "departed") | {"name": "=Wrench"})
    assert {ask("where", crib, "spare", *then)["status"] for then in ((), ("--at", START + 300))} == {"departed"}
    assert ask("stays", crib, "spare")[-1]["end"] == "2024-01-01T00:04:10Z"
    assert ask("stays", crib, "spare", "--since", START + 300) == []


def test_csv_keeps_names_and_epcs_as_text(crib):
    header, first, *_ = csv.reader(io.StringIO(rackloc("stays", crib, "spare", "--csv")))
    assert header == ["tag", "name", "location", "start", "end", "seconds"]
    assert first == [f"'{EPC}", "'=Wrench", "crib", "2024-01-01T00:00:00Z", "2024-01-01T00:01:40Z", "100.0"]


def test_the_api_gives_what_the_commands_do(crib):
    then = START + 120
    with Server(crib) as server, server.listening() as next_event:
        assert server.get("/api/missing") == ask("missing", crib)
        assert server.get(f"/api/missing?at={then}") == ask("missing", crib, "--at", then)
        assert server.tag("=wrench", f"?at={then}") == ask("where", crib, "spare", "--at", then)
        assert server.get(f"/api/stays?since={then}&summary=use") == ask(
            "stays", crib, "--since", then, "--summary", "use"
        )
        assert server.ask("/api/stays?format=csv").body.decode().split() == rackloc("stays", crib, "--csv").split()
        assert fields(server.get("/api/tags?q=aug"), "name", "stale") == [("Gauge", True)]
        assert [row["tag"][-1] for row in server.tag("Gauge", "/history")] == ["1", "2", "1", "2"]

        assert fields(server.get("/api/alerts"), "alert", "name") == [("Gate", "=Wrench")]
        assert fields(server.get(f"/api/alerts?at={then}"), "alert") == [("Crib only",)]
        assert server.get("/api/alerts?tag=Gauge") == server.get("/api/alerts/history?tag=Gauge") == []
        assert fields(server.get("/api/alerts/history?order=newest&limit=2"), "state") == [("raised",), ("cleared",)]

        record(crib, "alerts", {"time": at(401), "alert": "Gate", "tag": EPC, "state": "cleared", "message": "Back."})
        assert (fields(next_event("alerts"), "name"), server.get("/api/alerts")) == ([("=Wrench",)], [])
        record(crib, "presence", {"time": at(402), "tag": "gauge-2", "state": "heard", "last_heard": at(402)})
        assert fields(next_event("tags"), "name", "stale") == [("Gauge", False)]
        twin = {"time": at(403), "rack": "hall", "kind": "duplicate_tag", "subject": EPC, "state": "raised"}
        record(crib, "health", twin)
        next_event("health")
        assert fields(server.get("/api/alarms"), "kind") == [("silent_antenna",), ("duplicate_tag",)]
        record(crib, "health", twin | {"state": "cleared"})
        next_event("health")
        assert server.get("/api/health")["alarms"] == 1
