"""What one cell means: the rules for times, signal strengths, names and tags, with no Arrow import."""
