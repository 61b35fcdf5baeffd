"""What a kind of product tells the engine. It overrides only what differs from a share.

A risk factor ticks and has a model. A product is held, and is priced from factors. Methods that
take `legs` work on many positions of the kind at once. `levels` is [factor, scenario], and a leg's
`instrument` and `others` are its rows there. Prices are in points, before the multiplier.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.products.base.currencies import Pair, Rate
from riskcore.products.base.terms import InstrumentSettings
from riskcore.records import Records
from riskcore.times import DAY

YEAR = 365 * DAY
# Why a position's figures rest on an estimate, whatever its prices.
Caveat = Literal["unknown_terms", "inferred_terms", "volatility"]


@dataclass(frozen=True, slots=True)
class Contract:
    """One unit of a symbol, in a book of some currency."""

    rates: tuple[Rate, ...]  # from its price's currency to the book's
    multiplier: float
    terms: tuple[float, ...] | None = None  # for `prices`; with None, the price is the factor's
    implied: int = 0  # how many of the first terms follow from its own price
    quoted: bool = False  # they are only a guess until it has had a price
    margined: bool = False  # gains are paid as they come, so it has no value to convert
    exposed: bool = True
    usual_level: float = 0.0  # of its first factor, to size it by until that has a price
    caveat: Caveat | None = None
    warning: str | None = None


class Greeks(NamedTuple):
    """In points, for one unit."""

    delta: Floats  # its exposure: the value of the holding that moves as it does
    gamma: Floats  # the change in that holding, at today's price, for a rise of 1%
    vega: Floats  # the gain for one more point of implied volatility
    theta: Floats  # the gain in a day


class Settlement(NamedTuple):
    price: float  # at which the position is closed
    delivers: float = 0.0  # units of its first factor, for each unit held


class Catalogue(Protocol):
    """The other instruments."""

    volatility_risk: bool

    def configured(self, symbol: str) -> InstrumentSettings: ...

    def product(self, symbol: str) -> "Product": ...

    def terms(self, symbol: str) -> InstrumentSettings: ...

    def factors(self, symbol: str) -> tuple[str, ...]: ...

    def contract(self, symbol: str, currency: str) -> Contract: ...

    def rates(self, source: str | None, target: str) -> tuple[Rate, ...]: ...


class Product:
    keys: ClassVar[frozenset[str]] = frozenset()  # besides the multiplier, currency and hours
    needs: ClassVar[tuple[str, ...]] = ()  # keys that it cannot do without
    most_factors: ClassVar[int] = 1
    most_terms: ClassVar[int] = 0
    most_implied: ClassVar[int] = 0
    is_forward: ClassVar[bool] = False  # its price is for later delivery, so it has no carry

    def recognises(self, symbol: str, terms: InstrumentSettings, pair: Pair | None) -> bool:
        """Whether a symbol with no `kind` is one. `pair` is what `[fx]` calls it."""
        return False

    def plain_name(self, symbol: str) -> str:
        """The one name for all the ways to write it. It is asked of any symbol."""
        return symbol

    def completed(
        self, symbol: str, terms: InstrumentSettings, pair: Pair | None, known: Catalogue
    ) -> InstrumentSettings:
        """With what its name and other instruments add."""
        return terms

    def check(self, terms: InstrumentSettings, known: Catalogue) -> None:
        """Raise a SettingsError that begins with the key at fault."""

    def factors(self, symbol: str, terms: InstrumentSettings, known: Catalogue) -> tuple[str, ...]:
        """The first gives it its trading day and its size."""
        return (symbol,)

    def contract(
        self, symbol: str, terms: InstrumentSettings, currency: str, known: Catalogue
    ) -> Contract:
        return Contract(known.rates(terms.currency, currency), terms.multiplier)

    def market(self, symbol: str, currency: str, known: Catalogue) -> tuple[str, ...]:
        """The factors that a stress test's `default` moves."""
        return known.factors(symbol)[:1]

    def cost(
        self, terms: InstrumentSettings, quantity: float, paid: float, per_price: float
    ) -> float:
        """In points, for trades whose quantity times price, and over price, have these sums."""
        return paid

    def settle(
        self, terms: InstrumentSettings, price: float, level: float, known: Catalogue
    ) -> Settlement:
        """At expiry, when it has this price and its first factor this level."""
        return Settlement(price)

    def split(
        self, symbol: str, terms: InstrumentSettings, ratio: float
    ) -> tuple[str, float] | None:
        """Its symbol and strike once its first factor has split, if it multiplies as shares do."""
        return None

    def prices(self, legs: Records, levels: Floats, time: int | Ints) -> Floats:
        """[leg, scenario]. This and the rest are only for contracts that have `terms`."""
        raise NotImplementedError

    def scenario_prices(self, legs: Records, levels: Floats, time: int | Ints) -> Floats:
        """The same, where only changes matter, and a quicker formula may serve."""
        return self.prices(legs, levels, time)

    def sizes(self, legs: Records, level: Floats) -> Floats:
        """Its notional, from its first factor's level. It weighs a position in its book."""
        return np.abs(level)

    def greeks(self, legs: Records, levels: Floats, time: int) -> Greeks:
        """For one scenario."""
        now, later = (self.prices(legs, levels, at)[:, 0] for at in (time, time + DAY))
        return Greeks(now, 0 * now, 0 * now, later - now)

    def with_volatility(self, legs: Records, multiple: float) -> Floats:
        """Its terms, with implied volatility this many times as high."""
        terms: Floats = legs["terms"]
        return terms

    def implied(self, legs: Records, levels: Floats, times: Ints, quotes: Floats) -> Floats:
        """[leg, implied term] that give it these prices. The first is NaN if none do."""
        raise NotImplementedError

    def restated(self, legs: Records, levels: Floats, time: int) -> Floats:
        """The same, for the prices that it has now, and as if they had been quoted now."""
        raise NotImplementedError
