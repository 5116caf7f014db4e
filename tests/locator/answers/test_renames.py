"""Earlier answers and stays after locations are renamed."""

import json
from pathlib import Path

from rackloc.formats.site.loading import load_site
from rackloc.locator.fusion.shard import Shard
from rackloc.locator.history.renames import Renames, note_renames
from rackloc.locator.history.store import Store
from rackloc.pipelines.live import stream
from rackloc.schemas.settings.site import Site
from tests.locator.answers.plant import MARKUP, START, TROLLEY, rackloc, write_log
from tests.web.server.servers import change, record


def ask(*arguments):
    return json.loads(rackloc(*arguments, "--json"))


def run(folder, first, last, dock, press, *options):
    """Part of the plant's story, under these names for the dock and the press. Returns its --out."""
    folder.mkdir()
    log = Path(write_log(folder / "log.csv", first, last))
    rows = [line.split(",") for line in log.read_text().splitlines()]
    log.write_text("".join(",".join(row[:3] + row[5:]) + "\n" for row in rows))
    names = {"dock": dock, "press": press, MARKUP: MARKUP, "yard": "yard"}
    (folder / "refs.csv").write_text("tag,location\n" + "".join(f"ref {old},{new}\n" for old, new in names.items()))
    homes = f"drill,Drill,{dock}\npallet,Pallet,{press}\n{TROLLEY},Trolley,{dock}\n"
    (folder / "assets.csv").write_text(f"tag,name,home\n{homes}")
    lists = "--references", folder / "refs.csv", "--assets", folder / "assets.csv"
    rackloc("replay", log, *lists, *options, "--out", folder / "out")
    return folder / "out"


def test_answers_use_todays_names_after_a_swap_and_a_renaming(tmp_path):
    """The pallet is last heard before the swap and departs after it. The trolley moves between the two."""
    first = run(tmp_path / "first", 0, 100, "dock", "press")
    swapped = run(tmp_path / "swapped", 100, 220, "press", "dock", "--models", first)
    renamed = run(tmp_path / "renamed", 220, 260, "inbound", "dock", "--models", swapped)
    assert ask("where", run(tmp_path / "last", 260, 280, "a", "b", "--models", renamed), "Pallet")["location"] == "b"
    for out, home in ((swapped, "press"), (renamed, "inbound")):
        assert ask("missing", out, "--at", START + 60) == []
        assert [ask("where", out, "Pallet")[name] for name in ("status", "location")] == ["departed", "dock"]
        stays = [(row["name"], row["location"]) for row in ask("stays", out) if row["name"]]
        assert stays == [("Drill", home), ("Pallet", "dock"), ("Trolley", home), ("Trolley", "dock")]
        assert ask("where", out, "Trolley", "--at", START + 120)["location"] == home
        (use,) = ask("stays", out, "Drill", "--summary", "use")
        assert (use["trips"], use["share"]) == (0, 0)


def test_each_renaming_is_noted_once_and_only_for_the_rows_before_it(tmp_path):
    store, shard = Store(tmp_path / "history.sqlite"), Shard(Site())
    shard.rename({"a": "z"})  # before there was a store
    for time, names in enumerate([{}, {"a": "b", "b": "a"}, {"a": None}, {"a": "c"}], 1):
        store.add({})
        shard.rename(names)
        for _ in range(2):
            note_renames(store, [shard])
        record(tmp_path, "places", change(time, "one", "a"), change(time, "two", "b"))
    names = map(Renames(store).location, store.between("places", None, None))
    assert list(names) == ["b", "a", "a", "b", "c", "b", "a", "b"]


def test_a_move_comes_from_a_name_of_before_the_renaming_and_a_departure_does_not(tmp_path):
    record(tmp_path, "places", change(1, "one", "a"), change(1, "two", "a"))
    note_renames(store := Store(tmp_path / "history.sqlite"), [], {"a": "b", "b": "a"})
    record(tmp_path, "places", change(2, "one", None, "a"), change(3, "two", None, "b", "departed"))
    assert list(map(Renames(store).previous, store.between("places", 2, None))) == ["b", "b"]


def test_a_live_job_notes_a_swap_once_though_its_start_is_cut_short(tmp_path):
    first = run(tmp_path / "first", 0, 100, "dock", "press")
    (folder := stream.JobFolder(str(tmp_path / "job"))).path.mkdir()
    cluster, topics = stream.Cluster("127.0.0.1:1"), stream.Topics.named("plant")
    job, listed = stream.Job(cluster, topics, "group"), tmp_path / "first/refs.csv"

    def started():
        return stream.Stream(cluster, topics, str(folder.path), load_site(references=listed), "group", str(first))

    started()._take_over(folder, job, [])
    listed.write_text(listed.read_text().replace("dock,dock", "dock,press").replace("press,press", "press,dock"))
    started()._correct(folder)
    for _ in range(2):
        started()._take_over(folder, job, [])
        assert ask("where", folder.path, "drill", "--at", START + 60)["location"] == "press"
