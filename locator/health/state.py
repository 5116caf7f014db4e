"""What the health monitor keeps about a rack, its antennas and its reference tags."""

from typing import Any, NamedTuple

import numpy as np

RACK = np.dtype(
    [
        ("started", "<i8"),
        ("time", "<i8"),
        ("listened", "<i8"),  # the listening clock, in microseconds, which skips the rack's silences
        ("checked", "<i8"),
        ("scored", "<i8"),  # reference observations that got an answer
        ("accuracy", "<f8"),
        ("rules", "<i8"),
        ("alarms", "<i8"),
        ("sequence", "<i8"),  # orders the output: it rises before and after the checks that precede an observation
    ]
)
_WATCHED = [  # an antenna or a reference tag
    ("present", "<i4"),
    ("quiet", "<i4"),  # its silent or missing alarm is open
    ("quiet_since", "<i8"),
    ("heard", "<i8"),
    ("listened", "<i8"),  # the listening clock then
    ("last_reference", "<i8"),  # and at its last reference observation
    ("windows", "<i8"),  # in which it has had one
    ("span", "<f8"),  # microseconds in the next
    ("usual_gap", "<f8"),  # the length of the gap that a moment picked at random falls in
    ("shifted_since", "<i8"),  # the listening clock when its rules left their baselines; 0 if they have not
    ("raised", "<i8"),  # its changed or moved alarm is open
    ("raised_since", "<i8"),
]
ANTENNA = np.dtype(
    [
        *_WATCHED,
        ("references", "<i8"),
        ("level", "<f8"),
        ("share", "<f8"),
        ("crossed_since", "<i8"),  # the listening clock when it began to hear what another used to; 0 if it does not
        ("swapped", "<i8"),  # it is named in the open alarm
        ("swapped_since", "<i8"),
    ]
)
REFERENCE = np.dtype(
    [
        *_WATCHED,
        ("label", "<i4"),
        ("listed", "<i4"),  # named by the site, and not just labelled in the input
        ("observations", "<i8"),  # since its rule was last compared with its baseline
    ]
)


class Watched(NamedTuple):
    """With A antennas and T tags."""

    rack: Any  # (1,) RACK
    antennas: Any  # (A,) ANTENNA
    tags: Any  # (T,) REFERENCE
    links: Any  # (T, A) LINK
    settings: Any  # (1,) HealthSettings as a record
    may_be_quiet: np.ndarray  # (A,) the antennas of doors and retired readers


class Observed(NamedTuple):
    """n observations."""

    time: np.ndarray
    slot: np.ndarray  # in the tags, or -1
    label: np.ndarray
    predicted: np.ndarray
    rules: np.ndarray
    rss: np.ndarray  # (n, A)
    anchored: np.ndarray  # (n, I, 2) the centre and hearing of the tag's rule
    column: np.ndarray  # (A,) each antenna's column in `anchored`, or -1
