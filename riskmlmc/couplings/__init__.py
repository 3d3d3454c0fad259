"""Couplings: how a fine and a coarse path share their randomness."""
