"""A run's folder: its file names, its file system and its snapshots."""
