"""Predictions, places, positions and health all read one rule base: spoil a rule, and each goes wrong."""

from dataclasses import replace

import numpy as np
import pytest

from rackloc.locator import localize
from rackloc.locator.rack.locator import Locator
from rackloc.model.classifier import ET2QFNNClassifier
from rackloc.schemas.settings.tracking import HealthSettings
from tests.locator.positions.halls import SMALL, among, log_of, mean_error, seconds, site_of
from tests.locator.racks import records

HALL = replace(SMALL, seconds=155, one_reader=True, dwell=1e9)
LOG, SITE, SNAPSHOT = log_of(HALL), site_of(HALL), "hall.rackloc"
LATER = LOG.filter(seconds(LOG) >= 120)
ASSETS = LATER.filter(among(LATER, "tag", "asset"))


@pytest.fixture(scope="module")
def learned():
    return localize(LOG.filter(seconds(LOG) < 120), SITE).snapshots


def continued(snapshots, log, spoil=None):
    locator = Locator.from_bytes(snapshots[SNAPSHOT], SITE)
    if spoil:
        spoil(locator.tracker.rules)
    return localize(log, SITE, models=snapshots | {SNAPSHOT: locator.to_bytes()})


def test_places_and_predictions_read_the_zone_and_spot_rules(learned):
    def mirror(rules):
        centres = rules.network.state.rules.centre
        centres[:] = centres[::-1].copy()

    sound, spoiled = continued(learned, ASSETS), continued(learned, ASSETS, mirror)
    assert len(sound.places) < 3 <= len(spoiled.places)
    assert sound.predictions["predicted"] != spoiled.predictions["predicted"]


def test_positions_read_the_anchored_rules(learned):
    def mirror(rules):
        links = rules.anchors.grids["links"]
        links[:] = links[::-1].copy()

    errors = [mean_error(continued(learned, ASSETS, spoil).tracks, HALL, since=154) for spoil in (None, mirror)]
    assert errors[1] > errors[0] + 3


def test_health_reads_the_anchored_rules(learned):
    def alarms(decibels):
        """A rule soon mends itself, so it is spoiled again after every second."""
        site = SITE.model_copy(update={"health": HealthSettings(moved_after=10)})
        locator = Locator.from_bytes(learned[SNAPSHOT], site)
        anchors = locator.tracker.rules.anchors
        for second in range(120, 152):
            anchors.grids["links"]["centre"][anchors.names.index("ref-05")] += decibels * (-1) ** np.arange(4)
            rows = records(LATER.filter(seconds(LATER) // 1 == second).to_pylist())
            list(locator.replay([(0, lambda rows=rows: rows)]))
        return [(alarm["kind"], alarm["subject"]) for alarm in locator.health.summary()["alarms"]]

    assert (alarms(0), alarms(10)) == ([], [("moved_reference", "ref-05")])


def test_a_location_that_is_taken_out_of_a_racks_classifier_takes_its_anchored_rules_along(learned):
    locator = Locator.from_bytes(learned[SNAPSHOT], SITE)
    gone, before = locator.classifier.locations[0], len(locator.tracker.rules.anchors.names)
    locator.classifier.forget_location(gone)
    anchors = Locator.from_bytes(locator.to_bytes()).tracker.rules.anchors
    assert len(anchors.names) == before - sum(each["location"] == gone for each in HALL.references())
    assert anchors.rows["location"].max() == len(locator.classifier.locations) - 1


def test_a_classifier_that_is_given_to_a_rack_is_the_one_that_learns():
    locator, model = Locator("hall", SITE), ET2QFNNClassifier()
    locator.model = model
    list(locator.replay([(0, lambda: records(LOG[:500].to_pylist()))]))
    assert model.rule_count() > 0
    assert locator.tracker.rules.classifier is model
