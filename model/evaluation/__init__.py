"""Scoring a profile on a labelled log."""
