"""What a rack makes of its predictions over time: settled locations, and its own health."""

from .health import Health
from .step import Step
from .tracker import Tracker, Whereabouts

__all__ = ["Health", "Step", "Tracker", "Whereabouts"]
