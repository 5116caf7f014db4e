import json

import numpy as np
import pytest

from rackloc.locator import localize
from rackloc.model import Scores
from tests.support import dataset, read, replayed, rows_of, saved, simulated


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, log = tmp_path_factory.mktemp("site"), simulated(observations=720)
    return log, replayed(saved(log, folder / "log.parquet"), out=folder / "out")


def test_it_gives_what_a_replay_gives(site):
    log, expected = site
    located = localize([log[400:], *log[:50].to_pylist(), log[50:400].to_pylist()])
    for name in ("predictions", "events", "health", "places"):
        assert rows_of([getattr(located, name)]) == dataset(expected, name) != []
    assert located.snapshots == {path.name: path.read_bytes() for path in (expected / "models").iterdir()}


def test_it_takes_a_register(site, tmp_path):
    tag = min(localize(site[0]).places["tag"].to_pylist())
    (register := tmp_path / "tools.csv").write_text(f"tag,name\n{tag},Saw\n")
    places = localize(site[0], assets=register).places.to_pylist()
    assert {row["tag"] for row in places if row["name"] == "Saw"} == {tag}


def test_it_goes_on_from_its_own_snapshots_or_from_a_folder(site):
    log, expected = site
    first = localize(log[:360])
    second = localize(log[360:], models=first.snapshots)
    assert rows_of([first.predictions, second.predictions]) == dataset(expected)
    assert set(localize(log, models=expected).rejected["code"].to_pylist()) == {"late"}


def test_nothing_in_gives_empty_tables_with_their_columns():
    located = localize([])
    assert (len(located.events), located.events.column_names[:3]) == (0, ["time", "rack", "tag"])


class LastTaught:
    """A learner that always names the location that it was last taught."""

    def __init__(self, locations=(), last=-1):
        self.locations, self.last = list(locations), last

    @classmethod
    def from_settings(cls, settings):
        return cls()

    def test_then_train(self, rss, antennas, labels, locations):
        predicted = np.empty(len(rss), np.int32)
        for row, label in enumerate(labels):
            predicted[row] = self.last
            if label >= 0:
                self.locations += [] if locations[label] in self.locations else [locations[label]]
                self.last = self.locations.index(locations[label])
        shares = (predicted[:, None] == np.arange(len(self.locations))).astype(np.float32)
        ones = np.ones(len(rss), np.float32)
        return Scores(predicted, shares, ones, ones, ones, 0 * ones, np.ones(len(rss), np.int32))

    def to_bytes(self):
        return json.dumps([self.locations, self.last]).encode()

    @classmethod
    def from_bytes(cls, data):
        return cls(*json.loads(data))


def test_any_learner_can_take_the_place_of_the_network():
    first = localize([read(0, location="a"), read(1, "x"), read(2, location="b")], learner=LastTaught)
    second = localize([read(3, "x")], models=first.snapshots, learner=LastTaught)
    assert first.predictions["predicted"].to_pylist() == [None, "a", "a"]
    assert second.predictions["predicted"].to_pylist() == ["b"]
