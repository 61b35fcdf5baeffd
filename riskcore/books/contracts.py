"""From symbols and quantities to legs."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from riskcore.books.catalogue import Catalogue, Restrike
from riskcore.books.legs import CAVEATS, LEG, blank_legs
from riskcore.books.settings import BookSettings
from riskcore.products import PRODUCTS
from riskcore.records import Records

_PLAIN = blank_legs(1)


@dataclass(frozen=True, slots=True)
class Holding:
    """One book's legs, and the symbol of each."""

    symbols: list[str]
    legs: Records

    def quantity(self, symbol: str) -> float:
        at = bisect_left(self.symbols, symbol)
        return float(self.legs["quantity"][at]) if self.symbols[at : at + 1] == [symbol] else 0.0


class Contracts:
    """`number` gives the engine's number for a factor."""

    def __init__(self, catalogue: Catalogue, number: Callable[[str], int]) -> None:
        self.catalogue = catalogue
        self._number = number
        self._unit_leg = lru_cache(2**16)(self._build)

    def holding(self, book: BookSettings, positions: Mapping[str, float]) -> Holding:
        """The positions that are not zero."""
        held = sorted(symbol for symbol, quantity in positions.items() if quantity)
        return Holding(held, self.legs(book, {symbol: positions[symbol] for symbol in held}))

    def legs(self, book: BookSettings, positions: Mapping[str, float]) -> Records:
        legs = self.unit_legs(positions, book.currency)
        legs["quantity"], legs["constant_value"] = list(positions.values()), book.constant_value
        return legs

    def unit_legs(self, symbols: Iterable[str], currency: str | None = None) -> Records:
        """With no currency, they have no exchange rates."""
        return np.frombuffer(bytearray().join(self._unit_leg(s, currency) for s in symbols), LEG)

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

    def lead(self, symbol: str) -> int:
        """The number of its first factor."""
        return self._number(self.catalogue.factors(symbol)[0])

    def restrike(self, restrikes: Mapping[str, Restrike]) -> None:
        self.catalogue.restrike(restrikes)
        self._unit_leg.cache_clear()

    def _build(self, symbol: str, currency: str | None) -> bytes:
        known, leg = self.catalogue, _PLAIN.copy()
        terms, contract = known.terms(symbol), known.contract(symbol, currency or "")
        first, *others = known.factors(symbol)
        leg["quantity"], leg["instrument"] = 1.0, self._number(first)
        leg["multiplier"], leg["usual_level"] = contract.multiplier, contract.usual_level
        leg["margined"], leg["unexposed"] = contract.margined, not contract.exposed
        leg["additive"] = contract.terms is None and known.terms(first).returns == "difference"
        if terms.expiry is not None:
            leg["expiry"] = terms.expires_at
        if contract.caveat:
            leg["caveat"] = 1 + CAVEATS.index(contract.caveat)
        if contract.terms is not None:
            leg["kind"] = 1 + list(PRODUCTS.values()).index(known.product(symbol))
        rates = contract.rates if currency else ()
        for name, values in (
            ("terms", contract.terms),
            ("others", [self._number(each) for each in others]),
            ("sources", [self._number(each) for each in known.sources(symbol)]),
            ("rates", [self._number(rate) for rate, _ in rates]),
            ("powers", [power for _, power in rates]),
        ):
            if values:
                leg[name][0, : len(values)] = values
        return leg.tobytes()
