"""The connection to Redis, and whether it is answering."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import TypeVar
from urllib.parse import urlsplit

import redis.asyncio
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from agents.errors import UnavailableError

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_TIMEOUT_SECONDS = 5.0
_RETRY_SECONDS = 0.25


class Dependency:
    """Whether a server that the monitor needs is answering, and since when."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.problem: str | None = None
        self.up_since = time.time_ns()
        self._has_answered = False

    def failed(self, cause: object) -> UnavailableError:
        problem = f"{self.name} is not available: {cause}"
        # A server that was never there ends the start-up, which reports it.
        if self.problem is None and self._has_answered:
            _log.warning(problem)
        self.problem = problem
        return UnavailableError(problem)

    def answered(self) -> None:
        if self.problem is not None:
            _log.info("%s is answering again", self.name)
            self.problem, self.up_since = None, time.time_ns()
        self._has_answered = True


class Connection:
    """`url` carries any password, and `rediss://` with its options turns on TLS."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        self.health = Dependency(f"Redis at {parts.netloc.rpartition('@')[2] or parts.path}")
        pool = redis.asyncio.BlockingConnectionPool.from_url(
            url,
            protocol=2,
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_TIMEOUT_SECONDS,
            timeout=_TIMEOUT_SECONDS,
            # Once, for a pooled connection that a restart of the server has closed.
            retry=Retry(NoBackoff(), 1, (redis.ConnectionError,)),
        )
        self.client = redis.asyncio.Redis.from_pool(pool)
        self._refuses_writes = False

    @asynccontextmanager
    async def guarded(self, writes: bool = False) -> AsyncIterator[redis.asyncio.Redis]:
        """Turn any failure of Redis inside the block into an UnavailableError."""
        try:
            with honouring_cancellation():
                yield self.client
        except (redis.RedisError, OSError) as error:
            self._refuses_writes |= writes
            raise self.health.failed(error) from error
        # A server that is full or read-only still answers reads.
        if writes or not self._refuses_writes:
            self._refuses_writes = False
            self.health.answered()

    async def close(self) -> None:
        await self.client.aclose()


@contextmanager
def honouring_cancellation() -> Iterator[None]:
    """Raise a cancellation that the block swallowed, for want of which a stop would hang.

    Before Python 3.12, `asyncio.wait_for` drops one that arrives as its work ends, and both the
    Redis and the Kafka client use it.
    """
    task = asyncio.current_task()
    assert task is not None
    before = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError


async def until_available(attempt: Callable[[], Awaitable[_Result]]) -> _Result:
    """Try again for as long as a dependency is away."""
    while True:
        try:
            return await attempt()
        except UnavailableError:
            await asyncio.sleep(_RETRY_SECONDS)
