"""Multilevel problems other than a price or a loss. Each is a hierarchy."""
