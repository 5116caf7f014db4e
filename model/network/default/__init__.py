"""The default profile's network."""

from .network import DefaultNetwork

__all__ = ["DefaultNetwork"]
