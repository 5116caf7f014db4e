"""Records, file formats and settings. Imports no other part of rackloc."""
