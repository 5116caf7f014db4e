"""The per-rack locator, which the pipeline keeps as its state. Internal to rackloc."""

from .locator import Locator
from .observer import Observations
from .offline import observe_log
from .output import COUNTS, Output
from .records import Records
from .snapshots import load_locators, open_snapshot, snapshot_name

__all__ = [
    "COUNTS",
    "Locator",
    "Observations",
    "Output",
    "Records",
    "load_locators",
    "observe_log",
    "open_snapshot",
    "snapshot_name",
]
