"""Variance forecasts: rolling window, EWMA and GARCH."""
