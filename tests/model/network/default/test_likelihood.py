"""What `RuleBase.read` says of an asset, beside the same worked out in NumPy from the network's rules."""

from functools import cache

import numpy as np
import pytest

from rackloc.model.network.default import likelihood
from rackloc.model.network.default.firing import GRADES, STEEPNESS, WIDEST
from rackloc.model.network.default.likelihood import FAINT_DB, LEAK, PRIOR_READS
from rackloc.model.network.default.state import UNKNOWN, UNKNOWN_WIDTH, rule_columns
from rackloc.model.network.default.structure import _SUPPORT_MEMORIES
from rackloc.model.network.default.tagged import ELSEWHERE, GAIN_STEP, GAINS, MISFIT_UNIT
from rackloc.model.rule_base import RuleBase
from tests.model.tag_rows import NOTHING, SIGNALS, Line, rounds, rows_of, taught

GAIN_DB = GAIN_STEP * (np.arange(GAINS) - GAINS // 2)
NAN = np.nan


def hearing_rates(site):
    """(I, 1 + M)."""
    overall = (site.heard.sum(axis=1) / site.chances.sum(axis=1))[:, None]
    heard, chances = np.c_[np.zeros(len(overall)), site.heard], np.c_[site.chances.max(axis=1), site.chances]
    return LEAK * overall + (heard + PRIOR_READS) / (chances + PRIOR_READS / overall)


def lower_density(network, i, j, rss):
    """Rule j's lower membership at antenna i, scaled to unit area."""
    rules = network.state.rules
    mean_width = np.average(rules.width[:, j], weights=rules.hearing[:, j])
    slope, distance = STEEPNESS / mean_width, np.abs(rss - rules.centre[i, j])
    jumps = network.settings.footprint * GRADES * min(rules.width[i, j], WIDEST * mean_width)
    grades = 1 / (1 + np.exp(slope * (distance[:, None] - jumps)))
    return grades.mean(axis=1) / np.mean(2 * np.logaddexp(0, slope * jumps) / slope)


def spot_density(network, i, j, rss):
    """The same, at the gains that bring `rss` (GAINS,) nearest to the centre, and 0 at the others."""
    ranks = np.abs(rss - network.state.rules.centre[i, j]).argsort().argsort()
    return lower_density(network, i, j, rss) * (ranks < likelihood._NEAR)


def signal_misfits(network, i, rss):
    """(1 + M, GAINS). A location's density is a mixture of its zone rule, its spot rules, and faint reads."""
    rules, site, settings = network.state.rules, network.state.site, network.settings
    zones, rss = len(site.locations), rss - GAIN_DB
    excess = np.maximum(rss - (site.antennas["mean"][i] - FAINT_DB), 0) / likelihood._FAINT_EDGE
    densities = [faint := np.exp(-(excess**2) / 2) / (np.sqrt(2 * np.pi) * UNKNOWN_WIDTH)]
    for m in range(zones):
        density = lower_density(network, i, m, rss)
        own = [j for j in range(zones, rule_columns(network.state)) if rules.location[j] == m]
        if spots := [j for j in own if rules.centre_variance[i, j] != UNKNOWN]:
            weights = rules.support[spots] * rules.hearing[i, spots]
            at_spots = np.average([spot_density(network, i, j, rss) for j in spots], axis=0, weights=weights)
            density = np.average([density, at_spots], axis=0, weights=[1, settings.spot_odds])
        densities.append(np.average([density, faint], axis=0, weights=[site.heard[i, m], likelihood._FAINT_READS]))
    peak = 1 / (np.sqrt(2 * np.pi) * np.average(rules.width[i, :zones], weights=site.heard[i]))
    return -np.log((np.array(densities) + settings.membership_floor) / peak)


@cache
def stored_hall():
    """Two tags in each location, missed reads, and an antenna that hears the dock never and the press seldom."""
    rng, lines = np.random.default_rng(0), []
    heard = {"dock": [0.9, 0.8, 0], "press": [0.7, 1, 0.05], "store": [0.4, 0.9, 1]}
    for _ in range(60):
        for name, rss in SIGNALS.items():
            for tag, offset in enumerate([(4, -4, 2), (-4, 4, -2)]):
                read = np.where(rng.random(3) < heard[name], rng.normal(np.add(rss, offset), 1.5), NAN)
                label = None if np.isnan(read).all() else name
                lines.append(Line(tuple(read), f"{name}{tag}", label, tuple(rng.integers(1, 3 + tag, 3))))
    return taught(lines).to_bytes()


ASSETS = {
    "at a reference tag": Line((-46, -64, NAN)),
    "between two locations": Line((-56, -54, -64)),
    "a loud tag": Line((-54, -40, -50)),
    "one antenna, after many chances": Line((NAN, NAN, -55), chances=(7, 3, 2)),
    "an antenna that was not listening": Line((-60, NAN, NAN), chances=(1, 0, 4)),
    "a read with no chance counted": Line((-60, -50, NAN), chances=(0, 1, 0)),
    "faint": Line((-88, -85, NAN)),
    "like nowhere": Line((-20, -90, -20)),
    "a silence": Line(NOTHING, chances=(2, 5, 1)),
}


@pytest.mark.parametrize("line", ASSETS.values(), ids=ASSETS)
def test_fits_and_verdicts_follow_from_the_rules(line):
    rules = RuleBase.from_bytes(stored_hall())
    reading, network = rules.read(rows_of([Line(SIGNALS["store"]), line])), rules.network
    assert network.state.site.totals["spots"][0] >= 3
    rss = np.array(line.rss, float)[[int(name) - 1 for name in rules.classifier.antennas]]
    chances = np.array(line.chances)[[int(name) - 1 for name in rules.classifier.antennas]]
    fits, verdict, heard = reading.fits[1], reading.verdicts[1], np.flatnonzero(~np.isnan(rss))
    rates = hearing_rates(network.state.site)
    misfits = sum((signal_misfits(network, i, rss[i]) for i in heard), np.zeros(fits["misfits"].shape))
    assert fits["expected"] == pytest.approx(chances @ rates, rel=1e-4)
    assert fits["hearing"] == pytest.approx(np.log(rates[heard]).sum(axis=0), abs=1e-3)
    assert (verdict["weighed"], verdict["misfit"]) == (len(heard), pytest.approx(misfits.min(), abs=0.01))
    assert fits["misfits"] == pytest.approx(np.minimum((misfits - misfits.min()) / MISFIT_UNIT, 255), abs=0.55)
    assert fits["known"].all()
    assert rules.to_bytes() == stored_hall()


@pytest.mark.parametrize("gain", [-4 * GAIN_STEP, 0, 3 * GAIN_STEP])
def test_a_louder_or_weaker_tag_fits_its_location_best_at_its_gain(gain):
    (misfits,) = taught(rounds(30)).read(rows_of([Line(tuple(np.add(SIGNALS["press"], gain)))])).fits["misfits"]
    assert (misfits[2].min(), GAIN_DB[misfits[2].argmin()]) == (0, gain)


@pytest.mark.parametrize(("margin", "is_faint"), [(-0.1, True), (0.1, False)])
def test_a_read_is_faint_if_far_weaker_than_every_location_at_its_best_antenna(margin, is_faint):
    rules = taught(rounds(30))
    edge = (rules.network.state.rules.centre - rules.network.state.rules.width)[:, :3].max(axis=0).min() - FAINT_DB
    lines = [Line((edge + margin, -95, NAN)), Line((NAN, -95, edge + margin)), Line(NOTHING)]
    assert rules.read(rows_of(lines)).verdicts["faint"].tolist() == [is_faint, is_faint, False]


def test_only_what_was_learned_before_a_row_has_a_say_in_it():
    asset, first, second = (
        Line(SIGNALS["dock"]),
        Line((-50, NAN, NAN), "a", "dock"),
        Line((-60, -50, NAN), "b", "press"),
    )
    reading = RuleBase().read(rows_of([asset, first, asset, second, asset]))
    assert reading.fits["known"][:, ELSEWHERE + 1 :].tolist() == [[0, 0], [1, 0], [1, 1]]
    assert reading.verdicts["weighed"].tolist() == [0, 1, 2]
    assert reading.scores.predicted.tolist()[:4] == [-1, -1, 0, 0]


def test_reads_and_chances_fade_with_each_reference_and_not_with_a_silence():
    lines = [
        Line((-50, -60, -70), "a", "dock"),
        Line((-50, NAN, NAN), "a", "dock", chances=(0, 3, 0)),
        Line(NOTHING, "a", chances=(2, 2, 5)),
        Line((-50, -60, -70), chances=(9, 9, 9)),
    ]
    network = taught(lines).network
    kept = 1 - 1 / (_SUPPORT_MEMORIES * network.settings.zone_memory)
    assert network.state.site.heard[:, 0] == pytest.approx(kept + np.array([1, 0, 0]))
    assert network.state.site.chances[:, 0] == pytest.approx(kept + np.array([1 + 2, 3 + 2, 0 + 5]))


def test_without_a_rack_each_observation_is_one_chance_for_every_antenna():
    lines = [Line((-50, -60, -70), "a", "dock"), *[Line((-50, NAN, -70), "a", "dock"), Line((-50, -60, -70))] * 3]
    rows, model = rows_of(lines), RuleBase().classifier
    model.test_then_train(rows.rss, rows.antennas, rows.label, rows.locations)
    plain, tagged = model._network.state.site, taught(lines).network.state.site
    assert (plain.heard.tolist(), plain.chances.tolist()) == (tagged.heard.tolist(), tagged.chances.tolist())
