"""One track for each tag, out of all racks' evidence. Tags are divided among a fixed number of shards."""
