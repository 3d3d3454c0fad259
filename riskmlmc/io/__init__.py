"""Readers of curves, life tables, policies and run files."""
