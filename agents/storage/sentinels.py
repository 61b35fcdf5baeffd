"""Asking Redis Sentinel where the primary is."""

import re
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode

from redis.asyncio import Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError, RedisError

_URL = re.compile(r"(rediss?)\+sentinel://([^/]*@)?([^/@?]+)/([^/?]+)(/\d*)?(?:\?(.*))?")
_SERVER = re.compile(r"(?:([\w.-]+)|\[([0-9a-fA-F:]+)\])(?::(\d{1,5}))?")
_EXAMPLE = "redis+sentinel://host:26379,other:26379/mymaster"
_LOGIN = ("sentinel_username", "sentinel_password")
_TIMEOUT_SECONDS = 1.0


def names_sentinels(url: str) -> bool:
    return url.partition("://")[0].endswith("+sentinel")


class Sentinels:
    """`primary_url` has the primary's login and options, and a host that is never used."""

    def __init__(self, url: str) -> None:
        match = _URL.fullmatch(url)
        servers = [_SERVER.fullmatch(each) for each in match[3].split(",")] if match else [None]
        if not match or not all(each and int(each[3] or 0) < 2**16 for each in servers):
            raise ValueError(f"the Redis address is not a Sentinel URL such as {_EXAMPLE}")
        scheme, login, hosts, service, database, query = match.groups("")
        options = dict(parse_qsl(query))
        settings: dict[str, Any] = {
            name.removeprefix("sentinel_"): options.pop(name) for name in _LOGIN if name in options
        }
        self.service = unquote(service)
        self.name = f"{self.service} of the sentinels at {hosts}"
        self.primary_url = f"{scheme}://{login}primary{database}?{urlencode(options)}"
        self.primary: tuple[str, int] | None = None
        if scheme == "rediss":
            parsed = dict(parse_url(self.primary_url))
            settings |= {"ssl": True} | {k: v for k, v in parsed.items() if k.startswith("ssl_")}
        settings |= dict.fromkeys(("socket_timeout", "socket_connect_timeout"), _TIMEOUT_SECONDS)
        settings |= {"protocol": 2, "decode_responses": True, "retry": Retry(NoBackoff(), 0)}
        self._clients = [
            Redis(host=each[1] or each[2], port=int(each[3] or 26379), **settings)
            for each in servers
            if each
        ]

    async def locate(self) -> tuple[str, int]:
        """Ask each in turn, starting with the last that knew."""
        reasons, sentinels = [], self._clients
        for sentinel in list(sentinels):
            try:
                found = await sentinel.execute_command(  # type: ignore[no-untyped-call]
                    "SENTINEL GET-MASTER-ADDR-BY-NAME", self.service
                )
            except (RedisError, OSError) as error:
                reasons.append(str(error).rstrip("."))
                continue
            if found:
                sentinels.insert(0, sentinels.pop(sentinels.index(sentinel)))
                self.primary = str(found[0]), int(found[1])
                return self.primary
            reasons.append(f"a sentinel knows no primary named {self.service}")
        raise ConnectionError("; ".join(dict.fromkeys(reasons)))

    async def close(self) -> None:
        for sentinel in self._clients:
            await sentinel.aclose()
