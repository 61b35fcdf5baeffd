"""The configurations that `tailwatch init` prints."""
