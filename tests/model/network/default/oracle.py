"""The default profile in plain NumPy and double precision, written from docs/reference/model.md.

It shares no code with the kernel. Antennas and locations are fixed in number, and each is unknown until first seen.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

GRADES = np.array([0.55, 1.65])
UNKNOWN = 1e6


def kalman_gain(variance, memory):
    predicted = variance + memory**-2.0
    return predicted / (predicted + 1)


@dataclass(eq=False)
class Rule:
    location: int
    centre: np.ndarray
    width: np.ndarray
    hearing: np.ndarray
    centre_variance: np.ndarray
    hearing_variance: np.ndarray
    support: float = 0.0

    def chance(self):
        variance = np.maximum(self.hearing_variance, 1e-4)
        return (self.hearing + variance) / (1 + 2 * variance)

    def shape(self, settings):
        """The slope, and the lower and upper jump positions (2, I, G)."""
        mean = np.average([*self.width, settings.zone_width], weights=[*self.hearing, 1e-3])
        upper = np.outer(np.minimum(self.width, 4 * mean), GRADES)
        return 2.5 / mean, np.array([settings.footprint * upper, upper])

    def pull(self, x, heard, settings):
        """The tag's own gain, over its variance."""
        chance = self.chance()[heard]
        return chance @ (x - self.centre)[heard] / (chance.sum() * settings.tag_spread**2 + 7**2)

    def difference(self, x, heard, settings):
        return x - self.centre - self.pull(x, heard, settings) * settings.tag_spread**2

    def log_firing(self, x, live, settings):
        """Lower and upper (2,)."""
        heard = live & ~np.isnan(x)
        slope, jumps = self.shape(settings)
        membership = expit(slope * (jumps - np.abs(self.difference(x, heard, settings))[:, None])).mean(axis=2)
        area = (2 * np.logaddexp(0, slope * jumps) / slope).mean(axis=2)
        factors = np.where(heard, self.chance() * (membership / area + settings.membership_floor), 1 - self.chance())
        return np.log(factors[:, live]).sum(axis=1) - (self.pull(x, heard, settings) * settings.tag_spread) ** 2 / 2

    def misfit(self, x, live, settings):
        heard, log_odds = live & ~np.isnan(x), np.log(self.chance() / (1 - self.chance()))
        widths = np.minimum(np.abs(self.difference(x, heard, settings)) / np.maximum(self.width, 3), 10)
        missed = live & ~heard & (log_odds > 0)
        squares = [*(widths**2 + 2 * np.maximum(-log_odds, 0))[heard], *np.minimum(2 * log_odds, 7)[missed]]
        return np.sqrt(np.mean(squares)) if squares else 0.0

    def update(self, x, live, first_width, memory):
        for i in np.flatnonzero(live):
            self.hearing_variance[i] = gain = kalman_gain(self.hearing_variance[i], memory)
            self.hearing[i] += gain * (1 - np.isnan(x[i]) - self.hearing[i])
            if self.centre_variance[i] == UNKNOWN:
                if not np.isnan(x[i]):
                    self.centre[i], self.width[i], self.centre_variance[i] = x[i], first_width, 1
            elif np.isnan(x[i]):
                self.centre_variance[i] = min(self.centre_variance[i] * (1 + 1 / memory), 1)
            else:
                self.centre_variance[i] = gain = kalman_gain(self.centre_variance[i], memory)
                innovation = np.clip(x[i] - self.centre[i], -30, 30)
                self.centre[i] += gain * innovation
                target = 0.7 * abs(innovation) * np.sqrt((1 - gain) * np.pi / 2) + 0.3 * first_width
                self.width[i] += (target - self.width[i]) / (1 / gain + 4)

    def separation(self, other):
        apart = np.abs(self.centre - other.centre) / ((self.width + other.width) / 2)
        return np.max([np.minimum(self.hearing, other.hearing) * apart, 2 * np.abs(self.hearing - other.hearing)])

    def absorb(self, other):
        share = other.support / (self.support + other.support)
        self.support += other.support
        self.hearing += share * (other.hearing - self.hearing)
        heard_share = np.minimum(share * other.hearing / (self.hearing + 1e-6), 1)
        self.centre += heard_share * (other.centre - self.centre)
        self.width += heard_share * (other.width - self.width)
        self.centre_variance = np.minimum(self.centre_variance, other.centre_variance)
        self.hearing_variance = np.minimum(self.hearing_variance, other.hearing_variance)


