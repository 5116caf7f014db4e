"""What the kernels' arrays must not get wrong. The rules themselves are in test_timeline."""

import copy
import os
import subprocess
import sys

from rackloc.schemas.settings.site import Site
from tests.locator.racks import live
from tests.support import read

ANY_READER = Site(racks={"hall": {"readers": ["*"]}})


def test_a_rack_remembers_its_latest_readers_only():
    arrivals = [(n / 100, read(n / 100, reader=f"gate-{n:04d}")) for n in range(1100)]
    timeline = live(arrivals, every=1, site=ANY_READER).locator.sequencer.timeline
    assert sorted(timeline.state()["heard"]) == [f"gate-{n:04d}" for n in range(76, 1100)]


def test_a_copy_goes_on_as_the_original_does():
    first, rest = ([(n / 2, read(n / 2)) for n in span] for span in (range(20), range(20, 40)))
    original = live(first, until=10).locator
    copied = copy.deepcopy(original)
    assert live(rest, locator=copied).predictions == live(rest, locator=original).predictions != []
    assert copied.to_bytes() == original.to_bytes()


def test_no_kernel_goes_beyond_its_arrays(tmp_path):
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", CROWDED], env=checked, capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "500\n")


# Each record opens a window, and overfills the buffer: the most that a record can schedule.
CROWDED = """
import numpy as np
from rackloc.locator.ordering.admission import Admission
from rackloc.locator.ordering.timeline import Timeline
from rackloc.locator.data.records import Records

records, timeline = Records.empty(500), Timeline(1_000_000, 0)
records.time[:] = records.arrival[:] = np.arange(500) * 1_500_000
print((Admission(timeline, records, 0, np.zeros(500, bool), 0).run(10**12).status == 0).sum())
"""
