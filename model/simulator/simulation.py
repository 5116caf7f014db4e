"""A simulated site, written out as reads or as observations."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...schemas.clock import MICROSECONDS
from ...schemas.errors import InputError
from ...schemas.tables import TIME
from ...schemas.values.times import since_epoch
from . import geometry, radio
from .assets import AWAY, Assets
from .register import register

_CELLS_PER_CHUNK = 150_000  # tags x antennas x seconds


class _Chunk(NamedTuple):
    """T seconds of R racks, each with N tags (its assets, then its references) and A antennas."""

    time: np.ndarray  # (T,) microseconds
    place: np.ndarray  # (T, R, N) a location, or AWAY
    rssi: np.ndarray  # (ATTEMPTS, T, R, N, A) dBm, NaN if missed


class _Names(NamedTuple):
    racks: pa.Array
    tags: pa.Array  # rack by rack
    antennas: pa.Array
    locations: pa.Array


@dataclass(frozen=True)
class Simulation:
    """The same fields give the same log, and a longer log begins with the shorter one.

    Each rack has one reader of the same name, and a reference tag in each location. Every tag in a rack is observed
    once a second. The defaults have the shape of the paper's log.

    >>> simulation = Simulation(observations=12, assets=2)
    >>> next(simulation.tables()).column_names
    ['time', 'rack', 'tag', 'location', 'truth', 'rss_1', 'rss_2', 'rss_3']
    >>> simulation.references()["ref-1-1"]
    'shelf1-slot1'
    """

    observations: int = 283_100  # over all racks and tags
    racks: int = 1
    seed: int = 0
    reads: bool = False  # write the reads behind those observations instead
    assets: int = 0  # for each rack
    locations: int = 4
    antennas: int = 3
    dwell: float = 180.0  # an asset's mean stay, in seconds
    start: datetime = datetime(2025, 1, 6, 6, tzinfo=UTC)  # taken down to a whole second; UTC if it has no zone
    step_at: float | None = None  # seconds after the start at which one antenna of each rack changes for good
    step_db: float = -8.0
    step_antenna: int = 1  # counted from 1, as antennas are named

    def __post_init__(self) -> None:
        ranges = {
            "observations": (1, math.inf),
            "racks": (1, 100_000),
            "seed": (0, math.inf),
            "assets": (0, 10_000),
            "locations": (1, geometry.SHELVES * geometry.SLOTS),
            "antennas": (1, 64),
            "dwell": (1, 1e9),
            "step_at": (0, math.inf),
            "step_db": (-40, 20),
            "step_antenna": (1, self.antennas),
        }
        for name, (least, most) in ranges.items():
            value = getattr(self, name)
            if value is not None and not least <= value <= most:
                allowed = f"at least {least:,}" if most == math.inf else f"from {least:,} to {most:,.0f}"
                raise InputError(f"{name} must be {allowed}, not {value}")
        if self._cells_per_second > 20_000_000:
            raise InputError("racks x (locations + assets) x antennas must be at most 20,000,000")

    @property
    def _cells_per_second(self) -> int:
        return self.racks * (self.assets + self.locations) * self.antennas

    def references(self) -> dict[str, str]:
        """Each reference tag's location."""
        locations, _ = geometry.spread_slots(self.locations)
        return {
            f"ref-{rack}-{number}": location
            for rack in _numbers(self.racks)
            for number, location in zip(_numbers(self.locations), locations, strict=True)
        }

    def register(self) -> list[dict[str, str]]:
        """The rows of a register of the assets. The locations are their homes in turn, though they do not seek them."""
        tags = [f"asset-{rack}-{number}" for rack in _numbers(self.racks) for number in _numbers(self.assets)]
        return register(tags, itertools.cycle(geometry.spread_slots(self.locations)[0]))

    def tables(self) -> Iterator[pa.Table]:
        """The log in time order, a bounded chunk at a time. `truth` is always filled, and `location` for references."""
        names, remaining = self._names(), self.observations
        for chunk in self._chunks():
            present = chunk.place != AWAY
            present &= present.cumsum().reshape(present.shape) <= remaining
            yield (self._reads if self.reads else self._observations)(chunk, present, names)
            remaining -= int(present.sum())
            if not remaining:
                return

    def _names(self) -> _Names:
        kinds = [("asset", number) for number in _numbers(self.assets)]
        kinds += [("ref", number) for number in _numbers(self.locations)]
        racks = _numbers(self.racks)
        return _Names(
            racks=pa.array([f"rack-{rack}" for rack in racks]),
            tags=pa.array([f"{kind}-{rack}-{number}" for rack in racks for kind, number in kinds]),
            antennas=pa.array([str(number + 1) for number in range(self.antennas)]),
            locations=pa.array(geometry.spread_slots(self.locations)[0]),
        )

    def _chunks(self) -> Iterator[_Chunk]:
        site_rng, asset_rng, noise_rng = np.random.default_rng(self.seed).spawn(3)
        _, slots = geometry.spread_slots(self.locations)
        air = radio.Radio(site_rng, self.racks, self.locations, self.antennas)
        assets = Assets(asset_rng, air, slots, self.racks, self.assets, self.dwell)
        fixed = air.level(np.arange(self.racks).repeat(self.locations), np.tile(slots, (self.racks, 1)))
        fixed = fixed.reshape(self.racks, self.locations, self.antennas)
        epoch = since_epoch(self.start) // MICROSECONDS

        span = max(1, _CELLS_PER_CHUNK // self._cells_per_second)
        moment, rack = np.arange(span)[:, None, None], np.arange(self.racks)[:, None]
        homes = np.broadcast_to(np.arange(self.locations), (span, self.racks, self.locations))
        for first in itertools.count(0, span):
            seconds = np.arange(first, first + span)
            drift = air.drift(seconds)
            place, moving = assets.advance(first, span)
            place = place.reshape(span, self.racks, self.assets)
            moving = moving.reshape(*place.shape, self.antennas) + drift[moment, rack, place]
            level = np.concatenate([moving, fixed + drift], axis=2)
            level -= radio.shadows(noise_rng, span, self.racks, self.antennas)
            if self.step_at is not None:
                level[seconds >= self.step_at, :, :, self.step_antenna - 1] += self.step_db
            place = np.concatenate([place, homes], axis=2)
            yield _Chunk((epoch + seconds) * MICROSECONDS, place, radio.measure(noise_rng, level))

    def _observations(self, chunk: _Chunk, present: np.ndarray, names: _Names) -> pa.Table:
        second, rack, tag = np.nonzero(present)
        heard = ~np.isnan(chunk.rssi)
        count = heard.sum(axis=0, dtype=np.float32)[present]
        mean = np.where(heard, chunk.rssi, np.float32(0)).sum(axis=0)[present] / count.clip(1)
        columns = {
            "time": pa.array(chunk.time[second], TIME),
            "rack": names.racks.take(rack),
            "tag": names.tags.take(rack * present.shape[2] + tag),
            **self._labels(tag, chunk.place[present], names),
        }
        for index, antenna in enumerate(names.antennas.to_pylist()):
            columns[f"rss_{antenna}"] = pa.array(mean[:, index], mask=count[:, index] == 0)
        return pa.table(columns)

    def _reads(self, chunk: _Chunk, present: np.ndarray, names: _Names) -> pa.Table:
        # Within each second, a reader goes round its antennas, and each antenna asks for one tag after another.
        heard = (~np.isnan(chunk.rssi) & present[..., None]).transpose(1, 0, 4, 3, 2)
        second, attempt, antenna, tag, rack = np.nonzero(heard)
        tags = present.shape[2]
        slot = (attempt * self.antennas + antenna) * tags + tag
        delay = slot * MICROSECONDS // (radio.ATTEMPTS * self.antennas * tags)
        return pa.table(
            {
                "time": pa.array(chunk.time[second] + delay, TIME),
                "reader": names.racks.take(rack),
                "antenna": names.antennas.take(antenna),
                "tag": names.tags.take(rack * tags + tag),
                "rssi": pa.array(chunk.rssi[attempt, second, rack, tag, antenna]),
                **self._labels(tag, chunk.place[second, rack, tag], names),
            }
        )

    def _labels(self, tag: np.ndarray, place: np.ndarray, names: _Names) -> dict[str, pa.Array]:
        return {
            "location": names.locations.take(pa.array(place, mask=tag < self.assets)),
            "truth": names.locations.take(place),
        }


def _numbers(count: int) -> list[str]:
    """1 to `count`, padded so that they sort as text."""
    return [str(number + 1).zfill(len(str(count))) for number in range(count)]
