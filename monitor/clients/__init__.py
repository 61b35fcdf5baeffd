"""Talking to a running monitor, or to its Kafka, from another process."""
