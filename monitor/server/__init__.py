"""Running the monitor: its embedded server, its jobs, and starting and stopping it."""
