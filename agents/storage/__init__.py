"""What the monitor keeps in Redis: checkpoints, snapshots, events and the audit."""
