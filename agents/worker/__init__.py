"""One process of the monitor: its parts, its life cycle and its health."""
