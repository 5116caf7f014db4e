"""Drives a locator as the pipeline does."""

from collections import Counter

import numpy as np

from rackloc.formats.decoding.memory import decode_rows
from rackloc.locator.data.records import Records
from rackloc.locator.rack.locator import Locator
from rackloc.schemas.settings.site import Site
from tests.support import START, rows_of

EPOCH_START = int(START.timestamp())
DEFAULTS = Site()


def records(rows, site=DEFAULTS):
    decoded = decode_rows(rows, site)
    assert not len(decoded.rejected), decoded.rejected.to_pylist()
    return Records.concat([Records.from_table(decoded.reads), Records.from_table(decoded.observations)])


class Run:
    def __init__(self, locator, outputs):
        self.locator = locator
        self.counts = sum((output.counts for output in outputs), Counter())
        self.predictions, self.events, self.health = (
            rows_of(table for output in outputs for table in getattr(output, name))
            for name in ("predictions", "events", "health")
        )
        self.rejected = [row for output in outputs for table in output.rejected for row in table.to_pylist()]

    @property
    def seconds(self):
        """The time of each prediction, from the start."""
        return [(row["time"] - START).total_seconds() for row in self.predictions]


def replay(*chunks, site=DEFAULTS, locator=None):
    chunks = [records(chunk, site) for chunk in chunks]
    locator = locator or Locator(chunks[0].words[chunks[0].rack[0]], site)
    return Run(locator, list(locator.replay((int(chunk.time.min()), lambda chunk=chunk: chunk) for chunk in chunks)))


def live(arrivals, *, every=None, site=DEFAULTS, locator=None, until=None):
    """`arrivals` are (seconds from the start, row). The rack is woken, saved and loaded `every` so many seconds."""
    log = records([row for _, row in arrivals], site)
    times = np.array([round((EPOCH_START + at) * 1e6) for at, _ in arrivals])
    log = log.with_numbers(arrival=times[log.position - 1])
    end = times.max() + 12_000_000 if until is None else round((EPOCH_START + until) * 1e6)
    locator, outputs, start = locator or Locator(log.words[log.rack[0]], site), [], 0
    for stop in [*(range(times.min(), end, round(every * 1e6)) if every else ()), end]:
        outputs.append(locator.receive(log.take((log.arrival >= start) & (log.arrival < stop)), int(stop)))
        locator, start = Locator.from_bytes(locator.to_bytes(), site), stop
    return Run(locator, outputs)
