"""Limits on books: their states, and the pre-trade check."""
