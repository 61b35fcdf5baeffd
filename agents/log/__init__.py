"""The input log, a Redis stream or Kafka, which feeds the two agents."""
