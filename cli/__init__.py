"""The `rackloc` command."""
