"""Real Kafka and Flink processes on loopback, for trials and tests. They need Java and Maven, and no Docker."""

from .broker import Broker
from .cluster import FlinkCluster

__all__ = ["Broker", "FlinkCluster"]
