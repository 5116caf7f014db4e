"""Scoring a profile on a labelled log."""

from .protocols import Protocol
from .scoring import evaluate

__all__ = ["Protocol", "evaluate"]