@dataclass
class Sharpness:
    value: float
    least: float
    most: float
    information: float = 0.0

    def update(self, scores, probabilities, right):
        """`scores` and `probabilities` are (2, known locations), and `right` is the true one's column."""
        mean = (probabilities * scores).sum(axis=1, keepdims=True)
        self.information += (probabilities * (scores - mean) ** 2).sum(axis=1).mean() - self.information / 500
        step = np.clip((scores - mean)[:, right].mean(), -5, 5) / (self.information + 30)
        self.value = np.clip(self.value + step, self.least, self.most)


class Oracle:
    def __init__(self, settings, antennas, locations):
        self.settings, self.zones, self.spots = settings, {}, []
        self.learned = self.misfit_mean = self.misfit_variance = 0
        self.readings, self.mean, self.missed = np.zeros((3, antennas))
        self.references, self.last, self.mistakes = np.zeros((3, locations))
        self.trend = np.zeros((locations, antennas))
        self.covariance = np.zeros((2 * antennas, 2 * antennas))
        self.weights, self.intercepts = np.zeros((locations, 2 * antennas)), np.zeros(locations)
        self.zone_sharpness, self.output_sharpness = Sharpness(0.5, 0.1, 1), Sharpness(1, 0.5, 2)

    @property
    def live(self):
        return (self.readings > 0) & (self.missed < (self.settings.dead_after or np.inf))

    @property
    def rules(self):
        return [*self.zones.values(), *self.spots]

    def features(self, rss, hearing):
        return np.tile(self.live * hearing, 2) * np.r_[np.nan_to_num(rss - self.mean).clip(-40, 40), np.ones(len(rss))]

    def predict(self, x):
        """The lower and upper outputs (2, M), and novelty. What learning needs is kept."""
        self.known = known = sorted(self.zones)
        self.firing = {rule: rule.log_firing(x, self.live, self.settings) for rule in self.rules}
        zone_firing = np.transpose([self.firing[self.zones[m]] for m in known])
        consequents = self.weights @ self.features(x, ~np.isnan(x)) + self.intercepts
        self.zone_scores = zone_firing + self.settings.linear_weight * consequents[known]
        self.output = self.zone_vote = softmax(self.zone_sharpness.value * self.zone_scores, axis=1)
        if self.spots:
            self.blend(logsumexp(zone_firing, axis=1, keepdims=True))
        self.predicted = known[self.output.mean(axis=0).argmax()]
        self.misfit = self.zones[self.predicted].misfit(x, self.live, self.settings)
        odds = 9 * (self.misfit / max(self.misfit_mean + 3.5 * np.sqrt(self.misfit_variance), 2)) ** 4
        outputs = np.zeros((2, len(self.references)))
        outputs[:, known] = self.output
        return outputs, odds / (1 + odds)

    def blend(self, zone_total):
        shares = [rule.support / (self.zones[rule.location].support + 1) for rule in self.spots]
        weighted = np.transpose([self.firing[rule] for rule in self.spots]) + np.log(shares)
        spot_vote = softmax(weighted, axis=1) @ np.equal.outer([rule.location for rule in self.spots], self.known)
        familiar = expit(logsumexp(weighted, axis=1, keepdims=True) - zone_total + np.log(self.settings.spot_odds))
        mixed = np.log(familiar * spot_vote + (1 - familiar) * self.zone_vote + 1e-12)
        self.output_scores = familiar * mixed
        self.output = softmax((1 + familiar * (self.output_sharpness.value - 1)) * mixed, axis=1)

    def learn(self, x, label):
        """Call `predict(x)` first, unless there are no rules yet."""
        if np.isnan(x).all():
            return
        self.learned += 1
        if label in self.zones:
            self.calibrate(self.known.index(label))
        else:
            self.make_room()
            ones = np.ones(len(x))
            self.zones[label] = Rule(label, self.mean.copy(), 8 * ones, 0 * ones, UNKNOWN * ones, UNKNOWN * ones)
        self.references[label] += 1
        self.last[label] = self.learned
        zone, was_live = self.zones[label], self.live
        heard = was_live & ~np.isnan(x)
        offsets = {rule: rule.pull(x, heard, self.settings) * self.settings.tag_spread**2 for rule in self.spots}
        self.watch_antennas(x, zone)
        zone.update(x, self.live, self.settings.zone_width, self.settings.zone_memory)
        residual = self.features(x, ~np.isnan(x)) - self.features(zone.centre, zone.hearing)
        self.covariance += (np.outer(residual, residual) - self.covariance) / min(self.learned + 1, 500)
        self.evolve(x, zone, offsets)
        if self.learned % 32 == 0 and self.settings.step_threshold:
            self.follow_steps()
        if self.learned % 32 == 0 or (was_live != self.live).any() or self.references[label] <= 16:
            self.solve_consequents()

    def calibrate(self, right):
        gain, deviation = 1 / min(self.learned, 500), self.misfit - self.misfit_mean
        self.misfit_mean += gain * deviation
        self.misfit_variance += gain * (deviation**2 - self.misfit_variance)
        if self.settings.calibrate:
            self.zone_sharpness.update(self.zone_scores, self.zone_vote, right)
            if self.spots:
                self.output_sharpness.update(self.output_scores, self.output, right)

    def watch_antennas(self, x, zone):
        heard = ~np.isnan(x)
        for rule in self.rules:
            rule.centre = np.where(heard & (self.readings == 0), x, rule.centre)
        expected = self.live * zone.hearing * np.maximum(1 - zone.hearing_variance, 0)
        self.missed = np.where(heard, 0, self.missed + expected)
        self.readings += heard
        self.mean[heard] += (x - self.mean)[heard] / np.minimum(self.readings[heard], 500)
        trend, sure = self.trend[zone.location], heard & (zone.centre_variance < 1 / 16)
        trend[sure] += ((x - zone.centre).clip(-15, 15) - trend)[sure] / 16

    def follow_steps(self):
        for i in np.flatnonzero(self.live):
            active = self.learned - self.last < 32 * len(self.zones)
            voters = [m for m, zone in self.zones.items() if active[m] and zone.hearing[i] > 0.5]
            trends = self.trend[voters, i]
            agreeing = max((trends[sign * trends > self.settings.step_threshold] for sign in (1, -1)), key=len)
            if len(agreeing) >= max(2, 0.75 * len(voters)):
                self.mean[i] += agreeing.mean()
                for rule in self.rules:
                    rule.centre[i] += agreeing.mean()
                self.trend[:, i] = 0
                self.trend[voters, i] = trends - agreeing.mean()

    def solve_consequents(self):
        tried = np.all([zone.hearing_variance != UNKNOWN for zone in self.zones.values()], axis=0)
        used = np.tile(self.live & tried, 2)
        ridge = np.repeat([1 + 32 / self.learned, 0.05 + 2 / self.learned], len(self.live))
        for m, zone in self.zones.items():
            mean = used * self.features(zone.centre, zone.hearing)
            self.weights[m] = np.linalg.solve(self.covariance * np.outer(used, used) + np.diag(ridge), mean)
            self.intercepts[m] = -mean @ self.weights[m] / 2

    def evolve(self, x, zone, offsets):
        settings, own = self.settings, [rule for rule in self.spots if rule.location == zone.location]
        for rule in (zone, *own):
            rule.support *= 1 - 1 / (2.5 * settings.zone_memory)
        zone.support += 1
        ranked = sorted(own, key=lambda rule: -self.firing[rule].sum())
        if not own or self.needs_rule(x - offsets[ranked[0]], ranked[0]):
            self.add_spot(x, zone)
            return
        winner, weakest = ranked[0], min(own, key=lambda rule: rule.support)
        winner.update(x, self.live, settings.spot_width, settings.spot_memory)
        winner.support += 1
        if len(ranked) > 1 and winner.separation(ranked[1]) < settings.merge_distance:
            winner.absorb(ranked[1])
            self.remove(ranked[1])
        elif weakest.support < max(settings.prune_support, 1e-9):
            self.remove(weakest)

    def needs_rule(self, x, winner):
        distance = np.sqrt(np.nanmean(((x - winner.centre) / winner.width) ** 2))
        self.mistakes[winner.location] += self.predicted != winner.location and distance > 1
        too_far = distance > (self.settings.grow_distance or np.inf)
        return too_far or self.mistakes[winner.location] >= (self.settings.grow_mistakes or np.inf)

    def add_spot(self, x, zone):
        self.mistakes[zone.location] = 0
        if self.make_room():
            rule = copy.deepcopy(zone)
            rule.support = 1.0
            rule.centre_variance[:] = rule.hearing_variance[:] = UNKNOWN
            rule.update(x, self.live, self.settings.spot_width, self.settings.spot_memory)
            self.spots.append(rule)

    def make_room(self):
        if self.spots and len(self.rules) >= self.settings.max_rules:
            self.remove(min(self.spots, key=lambda rule: rule.support))
        return len(self.rules) < self.settings.max_rules

    def remove(self, rule):
        """The last rule takes its place, which decides later ties as the kernel does."""
        self.spots[self.spots.index(rule)] = self.spots[-1]
        self.spots.pop()
