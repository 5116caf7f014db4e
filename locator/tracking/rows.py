"""One row of a rack's evidence about a tag."""

import numpy as np

# The kinds of row.
HEARD = 0
MISSED = 1  # the rack was listening, and did not hear a tag that was due
LOST = 2  # the tag has missed too many chances
FORGOTTEN = 3  # and the rack has stopped waiting for it
CARRIED = 4  # an answer that was settled before there was any evidence
CACHED = 5  # every read only repeats a cached level. Such a row is predicted, but is no evidence.

# What a tag does at a door. A rest is reported once in a while.
STILL_RESTS, RESTS, PASSES = range(3)

ROW = np.dtype(
    [
        ("time", "<i8"),
        ("since", "<i8"),  # carried rows only
        ("tag", "<i4"),
        ("kind", "u1"),
        ("faint", "u1"),  # the rack has had no more than a faint read or two, which may be stray reads
        ("heard", "<i2"),  # antennas that heard it
        ("repeats", "<i2"),  # those of them that had heard it before
        ("breadth", "<i2"),  # antennas that have ever heard it
        ("weighed", "<f4"),  # antennas whose reads the rules weighed
        ("signal", "<f4"),  # dBm at the strongest antenna
        ("drift", "<f4"),  # dB squared: how far its recent signal is from its earlier one
        ("noise", "<f4"),  # dB squared: how far this signal is from its recent one
        ("misfit", "<f4"),  # the least over locations and gains, which the row's `fits` leave out
        ("confidence", "<f4"),  # carried rows only
        ("patience", "<f4"),  # the seconds of silence after which the rack would lose it
        ("door", "u1"),  # 1 + the door that heard it, or 0
        ("at_door", "u1"),  # what it does there
        ("member", "u1"),  # 1 + which of an asset's several tags this is, or 0
    ]
)
