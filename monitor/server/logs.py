"""The monitor's own log, on standard error."""

import logging
import sys
from collections.abc import Sequence

from agents.log.client_warnings import keep_client_warnings
from monitor.sources.running.configured import Configured

_OWN = ("agents", "monitor")


class _CurrentStderr(logging.Handler):
    """Looks standard error up at each line, since a live table or a progress bar replaces it."""

    def __init__(self, sources: Sequence[Configured]) -> None:
        super().__init__()
        self._sources = sources

    def emit(self, record: logging.LogRecord) -> None:
        line = self.format(record)
        # A vendor's library, or a traceback, may quote a request.
        if record.exc_info or not record.name.startswith(_OWN):
            for each in self._sources[:1]:  # they all have the same secrets
                line = each.hidden(line, 20_000)
        print(line, file=sys.stderr)


def log_to_stderr(sources: Sequence[Configured]) -> None:
    handlers = [_CurrentStderr(sources)]
    logging.basicConfig(level=logging.ERROR, format="%(asctime)s %(message)s", handlers=handlers)
    # Faust's apps log under the module that defines them.
    logging.getLogger("agents.log.faust_internals").setLevel(logging.ERROR)
    keep_client_warnings()
    for package in _OWN:
        logging.getLogger(package).setLevel(logging.INFO)
