"""The eT2QFNN and the per-rack locator. Imports neither Beam nor Kafka."""
