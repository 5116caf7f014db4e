"""The network's arrays. I counts the antennas, M the locations, and C the columns kept for rules.

Column m < M is the zone rule of location m. The spot rules follow, with no gaps. Rules lie along the last axis so that
the loops over them are vectorised.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ....schemas.settings.default import DefaultSettings

Record = Any  # one element of a structured array, whose fields compiled code reads as attributes

LOWER, UPPER = 0, 1
UNKNOWN = np.float32(1e6)  # the Kalman variance of something never measured
UNKNOWN_WIDTH = np.float32(8)  # dB, for an antenna that a rule has never heard
LANES = 16  # the most columns that a processor takes in one instruction


def _padded(size: int, **fields: str) -> np.dtype:
    """Snapshots keep these records at `size` bytes, whose last few are unused."""
    return np.dtype({"names": list(fields), "formats": list(fields.values()), "itemsize": size})


SETTINGS = np.dtype([(name, "<f4") for name in DefaultSettings.model_fields if name != "profile"])
SITE = _padded(
    36,
    references="<i8",  # observations learned
    zones="<i4",  # live rules of each kind
    spots="<i4",
    misfit="<f4",  # the mean and variance of the references' misfit
    misfit_variance="<f4",
)
ANTENNA = np.dtype(
    [
        ("readings", "<i8"),  # references that it has heard
        ("mean", "<f4"),  # dBm
        ("missed", "<f4"),  # references that it should have heard since the last that it did
    ]
)
LOCATION = _padded(
    24,
    references="<i8",
    last="<i8",  # the site's count of references at this location's latest
    mistakes="<i4",  # since it last gained a rule
)
SHARPNESS = np.dtype([("value", "<f4"), ("information", "<f4")])


class Rules(NamedTuple):
    """What is learned. Variances are those of Kalman filters, in units of the measurement noise."""

    centre: np.ndarray  # (I, C) dBm
    centre_variance: np.ndarray  # (I, C)
    width: np.ndarray  # (I, C) dB
    hearing: np.ndarray  # (I, C) the share of the rule's observations that the antenna heard
    hearing_variance: np.ndarray  # (I, C)
    location: np.ndarray  # (C,) int32
    support: np.ndarray  # (C,) observations won, fading with each reference of the same location


class Shapes(NamedTuple):
    """The memberships in the form that is quickest to evaluate. They follow from `Rules`, and are not stored."""

    slope: np.ndarray  # (C,) per dB
    chance: np.ndarray  # (I, C) that the antenna hears
    jump: np.ndarray  # (2, I, C) exp(-slope * the first jump position), lower and upper
    height: np.ndarray  # (2, I, C) 1 / the area under the membership


class Linear(NamedTuple):
    """The zone rules' consequents, over D = 2 I features: each antenna's level, then whether each heard."""

    weights: np.ndarray  # (D + 1, M), the intercept last
    covariance: np.ndarray  # (D, D) of the features within a location


class Site(NamedTuple):
    """What the rules share."""

    totals: np.ndarray  # (1,) SITE
    antennas: np.ndarray  # (I,) ANTENNA
    locations: np.ndarray  # (M,) LOCATION
    sharpness: np.ndarray  # (2,) SHARPNESS: of the zone rules' vote, and of the output
    trend: np.ndarray  # (I, M) dB, by which recent references differ from the zone rule's centre
    heard: np.ndarray  # (I, M) reads of the location's reference tags, fading as support does
    chances: np.ndarray  # (I, M) that the antenna has had for those
    changing: np.ndarray  # (I,) bool: most anchored rules are failing at the antenna


class Signal(NamedTuple):
    """Working space: one observation on its way to the rule layer."""

    rss: np.ndarray  # (I,) dBm, NaN if unheard
    live: np.ndarray  # (I,) bool
    features: np.ndarray  # (D,)
    offset: np.ndarray  # (C,) dB, the tag's own gain as each rule sees it
    strength: np.ndarray  # (C,) of the spot rules, relative to the strongest
    firing: np.ndarray  # (2, C) logarithms, lower and upper


class Votes(NamedTuple):
    """Working space: from the rule layer to the output. A first axis of 2 is lower and upper."""

    linear: np.ndarray  # (M,) the zone rules' consequents
    zone_score: np.ndarray  # (2, M)
    zone: np.ndarray  # (2, M) probabilities
    spot: np.ndarray  # (2, M)
    score: np.ndarray  # (2, M)
    output: np.ndarray  # (2, M) probabilities


class Densities(NamedTuple):
    """Working space: from the rules to the likelihood of an asset's signal."""

    share: np.ndarray  # (C,) of each rule in its location's density, at the antenna in hand
    spots: np.ndarray  # (M,) the weight of each location's spot rules
    faint: np.ndarray  # (M,) the share that no rule accounts for
    locations: np.ndarray  # (1 + M, LANES) densities per dB, at each gain
    misfits: np.ndarray  # (1 + M, LANES) summed over the antennas


