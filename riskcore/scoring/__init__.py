"""Forecasts judged against the losses that followed: breaches, and the tests of them."""
