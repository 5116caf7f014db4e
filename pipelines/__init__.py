"""Beam transforms, sources, sinks and runner set-up."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .localize import Localize

__all__ = ["Localize"]


def __getattr__(name: str) -> Any:
    """Beam is slow to import, and the commands that only talk to Kafka do not need it."""
    if name == "Localize":
        from .localize import Localize

        return Localize
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