class State(NamedTuple):
    rules: Rules
    shapes: Shapes
    linear: Linear
    site: Site
    signal: Signal
    votes: Votes
    densities: Densities
    system: np.ndarray  # (D, D + M) float64, working space for the consequents' equations


@functools.lru_cache(maxsize=32)
def settings_record(settings: DefaultSettings) -> np.ndarray:
    """(1,) SETTINGS."""
    return np.array([tuple(getattr(settings, name) for name in SETTINGS.names or ())], SETTINGS)


def empty_state(antennas: int, locations: int, max_rules: int) -> State:
    columns, features = -(-(locations + max_rules) // LANES) * LANES, 2 * antennas

    def zeros(*shape: int) -> np.ndarray:
        return np.zeros(shape, np.float32)

    rules = Rules._make([*zeros(5, antennas, columns), np.zeros(columns, np.int32), zeros(columns)])
    rules.centre_variance[:] = rules.hearing_variance[:] = UNKNOWN
    rules.width[:] = UNKNOWN_WIDTH
    rules.location[:locations] = np.arange(locations)
    return State(
        rules,
        Shapes(zeros(columns), zeros(antennas, columns), *zeros(2, 2, antennas, columns)),
        Linear(zeros(features + 1, locations), zeros(features, features)),
        Site(
            np.zeros(1, SITE),
            np.zeros(antennas, ANTENNA),
            np.zeros(locations, LOCATION),
            np.array([(0.5, 0), (1, 0)], SHARPNESS),
            zeros(antennas, locations),
            zeros(antennas, locations),
            zeros(antennas, locations),
            np.zeros(antennas, bool),
        ),
        Signal(
            rss=zeros(antennas),
            live=np.zeros(antennas, bool),
            features=zeros(features),
            offset=zeros(columns),
            strength=zeros(columns),
            firing=zeros(2, columns),
        ),
        Votes(zeros(locations), *zeros(5, 2, locations)),
        Densities(zeros(columns), *zeros(2, locations), *zeros(2, 1 + locations, LANES)),
        np.zeros((features, features + locations)),
    )


def rule_columns(state: State) -> int:
    """The columns in use."""
    return len(state.site.locations) + int(state.site.totals["spots"][0])


def extend(old: State, new: State) -> None:
    """Copy what `old` has learned into the empty `new`, which has as many antennas and locations or more."""
    antennas, locations = old.site.trend.shape
    new_antennas, new_locations = new.site.trend.shape
    spots = rule_columns(old) - locations
    for source, whole in zip(old.rules, new.rules, strict=True):
        target = whole[:antennas] if whole.ndim == 2 else whole
        target[..., :locations] = source[..., :locations]
        target[..., new_locations : new_locations + spots] = source[..., locations : locations + spots]
    for source, target in zip(old.site, new.site, strict=True):
        target[tuple(map(slice, source.shape))] = source
    # The features are two runs, each as long as the antennas.
    covariance = new.linear.covariance.reshape(2, new_antennas, 2, new_antennas)
    covariance[:, :antennas, :, :antennas] = old.linear.covariance.reshape(2, antennas, 2, antennas)
    weights = new.linear.weights[:-1].reshape(2, new_antennas, new_locations)
    weights[:, :antennas, :locations] = old.linear.weights[:-1].reshape(2, antennas, locations)
    new.linear.weights[-1, :locations] = old.linear.weights[-1]


def stored_arrays(state: State, columns: int) -> dict[str, np.ndarray]:
    """Views of all that a snapshot holds, for that many rule columns. Records are viewed as bytes."""
    arrays = {name: array[..., :columns] for name, array in zip(Rules._fields, state.rules, strict=True)}
    for name, array in zip(Linear._fields + Site._fields, state.linear + state.site, strict=True):
        arrays[name] = array.view(np.uint8) if array.dtype.names else array
    return arrays
