"""What a reader measures: the radar equation with multipath, then drift, passers-by, noise and missed reads."""

import numpy as np

from . import geometry

_POWER_DBM = 30.0
_GAIN_DBI = 6.0
_BEAM_EXPONENT = 2.0  # gain falls as this power of the cosine: a beam 90 degrees wide
_LOSS_DB = 12.0  # cables and polarisation, both ways
_CROSS_SECTION_M2 = 1e-3
_WAVELENGTHS_M = 299_792_458 / np.linspace(920e6, 925e6, 3)  # the channels that the reader hops over

_REFLECTION = (0.15, 0.4)  # the range of a surface's amplitude coefficient
_WALL_DISTANCE_M = (0.3, 1.5)  # from the rack's back and sides

_DRIFT_PERIODS_S = np.array([97.0, 611.0, 3_413.0, 19_001.0, 86_400.0])
_DRIFT_DB = np.array([0.4, 0.5, 0.6, 0.6, 0.8])  # the standard deviation that each period adds

_PASSAGE_S = 5
_PASSAGE_CHANCE = 0.02
_PASSAGE_LOSS_DB = (3.0, 9.0)

_NOISE_DB = 2.0
_RESOLUTION_DB = 0.5
_SENSITIVITY_DBM = -80.0
_COLLISION_CHANCE = 0.1
ATTEMPTS = 2  # how often each antenna asks for each tag in a second


class Radio:
    """The surroundings of each of R racks: a floor and three walls that reflect, and a slow drift of its own."""

    def __init__(self, rng: np.random.Generator, racks: int, locations: int, antennas: int) -> None:
        self._antennas = geometry.antenna_positions(antennas)
        self._aim = geometry.antenna_aims(self._antennas)

        # The surfaces are the floor and the back, left and right walls. Each is a plane across one axis.
        back, left, right = rng.uniform(*_WALL_DISTANCE_M, (3, racks))
        self._axes = (2, 1, 0, 0)
        self._planes = np.stack([np.zeros(racks), geometry.DEPTH + back, -left - 0.25, geometry.WIDTH + right + 0.25])
        self._reflection = rng.uniform(*_REFLECTION, (4, racks)) * np.exp(2j * np.pi * rng.random((4, racks)))

        # Half of the drift's variance belongs to the antenna, and half to its path to one location.
        waves = 2 * len(_DRIFT_DB)
        drift = rng.normal(size=(waves, racks, 1, antennas)) + rng.normal(size=(waves, racks, locations, antennas))
        self._drift = (drift * np.tile(_DRIFT_DB, 2)[:, None, None, None] / np.sqrt(2)).astype(np.float32)

    def level(self, racks: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(n, A) dBm: the steady signal from tags at `points` (n, 3) in `racks` (n,), averaged over the channels."""
        field = self._ray(points)
        for axis, planes, reflection in zip(self._axes, self._planes, self._reflection, strict=True):
            images = points.copy()
            images[:, axis] = 2 * planes[racks] - points[:, axis]
            field += reflection[racks, None, None] * self._ray(images)
        # The reply returns along the same paths. With the direct ray alone, this is G^2 / R^4 of the radar equation.
        echo = np.abs(field) ** 4 * _WAVELENGTHS_M**2 * _CROSS_SECTION_M2 / (4 * np.pi) ** 3
        return (_POWER_DBM + 2 * _GAIN_DBI - _LOSS_DB + 10 * np.log10(echo).mean(axis=2)).astype(np.float32)

    def _ray(self, points: np.ndarray) -> np.ndarray:
        """(n, A, channels): the complex amplitude, one way, from each antenna straight to each point."""
        offsets = points[:, None] - self._antennas
        distance = np.linalg.norm(offsets, axis=2)
        cosine = ((offsets * self._aim).sum(axis=2) / distance).clip(0.1)
        amplitude = cosine ** (_BEAM_EXPONENT / 2) / distance
        return amplitude[..., None] * np.exp(-2j * np.pi * distance[..., None] / _WAVELENGTHS_M)

    def drift(self, seconds: np.ndarray) -> np.ndarray:
        """(T, R, M, A) dB."""
        angles = 2 * np.pi * seconds[:, None] / _DRIFT_PERIODS_S
        waves = np.hstack([np.sin(angles), np.cos(angles)]).astype(np.float32)
        return np.einsum("tw,wrma->trma", waves, self._drift)


def shadows(rng: np.random.Generator, seconds: int, racks: int, antennas: int) -> np.ndarray:
    """(T, R, 1, A) dB: what is lost, for a few seconds at a time, while someone stands before an antenna."""
    shape = (-(-seconds // _PASSAGE_S), racks, 1, antennas)
    loss = (rng.random(shape) < _PASSAGE_CHANCE) * rng.uniform(*_PASSAGE_LOSS_DB, shape)
    return loss.astype(np.float32).repeat(_PASSAGE_S, axis=0)[:seconds]


def measure(rng: np.random.Generator, level: np.ndarray) -> np.ndarray:
    """(ATTEMPTS, ..., A) dBm from `level` (..., A), with NaN for a missed read. Every tag is read at least once."""
    shape = (ATTEMPTS, *level.shape)
    rssi = np.round((level + _NOISE_DB * rng.standard_normal(shape, np.float32)) / _RESOLUTION_DB) * _RESOLUTION_DB
    heard = (rssi >= _SENSITIVITY_DBM) & (rng.random(shape, np.float32) >= _COLLISION_CHANCE)
    lost = np.nonzero(~heard.any(axis=0).any(axis=-1))
    retried = (0, *lost, level[lost].argmax(axis=-1))
    heard[retried] = True
    rssi[retried] = rssi[retried].clip(_SENSITIVITY_DBM)
    return np.where(heard, rssi, np.float32(np.nan))
