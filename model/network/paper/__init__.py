"""The `paper` profile: the eT2QFNN as published, with one single-output sub-model for each location."""

from .network import PaperNetwork

__all__ = ["PaperNetwork"]
