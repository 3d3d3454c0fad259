"""Backends: the loops, and where they run."""
