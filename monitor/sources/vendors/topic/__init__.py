"""A topic of Kafka, and its schema registry."""
