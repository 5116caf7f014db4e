"""One rack's locator, which runs every stage from ordering to tracking, and its output."""
