"""Runs the engine without Beam, and compiles its kernels ahead of use."""
