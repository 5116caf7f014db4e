"""A live job's folder, written here by the job's own store."""

import json
import os
from pathlib import Path

from tests.locator.answers.plant import START, TROLLEY, as_live, rackloc
from tests.web.server.servers import Server, change, eventually, record

END = (START + 300) * 10**6  # of the snapshots


def test_rows_count_at_once_and_only_once(tmp_path_factory):
    folder, there = as_live(tmp_path_factory), change(END, TROLLEY, "dock", "press")
    record(folder, "places")
    with Server(folder) as server, server.listening() as next_event:
        record(folder, "places", there, back := change(END, TROLLEY, "yard", "dock"))
        assert [(each["tag"], each["location"]) for each in next_event("tags")] == [(TROLLEY, "yard")]
        assert [row["location"] for row in next_event("places")] == ["dock", "yard"]

        record(folder, "places", there, change(END, "a/b {c}", "dock", kind="arrived"))  # the job says it again
        assert [row["tag"] for row in next_event("places")] == ["a/b {c}"]
        assert server.tag(TROLLEY)["location"] == "yard"
        assert [each["tag"] for each in server.get("/api/locations/dock")] == ["a/b {c}", "drill"]

        record(folder, "tracks", {"time": END + 1, "tag": TROLLEY, "x": 1.5, "y": 2.0, "radius": 3.0})
        assert [(each["x"], each["location"]) for each in next_event("tags")] == [(1.5, "yard")]

        record(folder, "places", back, change(END + 2, "drill", None, "dock", "departed"))
        (gone,) = next_event("tags")
        assert (gone["status"], gone["location"], gone) == ("departed", "dock", server.tag("drill"))
        assert len(server.tag(TROLLEY, "/history")) == 2
        answers = server.get("/api/tags")
        assert "drill" not in [each["tag"] for each in answers]
        server.stop()
        assert server.start().get("/api/tags") == answers

        (folder / "history.sqlite").unlink()
        eventually(lambda: server.ask(f"/api/tags/{TROLLEY}/history").json == [])


def test_a_snapshot_wins_over_a_row_that_it_has_seen(tmp_path_factory):
    folder = as_live(tmp_path_factory)
    record(folder, "places", change(START * 10**6, TROLLEY, "old name", kind="arrived"))
    with Server(folder) as server:
        assert server.get("/api/tags") == json.loads(rackloc("where", folder, "--json"))


def test_where_knows_a_live_jobs_departures_and_arrivals_before_the_snapshots_do(tmp_path_factory):
    folder = as_live(tmp_path_factory)
    arrivals = [change(END, tag, "dock", kind="arrived") for tag in ("saw", "new")]
    record(folder, "places", *arrivals, change(END + 1, "saw", None, "dock", "departed"))
    answer = json.loads(rackloc("where", folder, "saw", "--json"))
    assert (answer["status"], answer["location"]) == ("departed", "dock")
    assert json.loads(rackloc("where", folder, "new", "--json"))["status"] == "present"


def test_the_state_says_how_current_the_answers_are(tmp_path_factory):
    source, folder = as_live(tmp_path_factory), tmp_path_factory.mktemp("empty")
    (folder / "positions").mkdir()
    with Server(folder) as server:

        def becomes(state, status):
            eventually(lambda: server.get("/api/health")["state"] == state)
            assert server.ask("/health").status == status

        becomes("waiting", 200)
        (source / "models").rename(folder / "models")
        for path in (folder / "models").iterdir():
            os.utime(path, (START, START))
        becomes("stale", 503)
        assert len(server.get("/api/tags")) == 3
        record(folder, "places", change(END, TROLLEY, "dock", "press"))
        becomes("behind", 503)
        record(
            folder, "places", change(int((folder / "history.sqlite").stat().st_mtime * 1e6), TROLLEY, "press", "dock")
        )
        becomes("current", 200)
        (folder / "models/hall.rackloc").write_bytes(b"cut")
        becomes("unreadable", 503)


def test_a_stored_history_and_view_open_whole():
    with Server(Path(__file__).parents[2] / "formats/2/served") as server:
        assert [row["location"] for row in server.tag("cart", "/history")] == ["dock", "press"]
        assert [server.tag("cart")[name] for name in ("x", "y", "radius", "floor")] == [1.5, 2.5, 3, "1"]
        assert [alarm["subject"] for alarm in server.get("/api/alarms?at=2025-01-07T00:00:00Z")] == ["3"]
        site = server.get("/api/site")
        assert (site["time_zone"], site["plans"][0]["y"], site["references"][0]["x"]) == ("Europe/Berlin", "up", 1)
        assert server.ask("/api/plans/0").body.startswith(b"<svg")
