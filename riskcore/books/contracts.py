"""From symbols and quantities to legs."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from riskcore.books.legs import LEG
from riskcore.books.settings import BookSettings, InstrumentSettings
from riskcore.records import Records

_PLAIN = InstrumentSettings()
_RIGHTS = {None: 0.0, "call": 1.0, "put": -1.0}


@dataclass(frozen=True, slots=True)
class Holding:
    """One book's legs, and the symbol of each."""

    symbols: list[str]
    legs: Records

    def quantity(self, symbol: str) -> float:
        at = bisect_left(self.symbols, symbol)
        return float(self.legs["quantity"][at]) if self.symbols[at : at + 1] == [symbol] else 0.0


class Contracts:
    """The terms of every symbol. `number` gives the engine's number for a symbol that ticks."""

    def __init__(
        self,
        instruments: Mapping[str, InstrumentSettings],
        fx: Mapping[str, str],
        number: Callable[[str], int] = lambda _: 0,
    ) -> None:
        self._instruments = instruments
        self._fx = fx
        self._number = number

    def terms(self, symbol: str) -> InstrumentSettings:
        return self._instruments.get(symbol, _PLAIN)

    def needs(self, book: BookSettings, symbol: str) -> list[str]:
        """The symbols that must tick for the book to hold this one."""
        fx, power = self._conversion(book, symbol)
        return [self.terms(symbol).underlying or symbol, *([fx] if power else [])]

    def holding(self, book: BookSettings, positions: Mapping[str, float]) -> Holding:
        """The positions that are not zero."""
        held = sorted(symbol for symbol, quantity in positions.items() if quantity)
        return Holding(held, self.legs(book, {symbol: positions[symbol] for symbol in held}))

    def legs(self, book: BookSettings, positions: Mapping[str, float]) -> Records:
        return np.array([self._leg(book, *position) for position in positions.items()], LEG)

    def changed(self, book: BookSettings, base: Holding, positions: Mapping[str, float]) -> Holding:
        """The holding with these symbols at these quantities."""
        symbols, rows = list(base.symbols), bytearray(base.legs.tobytes())
        for symbol, quantity in positions.items():
            at = bisect_left(symbols, symbol)
            stop = at + (symbols[at : at + 1] == [symbol])
            leg = self.legs(book, {symbol: quantity} if quantity else {})
            symbols[at:stop] = [symbol] * len(leg)
            rows[at * LEG.itemsize : stop * LEG.itemsize] = leg.tobytes()
        return Holding(symbols, np.frombuffer(rows, LEG))

    def _leg(self, book: BookSettings, symbol: str, quantity: float) -> tuple[float, ...]:
        terms, (fx, power) = self.terms(symbol), self._conversion(book, symbol)
        instrument = self._number(terms.underlying or symbol)
        return (
            quantity,
            instrument,
            terms.multiplier,
            book.constant_value,
            terms.returns == "difference",
            self._number(fx) if power else instrument,
            power,
            _RIGHTS[terms.option],
            terms.strike or 0.0,
            terms.expires_at if terms.option else 0,
            terms.implied_volatility or 0.0,
            terms.rate,
            terms.dividend_yield,
            0.0,
        )

    def _conversion(self, book: BookSettings, symbol: str) -> tuple[str, int]:
        terms = self.terms(symbol)
        currency = terms.currency or self.terms(terms.underlying or symbol).currency
        if currency is None or currency == book.currency:
            return "", 0
        if inverse := self._fx.get(f"{book.currency}/{currency}"):
            return inverse, -1
        return self._fx.get(f"{currency}/{book.currency}", currency + book.currency), 1
