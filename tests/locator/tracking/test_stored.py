"""Stored trackers, evidence and places open whole. The samples are of simulated data, and are never made again."""

from pathlib import Path

import pytest

from rackloc.locator.storage.snapshots import load_locators
from rackloc.locator.tracking.evidence import Evidence
from rackloc.locator.tracking.places import Places
from rackloc.locator.tracking.tracker import Tracker
from tests.locator.steps import START, records
from tests.locator.tracking.floor import DEFAULTS, HALL, answers, references, stay, steps

FORMATS = Path(__file__).parents[2] / "formats"
CART = ("cart", "hall", "mill", START + 10_000_000)


def sample(name):
    return (FORMATS / "2/tracking" / f"{name}.bin").read_bytes()


def test_a_tracker_opens_and_goes_on():
    tracker = Tracker.from_bytes(sample("tracker"), "hall", DEFAULTS)
    assert [asset[:4] for asset in tracker.whereabouts()] == [CART]
    step = steps(references(range(38, 60), HALL) + stay("lathe", range(40, 60)))["hall"]
    assert [(row["kind"], row["location"]) for row in records(tracker.update(step))] == [("moved", "lathe")]


def test_places_open_and_follow_stored_evidence():
    places = Places.from_bytes(sample("places"), DEFAULTS)
    assert [asset[:4] for asset in places.whereabouts()] == [CART]
    assert answers(records(places.follow([Evidence.from_bytes(sample("evidence"))]))) == ["oven"]


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_the_assets_of_a_format_1_tracker_are_carried_over_and_can_still_depart(profile):
    (locator,) = load_locators(FORMATS / "1" / profile)
    tracker, places = locator.tracker, Places(DEFAULTS)
    assets = tracker.whereabouts()
    assert places.follow([tracker.carried()]) is None
    assert [asset[:4] for asset in places.whereabouts()] == [asset[:4] for asset in assets] != []
    first = (assets[0].last_heard - START) // 1_000_000 + 1
    _, evidence = tracker.observe(steps(references(range(first, first + 600, 5), ["mill"]))["hall"])
    rows = records(places.follow([evidence]))
    assert [(row["tag"], row["kind"], row["previous"]) for row in rows] == [
        (asset.tag, "departed", asset.location) for asset in assets
    ]
