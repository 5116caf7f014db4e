"""Compiles the kernels side by side, each in a process of its own. Left alone, they compile in turn at first use."""

import importlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from ...formats.messages.runs import Run
from ...model.classifier import ET2QFNNClassifier
from ...model.network.default.tagged import ANCHOR_LINK
from ...model.network.interface import no_scores
from ...schemas.compiling import is_cached
from ...schemas.settings.site import Site
from ..data.records import Records
from ..data.step import Step
from ..fusion.schedule import fusion_times
from ..health.monitor import Health
from ..ordering.admission import Admission
from ..ordering.kernels import admit_again
from ..ordering.timeline import Timeline
from ..positions.plan import plan_of
from ..positions.sightings import Sightings
from ..tracking.evidence import Evidence
from ..tracking.places import Places
from ..tracking.presence import Presence
from ..tracking.tracker import Weighed

_SPOTS = [{"tag": tag, "location": tag, "x": x, "y": 0} for x, tag in enumerate("ab")]
_ONE = np.zeros(1, np.int64)


def _step() -> Step:
    tag, rss = np.zeros(1, np.int32), np.full((1, 1), -50, np.float32)
    return Step(_ONE, tag, ["a"], tag, rss, ["1"], ["a"], no_scores(1, 1))


def _network(profile: str) -> None:
    ET2QFNNClassifier(profile).learn_many(np.linspace(-70, -50, 1000)[:, None], ["a"] * 1000)


def _presence() -> None:
    Presence(Site().tracker, 1).measure(_step())


def _places() -> None:
    Places(Site().tracker).follow([Evidence.blank("rack", ["a"], ["a"], 1)])


def _health() -> None:
    step, nothing = _step(), Evidence.blank("rack", [], [], 0)
    weighed = Weighed(step.scores, np.zeros((1, 1, 2), np.float32), ["1"], nothing, _ONE[:0], [])
    Health("rack", Site().health, {}).update(step, weighed)


def _admission() -> None:
    admission = Admission(timeline := Timeline(1, 1), Records.empty(1), 0, np.zeros(1, bool), 1)
    admission.run(timeline.deadline or 0)
    admit_again(timeline.arrays, admission.batch, _ONE[:0], 0, 0, 0)


def _positions() -> None:
    from ...model.field.fields import fit_field
    from ..positions.tracks import Tracks

    plan = plan_of(Site.model_validate({"references": _SPOTS}))
    assert plan
    field = fit_field(plan.lattice, 0, _ONE, np.ones(1, ANCHOR_LINK))
    reads = np.ones(1, np.int8), np.zeros(1, np.float32), np.zeros(1, np.int32)
    sightings = Sightings(plan.lattice.checksum, *reads, [field])
    Tracks(plan, 1).follow([(Evidence.blank("rack", ["a"], ["a"], 1), sightings, 0)])


# Slowest first. Each has the module of its last kernel, and a call that gives its kernels the types of real use.
PARTS: dict[str, tuple[str, Callable[[], object]]] = {
    "default": ("model.network.default.kernel", partial(_network, "default")),
    "paper": ("model.network.paper.kernel", partial(_network, "paper")),
    "presence": ("locator.tracking.silences", _presence),
    "places": ("locator.tracking.updating", _places),
    "health": ("locator.health.checks", _health),
    "positions": ("model.field.following", _positions),
    "admission": ("locator.ordering.kernels", _admission),
    "runs": ("formats.messages.runs", partial(Run.from_batch, b"", 0, 0, 0)),
    "schedule": ("locator.fusion.schedule", partial(fusion_times, _ONE, _ONE, _ONE, 0, 0)),
}


def parts_for(site: Site, *, live: bool) -> list[str]:
    unused = {"paper"} - {site.model.profile}
    unused |= (set() if live else {"admission", "runs", "schedule"}) | (set() if plan_of(site) else {"positions"})
    return [name for name in PARTS if name not in unused]


def uncompiled(parts: Iterable[str]) -> list[str]:
    return [name for name in parts if not is_cached(importlib.import_module(f"rackloc.{PARTS[name][0]}"))]


def compile_parts(parts: Iterable[str]) -> dict[str, str]:
    """Returns the last words of each part that failed."""

    def run(name: str) -> tuple[str, subprocess.CompletedProcess[str]]:
        return name, subprocess.run([sys.executable, "-m", __name__, name], capture_output=True, text=True)

    pool = ThreadPoolExecutor(len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count())
    try:
        return {name: done.stderr.strip().rpartition("\n")[2] for name, done in pool.map(run, parts) if done.returncode}
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


if __name__ == "__main__":
    PARTS[sys.argv[1]][1]()
