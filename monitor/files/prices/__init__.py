"""From a table to ticks."""
