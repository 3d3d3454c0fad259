"""Schemes: one time step of a model."""
