"""What an HTTP status means for a source."""

from collections.abc import Mapping

from monitor.sources.base.source import SourceError

_RATE_LIMIT_SECONDS = 30.0  # where the answer names no time


def http_refusal(who: str, status: int, headers: Mapping[str, str]) -> SourceError:
    if status == 429:
        asked = headers.get("Retry-After", "")
        seconds = float(asked) if asked.isdecimal() else _RATE_LIMIT_SECONDS
        return SourceError(f"{who} answered 429: too many requests", max(seconds, 1.0))
    if status in (401, 403):
        return SourceError(f"{who} answered {status}: access is refused, as for a wrong key")
    advice = ": it is failing" if status >= 500 else "; check its url"
    return SourceError(f"{who} answered {status}{advice}")
