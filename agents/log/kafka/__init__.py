"""Running on Kafka: the same agents on topics, shared out by a consumer group."""
