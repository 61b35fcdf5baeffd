"""Variance forecasts: EWMA and GARCH."""
