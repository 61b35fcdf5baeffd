"""Price files, read as ticks in event-time order."""

from monitor.files.source import TickSource, read_ticks

__all__ = ["TickSource", "read_ticks"]
