"""Kafka clients, with no Beam import."""
