"""The formats of the messages that producers send."""
