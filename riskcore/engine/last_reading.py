"""What the last reading of a history depended on, so that a restart need not repeat it."""

import hashlib
from collections.abc import Collection, Sequence

import msgspec

from riskcore.engine.adjustments import Adjustments
from riskcore.engine.parts import Parts
from riskcore.factors.past_prices import PastPrices
from riskcore.records import State
from riskcore.settings import EngineSettings
from riskcore.times import DAY, NEVER


class _Reading(msgspec.Struct, frozen=True):
    settings: str = ""  # a digest, or nothing if the reading left rows for later
    last_day: int = NEVER
    actions: str = ""  # a digest of those up to that day
    turned_away: tuple[str, ...] = ()  # by the limit on symbols


class LastReading:
    """`settings` has every book, and not only those that are measured."""

    def __init__(
        self, settings: EngineSettings, parts: Parts, adjustments: Adjustments, state: State | None
    ) -> None:
        self._parts, self._adjustments = parts, adjustments
        self._settings = _settings_digest(settings)
        stored = msgspec.convert(state or {}, _Reading)
        # It is forgotten at once, since to change the settings back does not bring a model back.
        self._reading = stored if stored.settings == self._settings else _Reading()

    def state(self) -> State:
        return msgspec.structs.asdict(self._reading)

    @property
    def whole(self) -> bool:
        reading, numbers = self._reading, self._parts.instruments.numbers
        return (
            bool(reading.settings)
            and reading.actions == self._actions_digest(reading.last_day)
            and not any(symbol in numbers for symbol in reading.turned_away)
        )

    def note(self, files: Sequence[PastPrices], turned_away: Collection[str], now: int) -> None:
        """These have just been taken."""
        self._reading = _Reading()
        if files and not any(self._runs_ahead(rows, now) for rows in files):
            day = max(int(rows.days.max()) for rows in files)
            self._reading = _Reading(
                self._settings, day, self._actions_digest(day), tuple(sorted(turned_away))
            )

    def _runs_ahead(self, rows: PastPrices, now: int) -> bool:
        """Whether any row is past the wall clock, or past the bars that have begun."""
        newest, closed = int(rows.times[-1]), self._parts.intake.watermarks.closed
        bars = [bar for bar in self._parts.instruments.models if bar >= rows.span]
        return newest > now or newest >= closed + min(bars, default=DAY)

    def _actions_digest(self, day: int) -> str:
        return _digest(self._adjustments.known_through(day))


def _settings_digest(settings: EngineSettings) -> str:
    """Limits and stress tests are left out: they change most often, and touch no price."""
    books = {
        name: (book.positions, book.currency, book.constant_value, book.parent)
        for name, book in settings.books.items()
    }
    return _digest(settings.engine_fields | {"books": books, "stress": None})


def _digest(value: object) -> str:
    encoded = msgspec.msgpack.encode(value, enc_hook=float, order="deterministic")
    return hashlib.sha256(encoded).hexdigest()
