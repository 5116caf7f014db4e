import json
import re
import shutil
from pathlib import Path
from urllib.parse import quote

import jsonschema
import pyarrow.parquet as pq
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.locator.answers.plant import MARKUP, TROLLEY, copied, rackloc, replayed, write_log
from tests.web.server.servers import Server, eventually, replayed_hall

OF_ALERTS = ("/api/alerts", "/api/alerts/history")  # test_roll_call.py has a site with some
FIRST_RELEASE = Path(__file__).parents[2] / "formats/1"


def where(folder, *tag):
    return json.loads(rackloc("where", folder, *tag, "--json"))


def test_the_list_is_that_of_where(plant, hall, tmp_path_factory):
    assert plant.get("/api/tags") == where(replayed(tmp_path_factory))
    assert hall.get("/api/tags") == where(replayed_hall(tmp_path_factory))
    assert all(answer["radius"] > 0 for answer in hall.get("/api/tags"))


@pytest.mark.parametrize("tag", [TROLLEY.lower(), "pallet", "ref dock", f"cart {MARKUP}"])
def test_a_tag_is_as_where_has_it(tag, plant, tmp_path_factory):
    assert plant.tag(tag) == where(replayed(tmp_path_factory), tag)


@pytest.mark.parametrize(("name", "rack"), [("default", "rack-1"), ("live", "dock")])
def test_a_folder_of_the_first_release_is_served(name, rack):
    with Server(FIRST_RELEASE / name) as server:
        assert server.get("/api/tags") == where(FIRST_RELEASE / name)
        assert [each["rack"] for each in server.get("/api/racks")] == [rack]
        assert server.get("/api/site")["plans"] == []
        assert [row["kind"] for row in server.get("/api/places?limit=1")] == ["arrived"] * (name != "live")


@pytest.mark.parametrize("path", ["/api/tags", "/api/locations", "/api/places", "/api/places?order=newest"])
def test_pages_add_up_to_the_whole(path, plant):
    whole, pages, following = plant.get(path), [], f"{path}{'&' if '?' in path else '?'}limit=2"
    while following:
        reply = plant.ask(following)
        assert int(reply.headers["X-Total-Count"]) == len(whole)
        pages.append(reply.json)
        following = reply.headers["Link"] and re.fullmatch(r'<(.*)>; rel="next"', reply.headers["Link"])[1]
    assert ([item for page in pages for item in page], len(pages[0]), len(pages) > 1) == (whole, 2, True)


def test_a_tags_history_and_the_floor_at_an_earlier_time(plant):
    story = [(row["kind"], row["location"]) for row in plant.tag(TROLLEY, "/history")]
    assert story == [("arrived", "dock"), ("moved", "press")]
    assert [row["kind"] for row in plant.tag(TROLLEY, "/history?since=2024-01-01T01:01:00+01:00")] == ["moved"]
    then = {each["tag"]: each["location"] for each in plant.get("/api/tags?at=2024-01-01T00:01:00Z")}
    assert (then[TROLLEY], then["pallet"]) == ("dock", "press")
    assert "pallet" not in [each["tag"] for each in plant.get("/api/tags?at=2024-01-01T00:04:00Z")]


def test_locations_and_their_contents(plant):
    counts = {each["location"]: each["assets"] for each in plant.get("/api/locations")}
    assert counts == {"dock": 1, "press": 1, MARKUP: 1, "yard": 0}
    assert [each["tag"] for each in plant.get(f"/api/locations/{quote(MARKUP)}")] == [f"cart {MARKUP}"]
    assert plant.get("/api/locations/yard") == plant.get("/api/tags?location=") == []
    assert plant.get("/api/tags?location=press") == plant.get("/api/tags?q=257bf4") == [plant.tag(TROLLEY)]


def test_alarms_now_and_earlier(plant):
    (alarm,) = plant.get("/api/alarms")
    assert (alarm["rack"], alarm["kind"], alarm["subject"]) == ("annex", "silent_antenna", "3")
    assert [each["subject"] for each in plant.get("/api/alarms?at=2024-01-01T00:04:59Z")] == ["3"]
    assert plant.get("/api/alarms?at=2024-01-01T00:01:00Z") == []


def test_a_track_is_the_datasets(hall, tmp_path_factory):
    stored = pq.read_table(replayed_hall(tmp_path_factory) / "tracks").sort_by("time").to_pylist()
    track = hall.tag("asset-2", "/track")
    assert [(row["x"], row["y"]) for row in track] == [
        (row["x"], row["y"]) for row in stored if row["tag"] == "asset-2"
    ]
    (then,) = hall.get(f"/api/tags?q=asset-2&at={track[40]['time']}")
    assert (then["x"], then["floor"]) == (pytest.approx(track[40]["x"], abs=0.01), "2")


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/tags/no%2F%7Bsuch%7D", 404, "'no/{such}' was never located"),
        ("/api/tags/saw/history", 404, "'saw' was never located"),
        ("/api/tags/saw/why", 404, "'saw' was never located"),
        ("/api/locations/attic", 404, "no location called 'attic'"),
        ("/api/plans/0", 404, "no such plan"),
        ("/summary.json", 404, "no such route"),
        ("/api/tags?locaton=dock", 400, "no parameter 'locaton'"),
        ("/api/tags?limit=0", 400, "from 1 to 10000"),
        ("/api/places?offset=-1", 400, "whole number"),
        ("/api/places?order=up", 400, "oldest or newest"),
        ("/api/tags?at=noon", 400, "at: 'noon' is not a time"),
        ("/api/tags?at=2023-12-31T00:00:00Z", 400, "before the kept history, which begins at 2024-01-01T00:00:00Z"),
        ("/api/tags/drill?at=2023-12-31", 400, "before the kept history"),
        ("/api/missing?at=2023-12-31", 400, "before the kept history"),
        ("/api/alerts?at=2023-12-31", 400, "before the kept history"),
        ("/api/alarms?at=2023-12-31", 400, "before the kept history"),
        ("/api/stays?until=2023-12-31", 400, "before the kept history"),
        ("/api/stays?since=2024-01-03&until=2024-01-02", 400, "until is before since"),
        ("/api/stays?format=xls", 400, "json or csv"),
        ("/api/stays?tag=dril&format=csv", 404, "did you mean 'drill'"),
    ],
)
def test_a_bad_request_is_explained(path, status, words, plant):
    reply = plant.ask(path)
    assert (reply.status, words in reply.json["error"]) == (status, True), reply.body


