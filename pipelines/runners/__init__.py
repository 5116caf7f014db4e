"""Runs a pipeline on the local runner or on Flink."""
