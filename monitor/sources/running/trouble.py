"""Putting a source's failure into words, and waiting before it tries again."""

import logging
import random
import traceback

from monitor.errors import printable
from monitor.sources.base.source import SourceError
from monitor.sources.running.configured import Configured

_log = logging.getLogger(__name__)
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_ASKED = 0.25, 30.0, 900.0  # seconds


class Trouble:
    """One of a source's tasks. A cause is logged once, however often it recurs."""

    def __init__(self, source: Configured, quiet: bool = False) -> None:
        self._source, self._quiet = source, quiet
        self._failures = 0
        self._logged: str | None = None

    def explain(self, error: BaseException) -> str:
        if (cause := cause_of(self._source, error)) != self._logged and not self._quiet:
            self._logged = cause
            trace = "" if isinstance(error, SourceError | OSError) else _trace(error)
            _log.warning(
                "source %s: %s%s", self._source.name, cause, self._source.hidden(trace, 4000)
            )
        return cause

    def pause(self, error: BaseException) -> float:
        """It doubles, and is spread a little so that sources do not retry in step."""
        self._failures += 1
        asked = error.retry_after if isinstance(error, SourceError) else 0.0
        doubled = 2.0 ** min(self._failures - 1, 12)
        pause = min(_FIRST_PAUSE * doubled, _LONGEST_PAUSE) * random.uniform(0.8, 1.0)
        return max(pause, min(asked, _LONGEST_ASKED))

    def over(self) -> None:
        self._failures, self._logged = 0, None


def cause_of(source: Configured, error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    kind = "" if isinstance(error, SourceError) else f"{type(error).__name__}: "
    return printable(source.hidden(f"{kind}{error}".removesuffix(": ")))


def _trace(error: BaseException) -> str:
    return "\n" + "".join(traceback.format_tb(error.__traceback__, limit=-3)).rstrip()
