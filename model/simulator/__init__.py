"""Seeded, simulated RFID logs."""

from .simulation import Simulation

__all__ = ["Simulation"]
