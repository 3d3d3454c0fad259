"""Valuation problems as hierarchies."""
