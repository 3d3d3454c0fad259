"""Models: what moves, and its parameters."""
