"""Sending a vendor's library to another host, such as a gateway or a player of recordings."""

import os
import re
from urllib.parse import urlsplit

from riskcore.errors import SettingsError

_ORIGIN = re.compile(r"^(http|ws)s?://[^/?]*")


def mirror_of(url: str | None) -> str | None:
    """A source's `url`, or else the environment's."""
    if not (url := url or os.environ.get("TAILWATCH_SOURCE_URL")):
        return None
    require_url("url", url, ("http", "https"))
    return url.rstrip("/")


def mirrored(address: str, mirror: str | None) -> str:
    """The same path and query, on the mirror's host."""
    if mirror is None:
        return address
    return _ORIGIN.sub(lambda origin: origin[1] + mirror.removeprefix("http"), address)


def require_url(key: str, url: str, schemes: tuple[str, ...]) -> None:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound:
        raise SettingsError(f"{key} is not a URL such as {schemes[-1]}://host/path")
