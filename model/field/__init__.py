"""Positions from signals: a map of what each antenna hears where, and a filter that finds a tag on it."""
