"""The seam. A source reads one connection, and the framework does the rest."""

import importlib.util
from collections.abc import AsyncIterator, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal

from agents.log.kafka.address import BrokerAddress
from monitor.sources.base.items import Bar, Item, Listing
from monitor.sources.base.secrets import Secrets
from monitor.sources.base.settings import SourceSettings
from riskcore.errors import SettingsError

Gives = Literal["ticks", "fills"]


class SourceError(Exception):
    """The source cannot deliver just now. The message names the cause, and is shown to users."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after  # seconds, at the least


class UnknownSymbolError(SourceError):
    """The vendor does not have this symbol, which harms no other."""


@dataclass(frozen=True, slots=True)
class Surroundings:
    directory: Path = Path()  # of the configuration
    broker: BrokerAddress | None = None  # the monitor's own
    secrets: Secrets = field(default_factory=Secrets)
    signed: frozenset[str] = frozenset()  # the symbols whose price may be zero or less


class Source:
    """Write `ticks`, `fills` or both. To raise, or to end, is to lose the connection.

    The constructor only checks the settings, and raises SettingsError. The framework keeps the
    attributes below current.
    """

    Settings: ClassVar[type[SourceSettings]] = SourceSettings
    unique_ids: ClassVar[bool] = False  # no other source's fills can have the same
    has_splits: ClassVar[bool] = False  # its daily bars tell of them

    def __init__(self, settings: Any, surroundings: Surroundings) -> None:
        self.settings = settings
        self.surroundings = surroundings
        self.symbols: Sequence[str] = ()  # those that the books need, by the vendor's names
        self.held: dict[str, float] = {}  # the positions of its `book`, likewise
        self.position: Any = None  # that of the last message which is in the log
        self.since = 0  # nanoseconds; the opening positions include every earlier fill
        self.recording: str | None = None  # the fingerprint of ticks that end, and are read once

    @property
    def gives(self) -> Collection[Gives]:
        kinds: tuple[Gives, ...] = ("ticks", "fills")
        return [kind for kind in kinds if self.offers(kind)]

    @classmethod
    def offers(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(Source, method)

    def ticks(self) -> AsyncIterator[Item]:
        raise NotImplementedError

    def fills(self) -> AsyncIterator[Item]:
        """From `position`, or else from `since`. To repeat a fill is harmless.

        Yield a `Message` once caught up, and then at least every `silent_after`.
        """
        raise NotImplementedError

    async def describe(self, symbol: str) -> Listing:
        """With this, `symbols` has only those that it lists. May raise UnknownSymbolError."""
        raise NotImplementedError

    def rate_symbol(self, base: str, quote: str) -> str | None:
        """What it would call the price of one `base` in `quote`, whether or not it lists that."""
        return None

    async def bar_sizes(self) -> Collection[int]:
        """Those that `history` has, in nanoseconds."""
        return ()

    async def history(self, symbol: str, bar: int, since: int) -> Sequence[Bar]:
        """Oldest first, adjusted for splits and not for dividends. The last may be unfinished."""
        raise NotImplementedError

    async def close(self) -> None:
        """Free what outlasts a connection."""


def require_extra(package: str, extra: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise SettingsError(
            f"kind needs {package}; install it with: pip install 'tailwatch[{extra}]', "
            f"or under pipx: pipx inject tailwatch {package}"
        )
