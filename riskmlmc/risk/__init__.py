"""Portfolios and the tail of their loss."""
