"""Estimators: they see a hierarchy of levels, and nothing of finance."""
