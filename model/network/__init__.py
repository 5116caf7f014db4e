"""The networks behind each profile."""
