"""Beam transforms, sources, sinks and runner set-up."""
