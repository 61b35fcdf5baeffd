"""The framework: all that a source need not do for itself."""
