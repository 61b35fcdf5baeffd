"""The deterministic risk engine: frames in, events and snapshots out."""
