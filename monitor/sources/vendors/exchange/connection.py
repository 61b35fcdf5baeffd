"""A ccxt client, the tasks that read from it, and its failures in plain words."""

import asyncio
import difflib
import importlib
import logging
import math
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

from msgspec import field

from monitor.sources.base.items import Bad, Message
from monitor.sources.base.mirror import mirror_of, mirrored
from monitor.sources.base.secrets import Secrets
from monitor.sources.base.settings import SourceSettings
from monitor.sources.base.source import SourceError
from riskcore.errors import SettingsError

# In ccxt's unified forms.
Market = dict[str, Any]
Trade = dict[str, Any]

ANSWER_WITHIN = 10.0  # seconds
MOST_WAITING = 20_000  # messages
_PAUSE = 60.0  # seconds, after a 429 that does not say
_END = Message()  # wakes the reader, to find the failure
_CREDENTIALS = (
    "apiKey secret password uid accountId login twofa privateKey walletAddress token".split()
)
# ccxt's own logger writes each request's headers, and so the key.
_NO_LOG = logging.Logger("ccxt", logging.CRITICAL + 1)


class ExchangeSettings(SourceSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    exchange: str
    url: str | None = None
    sandbox: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    credentials: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.books:
            raise SettingsError("books has no use here, as a key has one account; write book")
        for name in self.credentials.keys() - _CREDENTIALS:
            known = ", ".join(_CREDENTIALS)
            raise SettingsError(f"credentials has {name[:40]!r}; choose from {known}")


class Connection:
    """Each has a client of its own, so one that fails leaves nothing behind for the next."""

    def __init__(self, settings: ExchangeSettings, secrets: Secrets, signed: bool) -> None:
        """This takes seconds the first time. Use `opened`."""
        self.name = settings.exchange
        self.ccxt: Any = importlib.import_module("ccxt.pro")
        self.client = self._client(settings)
        self.inbox = asyncio.Queue[Message](MOST_WAITING)
        self.behind = False  # older fills are still to come
        self._secrets = secrets
        self._tasks: list[asyncio.Task[None]] = []
        self._failure: BaseException | None = None
        self._dropped = False
        self._variables: dict[str, str] = {}  # by credential: where it comes from
        self._sign(settings.credentials, signed)
        self._guard()

    @classmethod
    async def opened(
        cls, settings: ExchangeSettings, secrets: Secrets, signed: bool = False
    ) -> Self:
        return await asyncio.to_thread(cls, settings, secrets, signed)

    def require(self, ability: str, lack: str) -> None:
        if not self.client.has.get(ability):
            raise SourceError(f"ccxt cannot {lack} from {self.name}")

    def feature(self, market: Market, method: str) -> dict[str, Any]:
        """What ccxt knows of a method's limits, for markets of this one's type."""
        features = (self.client.features or {}).get(market["type"]) or {}
        if market["contract"]:
            features = features.get("inverse" if market["inverse"] else "linear") or {}
        return features.get(method) or {}

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        """The connection is lost when `work` ends."""
        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(self._ended)

    async def watch(
        self, wait: Callable[[], Awaitable[list[Trade]]], take: Callable[[Trade], None]
    ) -> None:
        """`take` cannot wait, since ccxt wakes only those who are listening just then."""
        while not self._dropped:
            for trade in await wait():
                take(trade)

    async def messages(self) -> AsyncIterator[Message]:
        while self._failure is None or not self.inbox.empty():
            if (message := await self.inbox.get()) is not _END:
                yield message
        raise self._failure

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except SourceError:
            raise
        except Exception as error:
            raise self._explained(error) from None

    async def aclose(self) -> None:
        for task in self._tasks:
            task.cancel()
        try:
            await asyncio.gather(*self._tasks, return_exceptions=True)
            # A silent venue does not answer a farewell either.
            with suppress(TimeoutError):
                await asyncio.wait_for(self.client.close_ws_clients(), 1)
        finally:
            self.client.clients = {}
            await self.client.close()

    def _client(self, settings: ExchangeSettings) -> Any:
        if self.name not in self.ccxt.exchanges:
            nearest = difflib.get_close_matches(self.name.lower(), self.ccxt.exchanges, 1)
            advice = f"did you mean {nearest[0]}?" if nearest else "write an id such as okx"
            raise SourceError(f"ccxt streams from no exchange called {self.name[:40]!r}; {advice}")
        client = getattr(self.ccxt, self.name)(
            {
                "options": settings.options,
                "has": {"fetchCurrencies": False},
                "timeout": int(ANSWER_WITHIN * 1000),
                "timeout_on_exit": 0,
                "logger": _NO_LOG,
            }
        )
        if settings.sandbox:
            if not client.urls.get("test"):
                raise SourceError(f"{self.name} has no sandbox; remove sandbox = true")
            client.set_sandbox_mode(True)
        client.urls = _redirected(client.urls, mirror_of(settings.url))
        return client

    def _sign(self, given: dict[str, str], signed: bool) -> None:
        """Prices are asked for without the environment's key, so a wrong one cannot stop them."""
        for name, needed in self.client.requiredCredentials.items():
            variable = f"{self.name}_{re.sub('(?=[A-Z])', '_', name)}".upper()
            if value := given.get(name):
                if self._secrets.hidden(value) == value:
                    self._secrets.note(value, f"credentials.{name}")
                reference = re.fullmatch(r"\$\{(\w+)\}", self._secrets.hidden(value))
                variable = reference[1] if reference else f"credentials.{name}"
            elif signed and needed:
                value = self._secrets.read(variable)
            if value:
                setattr(self.client, name, value.strip())
            if value or needed:
                self._variables[name] = variable

    def _guard(self) -> None:
        """ccxt stops reading at a message that it cannot parse, and may redial unannounced."""
        client = self.client
        socket_at, on_close = client.client, client.on_close

        def guarded_socket(url: str) -> Any:
            known, socket = url in (client.clients or ()), socket_at(url)
            if not known:
                handle = socket.handle_message
                socket.handle_message = lambda frame: self._handle(handle, frame)
            return socket

        def closed(socket: Any, code: object) -> None:
            self._dropped = True
            on_close(socket, code)

        client.client, client.on_close = guarded_socket, closed

    def _handle(self, handle: Callable[[Any], None], frame: Any) -> None:
        try:
            handle(frame)
        except (self.ccxt.AuthenticationError, self.ccxt.NetworkError) as error:
            self._fail(error)
        except Exception as error:
            if not self.inbox.full():
                bad = Bad(f"ccxt cannot read it: {error}")
                self.inbox.put_nowait(Message(frame.data, [bad], behind=self.behind))

    def _ended(self, task: asyncio.Task[None]) -> None:
        error = None if task.cancelled() else task.exception()
        self._fail(error or self.ccxt.NetworkError("it was closed"))

    def _fail(self, error: BaseException) -> None:
        self._failure = self._failure or error
        if self.inbox.empty():
            self.inbox.put_nowait(_END)

    def _explained(self, error: Exception) -> SourceError:
        ccxt, name = self.ccxt, self.name
        said = " ".join(self._secrets.hidden(str(error)).split()).removeprefix(f"{name} ")[:300]
        handshake = error.args[0] if error.args else None
        refused = getattr(handshake, "status", None) == 429
        if refused or isinstance(error, ccxt.RateLimitExceeded | ccxt.DDoSProtection):
            headers = getattr(handshake, "headers", None) or self.client.last_response_headers
            return SourceError(f"{name} says there are too many requests: {said}", _pause(headers))
        if isinstance(error, ccxt.AuthenticationError):
            unset = [v for key, v in self._variables.items() if not getattr(self.client, key)]
            if unset:
                return SourceError(f"{name} needs a key that can read; set {', '.join(unset)}")
            variables = ", ".join(self._variables.values())
            return SourceError(f"{name} refuses the key in {variables}: {said}")
        if isinstance(error, ccxt.RequestTimeout):
            return SourceError(f"{name} does not answer: {said}")
        if isinstance(error, ccxt.InvalidNonce):
            return SourceError(f"{name} refuses the request's time; check the clock: {said}")
        if isinstance(cause := error.__cause__ or handshake, OSError):
            return SourceError(f"cannot reach {name}: {self._secrets.hidden(str(cause))}")
        if isinstance(error, ccxt.ExchangeNotAvailable):
            return SourceError(f"{name} is not available: {said}")
        if isinstance(error, ccxt.NetworkError):
            return SourceError(f"lost the connection to {name}: {said}")
        if isinstance(error, ccxt.BaseError):
            return SourceError(f"{name} refuses a request: {said}")
        return SourceError(f"ccxt cannot read {name}'s answer: {type(error).__name__}: {said}")


def is_positive(value: object) -> bool:
    return isinstance(value, int | float) and 0 < value < math.inf


def _redirected(urls: Any, mirror: str | None) -> Any:
    if isinstance(urls, dict):
        return {name: _redirected(each, mirror) for name, each in urls.items()}
    if isinstance(urls, list):
        return [_redirected(each, mirror) for each in urls]
    return mirrored(urls, mirror) if isinstance(urls, str) else urls


def _pause(headers: Any) -> float:
    for name, value in (headers or {}).items():
        if name.lower() == "retry-after" and re.fullmatch("[0-9]{1,6}", value):
            return float(value)
    return _PAUSE
