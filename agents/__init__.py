"""Faust agents, message formats, checkpoints and publishers. Nothing here is public API."""
