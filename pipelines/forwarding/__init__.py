"""Sends what a run's history holds to people and to PostgreSQL. It needs neither Beam nor Kafka."""
