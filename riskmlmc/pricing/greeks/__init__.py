"""Sensitivities of prices, as hierarchies."""
