"""The columnar structures that the engine's stages pass to each other and keep their state in."""
