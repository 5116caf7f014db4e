"""The history that a run keeps in its folder."""
