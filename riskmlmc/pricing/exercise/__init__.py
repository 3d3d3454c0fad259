"""Early exercise: a fitted policy, and a lower and an upper bound from it."""
