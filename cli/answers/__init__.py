"""What an output folder says: where things are, what was learned, and the events in other forms."""
