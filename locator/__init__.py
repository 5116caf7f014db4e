"""The engine, in plain Python: ordering, observations, tracking, health, snapshots, and answers from a run's folder."""

from typing import TYPE_CHECKING

from ..schemas.exports import lazily

if TYPE_CHECKING:
    from .engine.in_process import localize

__all__ = ["localize"]
__getattr__ = lazily(__name__, localize=".engine.in_process")
