"""Any JSON feed over a WebSocket, mapped by paths."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, suppress

import aiohttp
from aiohttp import WSMsgType
from msgspec import field

from agents.messages.bounds import LARGEST_MESSAGE
from monitor.sources.base.items import Message
from monitor.sources.base.mapping import MappedSettings, Mapper
from monitor.sources.base.mirror import require_url
from monitor.sources.base.refusals import http_refusal
from monitor.sources.base.source import Gives, Source, SourceError, Surroundings
from riskcore.errors import SettingsError
from riskcore.times import MILLISECOND, MINUTE

_PATIENCE, _PING_SECONDS = 10, 15
_SINCE = "{since}"
_OVERLAP = 5 * MINUTE  # of fills that are asked for again, as the feed's clock may differ


class WebSocket(Source):
    class Settings(MappedSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
        url: str
        send: tuple[str, ...] = ()  # on every connection
        headers: dict[str, str] = field(default_factory=dict)
        keepalive: str | None = None  # for a feed that wants more than the protocol's pings

    def __init__(self, settings: Settings, surroundings: Surroundings) -> None:
        super().__init__(settings, surroundings)
        require_url("url", settings.url, ("ws", "wss"))
        if settings.gives == "fills" and not any(
            _SINCE in e for e in (settings.url, *settings.send)
        ):
            raise SettingsError(
                f"gives is fills, which a lost connection would lose; put {_SINCE} in url or send, "
                "where the feed takes the time in milliseconds from which to send them again"
            )
        self._mapper = Mapper(settings)

    @property
    def gives(self) -> list[Gives]:
        return [self.settings.gives]

    def ticks(self) -> AsyncIterator[Message]:
        return self._messages(time.time_ns())

    async def fills(self) -> AsyncIterator[Message]:
        since = max(self.since, (self.position or 0) - _OVERLAP)
        opened = time.time_ns()
        async with aclosing(self._messages(since)) as messages:
            async for message in messages:
                # Until it has had time to send the old ones, a break must ask for them all again.
                if (now := time.time_ns()) - opened > _OVERLAP:
                    message.position = now
                yield message

    async def _messages(self, since: int) -> AsyncGenerator[Message]:
        own, mapped = self.settings, self._mapper.from_json
        url, *greetings = (
            e.replace(_SINCE, str(since // MILLISECOND)) for e in (own.url, *own.send)
        )
        timeout = aiohttp.ClientTimeout(total=_PATIENCE)
        async with aiohttp.ClientSession(timeout=timeout, trust_env=True) as session:
            socket = await _connected(session, url, own.headers)
            pinging = asyncio.create_task(self._keep_pinging(socket))
            try:
                for text in greetings:
                    await socket.send_str(text)
                while True:
                    kind, data, extra = await socket.receive()
                    if kind is WSMsgType.TEXT or kind is WSMsgType.BINARY:
                        yield mapped(data)
                    elif kind is WSMsgType.PING:
                        await socket.pong(data)
                    elif kind is WSMsgType.PONG:
                        yield Message()
                    elif kind is WSMsgType.ERROR or extra:
                        raise SourceError(f"the feed's connection was closed: {extra or data}")
                    else:
                        return
            finally:
                pinging.cancel()

    async def _keep_pinging(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        """An answer shows that the connection lives, while it has nothing to send."""
        with suppress(ConnectionError):  # which the reader meets too
            while True:
                await socket.ping()
                await asyncio.sleep(_PING_SECONDS)
                if self.settings.keepalive:
                    await socket.send_str(self.settings.keepalive)


async def _connected(
    session: aiohttp.ClientSession, url: str, headers: dict[str, str]
) -> aiohttp.ClientWebSocketResponse:
    try:
        return await session.ws_connect(
            url, headers=headers, autoping=False, max_msg_size=2 * LARGEST_MESSAGE
        )
    except aiohttp.WSServerHandshakeError as error:
        raise http_refusal("the feed", error.status, error.headers or {}) from None
    except (aiohttp.ClientError, TimeoutError) as error:
        cause = str(error) or f"no answer in {_PATIENCE} s"
        raise SourceError(f"cannot connect to the feed: {cause}") from None
