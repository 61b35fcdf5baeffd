"""What the Kafka client last warned of. It retries some errors for ever, and only logs them."""

import logging
import time


class _Memory(logging.Handler):
    last: tuple[float, str] | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self.last = time.monotonic(), record.getMessage()[:300]


_memory = _Memory(logging.WARNING)


def keep_client_warnings() -> None:
    """Take them out of the log, where every retry of an outage would be a line."""
    logger = logging.getLogger("aiokafka")
    logger.setLevel(logging.WARNING)
    logger.addHandler(_memory)
    logger.propagate = False


def last_client_warning(within_seconds: float) -> str | None:
    last = _memory.last
    return last[1] if last and time.monotonic() - last[0] < within_seconds else None
