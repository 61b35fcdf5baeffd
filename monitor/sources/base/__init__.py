"""What every source is built from."""
