"""What happens to an antenna happens to every location: it joins, dies, comes back, or steps up or down."""

from .arithmetic import HALF, ONE, ZERO, clip, compiled, f32
from .state import Record, Rules, Signal, Site

_MEAN_MEMORY = 500  # readings
_TREND_GAIN = f32(1 / 16)
_LARGEST_STEP = f32(15)  # dB, as one observation sees it
_RECENT = 32  # a location has a say on a step for this many references per location after its latest
_MAJORITY = 0.75


@compiled
def is_live(antenna: Record, settings: Record) -> bool:
    return antenna.readings > 0 and not 0 < settings.dead_after <= antenna.missed


@compiled
def watch(rules: Rules, site: Site, signal: Signal, settings: Record, location: int) -> bool:
    """Note what each antenna made of a reference. Returns whether one of them joined, died or came back."""
    changed = False
    for i in range(len(signal.rss)):
        antenna, rss = site.antennas[i], signal.rss[i]
        if rss == rss:
            if antenna.readings == 0:
                for j in range(len(site.locations) + site.totals[0].spots):
                    rules.centre[i, j] = rss
            antenna.readings += 1
            antenna.mean += (rss - antenna.mean) / f32(min(antenna.readings, _MEAN_MEMORY))
            antenna.missed = ZERO
            if rules.centre_variance[i, location] < _TREND_GAIN:
                residual = clip(rss - rules.centre[i, location], -_LARGEST_STEP, _LARGEST_STEP)
                site.trend[i, location] += _TREND_GAIN * (residual - site.trend[i, location])
        elif signal.live[i]:
            # A rule that has hardly been tried on this antenna expects nothing of it.
            antenna.missed += rules.hearing[i, location] * max(ONE - rules.hearing_variance[i, location], ZERO)
        live = is_live(antenna, settings)
        changed |= live != signal.live[i]
        signal.live[i] = live
    return changed


@compiled
def _has_say(rules: Rules, site: Site, i: int, m: int) -> bool:
    totals = site.totals[0]
    return rules.hearing[i, m] > HALF and totals.references - site.locations[m].last < _RECENT * totals.zones


@compiled
def _agreed_step(rules: Rules, site: Site, threshold: float, i: int) -> float:
    """The mean trend on antenna i of the locations that agree on a step, or 0 unless most of them, and two, do."""
    voters = rising = falling = 0
    rise = fall = ZERO
    for m in range(len(site.locations)):
        if _has_say(rules, site, i, m):
            voters += 1
            if site.trend[i, m] > threshold:
                rising, rise = rising + 1, rise + site.trend[i, m]
            elif site.trend[i, m] < -threshold:
                falling, fall = falling + 1, fall + site.trend[i, m]
    if max(rising, falling) < max(2.0, _MAJORITY * voters):
        return ZERO
    return rise / f32(rising) if rising > falling else fall / f32(falling)


@compiled
def follow_steps(rules: Rules, site: Site, signal: Signal, settings: Record) -> None:
    """Move all rules, those of silent locations too, by each step that the active locations agree on."""
    for i in range(len(site.antennas)):
        step = _agreed_step(rules, site, settings.step_threshold, i) if signal.live[i] else ZERO
        if step != ZERO:
            site.antennas[i].mean += step
            for j in range(len(site.locations) + site.totals[0].spots):
                rules.centre[i, j] += step
            for m in range(len(site.locations)):
                site.trend[i, m] = site.trend[i, m] - step if _has_say(rules, site, i, m) else ZERO
