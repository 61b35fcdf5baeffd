"""Statistics and the deterministic risk engine."""
