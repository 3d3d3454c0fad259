"""Yield curves and life tables, as plain values."""