def test_every_answer_fits_its_description(plant, hall):
    described, checked = hall.get("/api/openapi.json"), set()
    for server, tag, location in ((plant, "pallet", "dock"), (hall, "asset-1", "floor1-bay-A1")):
        for path, methods in described["paths"].items():
            if content := methods["get"]["responses"]["200"]["content"].get("application/json"):
                answer = server.get(path.format(tag=tag, location=location))
                jsonschema.validate(answer, content["schema"] | {"components": described["components"]})
                checked |= {path} if answer else set()
    assert set(described["paths"]) - checked == {
        "/api/plans/{number}",
        "/api/stream",
        "/health",
        "/metrics",
        *OF_ALERTS,
    }
    assert list(hall.tag("asset-1")) == described["components"]["schemas"]["Tag"]["required"]


def test_metrics_and_the_health_check(plant):
    families = text_string_to_metric_families(plant.ask("/metrics").body.decode())
    values = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert values["rackloc_assets",] == 3
    assert values["rackloc_location_assets", MARKUP] == values["rackloc_rack_alarms", "silent_antenna", "annex"] == 1
    assert (values["rackloc_current",], plant.ask("/health").body) == (1, b"ok\n")


def test_the_folder_carries_the_plan_and_site_gives_one_to_a_folder_without(hall, tmp_path_factory, tmp_path):
    made = replayed_hall(tmp_path_factory)
    site, picture = hall.get("/api/site"), hall.ask("/api/plans/1")
    assert (site["time_zone"], [plan["floor"] for plan in site["plans"]]) == ("Asia/Tokyo", ["1", "2"])
    assert picture.body == (made.parent / "hall.svg").read_bytes()
    assert picture.headers["Content-Security-Policy"].startswith("sandbox")
    bare = shutil.copytree(made, tmp_path / "out", ignore=shutil.ignore_patterns("view.json"))
    with Server(bare, "--site", made.parent / "site.toml") as server:
        assert server.get("/api/site") == site


def test_a_replay_that_is_removed_and_then_replaced(tmp_path_factory, tmp_path):
    folder = copied(tmp_path_factory)
    with Server(folder) as server, server.listening() as next_event:
        shutil.rmtree(folder)
        eventually(lambda: server.ask("/health").status == 503)
        assert "does not exist" in server.get("/api/health")["problem"]
        assert server.tag(TROLLEY)["location"] == "press"
        rackloc("replay", write_log(tmp_path / "early.csv", last=90), "--out", folder)
        next_event("reset")
        assert server.tag(TROLLEY)["location"] == "dock"
        eventually(lambda: server.ask("/health").status == 200)


def test_what_cannot_be_served_is_explained(plant, tmp_path_factory, tmp_path):
    assert "holds no results" in rackloc("serve", tmp_path, code=2)
    assert "Address already in use" in rackloc("serve", replayed(tmp_path_factory), "--port", plant.port, code=1)
    ((folder := copied(tmp_path_factory)) / "view.json").write_text('{"format": 2}')
    assert "view.json is damaged, or comes from a newer rackloc" in rackloc("serve", folder, code=2)


def test_the_reasons_are_those_of_where(plant, tmp_path_factory):
    rows = plant.tag(TROLLEY.lower(), "/why")
    assert rows == where(replayed(tmp_path_factory), TROLLEY, "--why")["why"]
    assert [row["winner"]["location"] for row in rows] == ["press"] * 3
    assert plant.tag("pallet", "/why") == plant.tag("ref dock", "/why") == []


@pytest.mark.parametrize("fault", ["missing", "cut short"])
def test_reasons_are_refused_while_a_snapshot_cannot_be_read(fault, tmp_path_factory):
    folder = copied(tmp_path_factory)
    (snapshot,) = (folder / "models").glob("hall*")
    whole = snapshot.read_bytes()
    with Server(folder) as server:
        snapshot.unlink() if fault == "missing" else snapshot.write_bytes(whole[:100])
        reply = server.ask(f"/api/tags/{TROLLEY}/why")
        assert (reply.status, "snapshots cannot be read just now" in reply.json["error"]) == (503, True)
        snapshot.write_bytes(whole)
        assert len(server.tag(TROLLEY, "/why")) == 3
