"""The connection to Redis."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit
from weakref import WeakKeyDictionary

import redis.asyncio
from redis.asyncio.connection import AbstractConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import OutOfMemoryError, ReadOnlyError

from agents.storage.dependency import Dependency, honouring_cancellation
from agents.storage.sentinels import Sentinels, names_sentinels

_TIMEOUT_SECONDS = 5.0
# Any other error in a reply is about that command alone. Redis 6 wraps those of a script.
_READ_ONLY = re.compile(r"\bREADONLY\b|\bUNBLOCKED\b")
_UNABLE = re.compile(r"\b(OOM|MISCONF|NOREPLICAS|MASTERDOWN|BUSY)\b")


class Connection:
    """`url` carries any password, and `rediss://` with its options turns on TLS.

    `password` serves where the URL has none. A URL that is not understood raises ValueError.
    """

    def __init__(self, url: str, password: str | None = None) -> None:
        self.sentinels = Sentinels(url) if names_sentinels(url) else None
        url = self.sentinels.primary_url if self.sentinels else url
        try:
            parts = urlsplit(url)
            self._pool = redis.asyncio.BlockingConnectionPool.from_url(
                url,
                password=password,
                protocol=2,
                socket_timeout=_TIMEOUT_SECONDS,
                socket_connect_timeout=_TIMEOUT_SECONDS,
                timeout=_TIMEOUT_SECONDS,
                # Once, for a pooled connection that a restart of the server has closed.
                retry=Retry(NoBackoff(), 1, (redis.ConnectionError,)),
            )
        except ValueError:
            raise ValueError(
                "the Redis address is not a URL such as redis://127.0.0.1:6379"
            ) from None
        where = parts.netloc.rpartition("@")[2] or parts.path
        self.health = Dependency(f"Redis at {self.sentinels.name if self.sentinels else where}")
        self.client = redis.asyncio.Redis.from_pool(self._pool)
        self.misdirected = False  # some of its sockets may lead to a former primary
        self.renewals = 0  # after each, the server may be another, with older data
        self.rollbacks = 0  # how often it was found to have lost acknowledged writes
        self._refuses_writes = False
        self._sockets: WeakKeyDictionary[AbstractConnection, Any] = WeakKeyDictionary()
        self._pool.connection_class = self._followed(self._pool.connection_class)

    @asynccontextmanager
    async def guarded(self, writes: bool = False) -> AsyncIterator[redis.asyncio.Redis]:
        """Turn any failure of Redis inside the block into an UnavailableError."""
        try:
            with honouring_cancellation():
                yield self.client
        except (redis.RedisError, OSError) as error:
            read_only = isinstance(error, ReadOnlyError) or bool(_READ_ONLY.search(str(error)))
            unable = read_only or isinstance(error, OutOfMemoryError) or _UNABLE.search(str(error))
            if isinstance(error, redis.ResponseError) and not unable:
                raise self.health.hindered(f"{self.health.name} refused: {error}") from error
            self.misdirected |= read_only
            self._refuses_writes |= writes
            raise self.health.failed(str(error) or "it does not answer") from error
        # A server that is full or read-only still answers reads.
        if writes or not self._refuses_writes:
            self._refuses_writes = False
            self.health.answered()

    def apart(self) -> AbstractConnection:
        """A connection outside the pool, which is made when it is first used."""
        made: AbstractConnection = self._pool.make_connection()  # type: ignore[no-untyped-call]
        return made

    def renew(self, keeping: AbstractConnection) -> None:
        """Cut every other socket. Whoever was waiting on one tries again on a new one."""
        self.renewals, self.misdirected = self.renewals + 1, False
        for connection, transport in list(self._sockets.items()):
            if connection is not keeping and not transport.is_closing():
                transport.abort()

    async def close(self) -> None:
        await self.client.aclose()
        if self.sentinels:
            await self.sentinels.close()

    def _followed(self, kind: Any) -> Any:
        """The pool's own `disconnect` is not safe while a connection is in use."""
        sentinels, sockets = self.sentinels, self._sockets

        class Followed(kind):  # type: ignore[misc]
            async def _connect(self) -> None:
                if sentinels:
                    self.host, self.port = sentinels.primary or await sentinels.locate()
                await super()._connect()
                writer: asyncio.StreamWriter = self._writer
                sockets[self] = writer.transport

        return Followed
