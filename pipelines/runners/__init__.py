"""Runs a pipeline on the local runner or on Flink."""

from .runner import Runner

__all__ = ["Runner"]
