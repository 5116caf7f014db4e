"""One tag's place filter in plain NumPy, with a transition matrix where the kernel has loops."""

from dataclasses import dataclass, field

import numpy as np

from rackloc.locator.tracking import parameters as p
from rackloc.locator.tracking.place_filter import _LEAST, GAIN_PRIOR
from rackloc.locator.tracking.places import misfit_of
from rackloc.locator.tracking.rows import HEARD, LOST, MISSED
from rackloc.model.network.default.tagged import ELSEWHERE, GAINS, MISFIT_UNIT

NO_ANSWER, UNKNOWN = "no answer", "unknown"
COLUMNS = ("belief", "chance", "expected", "recent", "misfit")


@dataclass
class Hold:
    knows: set = field(default_factory=set)
    is_firm: bool = False
    breadth: int = 0
    idle: float = 0
    signal: float = 0
    rows: int = 0


class Oracle:
    """Row 0 of each of `COLUMNS` is about elsewhere, and row 1 + k about `names[k]`. It never sees a departure."""

    def __init__(self, settings):
        self.settings, self.names, self.holds = settings, [], {}
        self.belief, self.chance = GAIN_PRIOR[None].copy(), np.ones(1)
        self.expected, self.recent, self.misfit = np.zeros((3, 1))
        self.location, self.doubted, self.rack, self.confidence = NO_ANSWER, None, None, 0
        self.age = self.lead = self.flaps = self.drift = self.noise = self.signal = 0
        self.hearings = self.due = self.mean_misfit = self.reads = self.recent_reads = 0

    def take(self, parts):
        """One instant: an `Evidence` of one row from each of some racks."""
        heard, missed, lost = ([e for e in parts if e.rows["kind"][0] == kind] for kind in (HEARD, MISSED, LOST))
        for part in heard:
            self._hear(part, part.rows[0])
        if heard or missed:
            self._filter(heard, missed)
        for part in lost:
            del self.holds[part.rack]
            known = {self.location}.union(*(hold.knows for hold in self.holds.values()))
            self._keep([name for name in self.names if name in known])

    def _row(self, name):
        return 1 + self.names.index(name) if name in self.names else ELSEWHERE

    def _keep(self, names):
        """A new location begins as a copy of elsewhere."""
        rows, self.names = [ELSEWHERE, *map(self._row, names)], names
        for column in COLUMNS:
            setattr(self, column, getattr(self, column)[rows])

    def _hear(self, part, row):
        hold = self.holds.setdefault(part.rack, Hold())
        hold.knows |= set(part.locations)
        self._keep(list(dict.fromkeys(self.names + part.locations)))
        is_loud = not row["faint"] and row["signal"] > self.signal - p.HANDOVER_DB
        if is_loud and not hold.is_firm and self.age > p.LEVEL_MEMORY:
            self.drift = max(self.drift, (2 * self.settings.moving_db) ** 2)
        hold.is_firm |= not row["faint"]
        hold.breadth, hold.idle, hold.rows = int(row["breadth"]), 0, hold.rows + 1
        hold.signal += (row["signal"] - hold.signal) / min(hold.rows, p.LEVEL_MEMORY)

    def _filter(self, heard, missed):
        if firm := {rack: hold.signal - hold.idle**2 for rack, hold in self.holds.items() if hold.is_firm}:
            self.rack = max(firm, key=firm.get)
            self.signal = self.holds[self.rack].signal
        breadth = max(sum(hold.breadth for hold in self.holds.values() if hold.idle < p.IDLE_ROUNDS), 1)
        rounds = self._count_rounds([part.rows[0] for part in heard], breadth)
        for part in missed:
            self.holds[part.rack].idle += 1
        weighed = sum(float(part.rows["weighed"][0]) for part in heard)
        expected = hearing = misfits = 0
        for part in heard + missed:
            columns = [1 + part.locations.index(name) if name in part.locations else ELSEWHERE for name in self.names]
            fits = part.fits[0, [ELSEWHERE, *columns]]
            expected, hearing = expected + fits["expected"].astype(float), hearing + fits["hearing"].astype(float)
            misfits = misfits + part.rows["misfit"][0] + MISFIT_UNIT * fits["misfits"]
        gains = self._normalise()
        hearing = p.HEARING_WEIGHT * hearing + self._silence(expected, weighed, rounds)
        self._predict(gains, rounds)
        self._update(gains, hearing, misfits, rounds)
        self._follow_misfit(weighed, rounds)
        can_decide = any(part.rows["weighed"][0] and self.holds[part.rack].is_firm for part in heard)
        if self.location == NO_ANSWER:
            can_decide = self.reads and self.rack and (missed or max(breadth, self.age) >= p.FIRST_ANSWER)
        elif missed and self.location != UNKNOWN and self.location not in self.holds[self.rack].knows:
            can_decide, rounds = True, rounds + sum(self.holds[part.rack].breadth for part in missed) / breadth
        if can_decide:
            self._decide(rounds)
            sure = np.sqrt(self.chance[self._row(self.location)]) / max(self.mean_misfit / p.USUAL_MISFIT, 1)
            sure = np.interp(sure, [0, 1], [p.LEAST_CONFIDENCE, p.MOST_CONFIDENCE])
            self.confidence = np.nan if self.location == UNKNOWN else sure

    def _count_rounds(self, rows, breadth):
        repeats = [int(row["repeats"]) for row in rows]
        if sum(repeats):
            share = min(sum(repeats) / breadth, 1)
            drift, noise = (np.average([row[name] for row in rows], weights=repeats) for name in ("drift", "noise"))
            self.drift += share * (share * drift - self.drift)
            self.noise += share * (noise - self.noise) / min(self.age + 1, p.LEVEL_MEMORY)
        rounds = sum(int(row["heard"]) for row in rows) / breadth if self.age or sum(repeats) else 0
        self.age += rounds
        for hold in self.holds.values():
            hold.idle += rounds
        return rounds

    def _normalise(self):
        """Returns the belief in each gain. Elsewhere is never likelier than the likeliest location."""
        self.chance = np.clip(self.chance / self.chance[1:].sum(), _LEAST, 1)
        self.belief = np.maximum(self.belief / self.belief[1:].sum(), _LEAST)
        self.belief[ELSEWHERE] = np.minimum(self.belief[ELSEWHERE], self.belief[1:].max(axis=0))
        return self.belief[1:].sum(axis=0)

    def _silence(self, expected, heard, rounds):
        """The log of a negative binomial, without the terms that all locations share."""
        kept, expected, heard = np.exp(-rounds / p.RATE_MEMORY), p.HEARING_WEIGHT * expected, p.HEARING_WEIGHT * heard
        self.hearings = kept * self.hearings + heard
        self.due = kept * self.due + expected[1:] @ self.belief[1:].sum(axis=1)
        self.expected = kept * self.expected + expected
        overall, own = ((self.hearings + p.RATE_PRIOR) / (each + p.RATE_PRIOR) for each in (self.due, self.expected))
        rate = overall**0.75 * own**0.25
        return heard * np.log(rate) - (p.BURSTS + heard) * np.log(1 + rate * expected / p.BURSTS)

    def _moving(self):
        half = max(self.settings.moving_db**2, p.NOISE_SHARE * self.noise)
        return 1 if self.location == UNKNOWN else self.drift**2 / (self.drift**2 + half**2)

    def _predict(self, gains, rounds):
        moving = self._moving()
        stays = np.exp(-rounds * (moving / self.settings.moving_memory + p.UNSEEN_MOVES))
        turned = p.GAIN_CHANGE * min(rounds, 1)
        self.belief = stays * self.belief + (1 - stays) * gains / len(self.names)
        self.belief = self.belief @ ((1 - turned) * np.eye(GAINS) + turned * GAIN_PRIOR)
        if self.location in self.names:
            firmness = np.sqrt(self.settings.resting_memory) * min(self.age / p.YOUNG, 1) * (1 - moving) ** 3
            self.belief[self._row(self.location)] *= np.exp(min(rounds * p.REST_BONUS * firmness, p.MOST_EVIDENCE))
        remembered = np.exp(-rounds * p.FORGETTING)
        self.chance = remembered * self.chance + (1 - remembered) / len(self.names)

    def _update(self, gains, hearing, misfits, rounds):
        fits, kept = hearing[:, None] - p.SIGNAL_WEIGHT * misfits, np.exp(-rounds / p.RECENT_MEMORY)
        factors = np.exp(np.clip(fits - fits[1:].max(), -p.MOST_EVIDENCE, p.MOST_EVIDENCE))
        self.belief, self.chance = self.belief * factors, self.chance * (factors @ gains)
        self.recent = kept * self.recent + np.log(factors @ gains)
        self.misfit = kept * self.misfit + (misfits - np.log(gains / gains.max())).min(axis=1)
        self._normalise()

    def _follow_misfit(self, weighed, rounds):
        self.recent_reads = np.exp(-rounds / p.RECENT_MEMORY) * self.recent_reads + weighed
        if weighed:
            past = np.exp(-rounds / p.MISFIT_MEMORY) * self.reads
            latest = min(self.misfit[1:].min() / self.recent_reads, 2 * p.UNKNOWN_MISFIT)
            self.mean_misfit = np.average([self.mean_misfit, latest], weights=[past, weighed])
            self.reads = past + weighed

    def _decide(self, rounds):
        limit = misfit_of(np.array(self.settings.unknown_above)) - p.TYPICAL_MISFIT
        excess = (self.mean_misfit - p.TYPICAL_MISFIT) * np.sqrt(max(self.recent_reads / p.RECENT_MEMORY, 1)) / limit
        if excess > (p.KNOWN_AGAIN if self.location == UNKNOWN else p.WARY if self.location == self.doubted else 1):
            self.doubted = self.doubted if self.location == UNKNOWN else self.location
            self.location = UNKNOWN
            return
        there, held = self.belief.sum(axis=1), self._row(self.location)
        best, resting = 1 + there[1:].argmax(), (1 - self._moving()) ** 3
        self.flaps /= np.exp(rounds * self._moving() ** 2)
        if held and best != held:
            caution = p.CAUTION * p.SIGNAL_WEIGHT * (self.mean_misfit - p.USUAL_MISFIT) * self.recent_reads
            is_clear = caution <= 0 or self.recent[best] - self.recent[held] > caution * min(self.age / p.YOUNG, 1)
            self.lead = self.lead + rounds * (there[best] - there[held]) if is_clear else 0
            beyond = max(self.lead - resting * p.FLAP_ROUNDS * max(self.flaps - 1, 0), 0)
            if beyond / (1 + beyond) <= self.settings.margin:
                return
            self.flaps = min(self.flaps + resting, self.settings.resting_memory)
        self.location, self.lead = self.names[best - 1], 0
        self.doubted = self.doubted if self.doubted == self.location else None
