"""A checkpoint is a small manifest, which names segments that never change."""
