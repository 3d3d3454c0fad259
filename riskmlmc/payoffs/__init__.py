"""Payoffs: options, assets and insurance contracts."""
