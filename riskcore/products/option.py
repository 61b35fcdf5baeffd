"""A call or a put, priced from its underlying and its implied volatility.

That volatility is σ₀(V/V₀)^β. σ₀ is the level that was configured, or that its own price last
implied, and V₀ what its volatility symbol V stood at then. β = (tenor / time left)^0.4, since
longer maturities move less.
"""

from datetime import datetime, time
from zoneinfo import ZoneInfo

import numpy as np
from msgspec.structs import replace

from riskcore.arrays import Floats, Ints
from riskcore.errors import SettingsError
from riskcore.pricing.option_names import OccName, parse_occ, plain_occ, with_strike
from riskcore.pricing.options import (
    VOLATILITY,
    YEARS,
    implied_volatilities,
    option_greeks,
    option_prices,
    scenario_prices,
)
from riskcore.products.base.currencies import Pair
from riskcore.products.base.hidden import Role, hidden
from riskcore.products.base.product import YEAR, Catalogue, Contract, Greeks, Product, Settlement
from riskcore.products.base.terms import InstrumentSettings
from riskcore.products.share import Share
from riskcore.records import Records
from riskcore.times import DAY, parse_duration

_LEVEL, _INDEX_THEN, _RIGHT, _STRIKE, _RATE, _YIELD, _AMERICAN, _TENOR = range(8)
_DAMPING, _SHORTEST = 0.4, 7 * DAY / YEAR  # nearer its expiry, β rises no further
_USUAL_TENOR = "30d"
_UNQUOTED = 0.3  # until it has a price, during which it counts against coverage

# Cboe's index options settle in cash. Each root's index, and whether it settles at the open.
_INDICES = {
    **{root: (root, True) for root in ("SPX", "NDX", "RUT", "DJX")},
    **{root: (root, False) for root in ("XSP", "XND", "MRUT", "OEX")},
    **{"SPXW": ("SPX", False), "NDXP": ("NDX", False), "RUTW": ("RUT", False)},
    "XEO": ("OEX", False),
}
_ON_FUTURES = ("VIX", "VIXW")  # whose names do not say which future


class Option(Product):
    keys = (Share.keys - {"proxy", "tenor"}) | {
        *("option", "underlying", "strike", "expiry"),
        *("implied_volatility", "exercise", "settlement"),
    }
    needs = ("option", "underlying", "strike", "expiry")
    most_factors, most_terms, most_implied = 2, 8, 2

    def recognises(self, symbol: str, terms: InstrumentSettings, pair: Pair | None) -> bool:
        name = parse_occ(symbol)
        said = terms.option or terms.underlying or terms.strike or terms.implied_volatility
        return bool(said or (name and name.root not in _ON_FUTURES))

    def plain_name(self, symbol: str) -> str:
        return plain_occ(symbol)

    def completed(
        self, symbol: str, terms: InstrumentSettings, pair: Pair | None, known: Catalogue
    ) -> InstrumentSettings:
        # One whose terms are written out keeps the defaults of any other option.
        if (name := parse_occ(symbol)) and not all(getattr(terms, key) for key in self.needs):
            terms = _from_name(name, terms)
        if not terms.underlying:
            return terms
        its = known.terms(terms.underlying)
        return replace(
            terms,
            currency=terms.currency or its.currency,
            calendar=terms.calendar or its.calendar,
            volatility_symbol=terms.volatility_symbol or its.volatility_symbol,
            rate=terms.rate or its.rate,
            dividend_yield=terms.dividend_yield or its.dividend_yield,
        )

    def check(self, terms: InstrumentSettings, known: Catalogue) -> None:
        for key in ("underlying", "volatility_symbol"):
            if (other := getattr(terms, key)) and known.terms(other).returns != "simple":
                raise SettingsError(f"{key} is {other!r}, whose returns are 'difference'")
        if terms.volatility_symbol == terms.underlying:
            raise SettingsError("volatility_symbol is its underlying; name one such as VIX")
        its = known.terms(terms.underlying or "")
        if its.expiry is not None and its.expires_at // DAY < (terms.expires_at - 1) // DAY:
            raise SettingsError(f"expiry is after that of {terms.underlying}")
        if terms.settlement == "physical" and its.inverse:
            raise SettingsError(f"settlement cannot deliver {terms.underlying}, which is inverse")

    def factors(self, symbol: str, terms: InstrumentSettings, known: Catalogue) -> tuple[str, ...]:
        underlying = terms.underlying or ""
        if not known.volatility_risk:
            return (underlying,)
        return underlying, terms.volatility_symbol or hidden(Role.VOLATILITY, underlying)

    def contract(
        self, symbol: str, terms: InstrumentSettings, currency: str, known: Catalogue
    ) -> Contract:
        on_forward = known.product(terms.underlying or "").is_forward
        tenor = known.terms(terms.volatility_symbol).tenor if terms.volatility_symbol else None
        return Contract(
            known.rates(terms.currency, currency),
            terms.multiplier,
            terms=(
                terms.implied_volatility or _UNQUOTED,
                1.0,
                1.0 if terms.option == "call" else -1.0,
                terms.strike or 0.0,
                terms.rate,
                terms.rate if on_forward else terms.dividend_yield,
                terms.exercise == "american",
                parse_duration(tenor or _USUAL_TENOR) / YEAR,
            ),
            implied=2 if known.volatility_risk or not terms.implied_volatility else 0,
            quoted=not terms.implied_volatility,
            usual_level=terms.strike or 0.0,
            caveat="volatility" if known.volatility_risk and not terms.volatility_symbol else None,
        )

    def market(self, symbol: str, currency: str, known: Catalogue) -> tuple[str, ...]:
        underlying = known.factors(symbol)[0]
        return known.product(underlying).market(underlying, currency, known)

    def settle(
        self, terms: InstrumentSettings, price: float, level: float, known: Catalogue
    ) -> Settlement:
        if terms.settlement != "physical" or not price > 0:
            return Settlement(price)
        units = terms.multiplier / known.terms(terms.underlying or "").multiplier
        return Settlement(price, units if terms.option == "call" else -units)

    def split(
        self, symbol: str, terms: InstrumentSettings, ratio: float
    ) -> tuple[str, float] | None:
        strike, name = (terms.strike or 0.0) / ratio, parse_occ(symbol)
        if name and name.strike == terms.strike:
            return with_strike(symbol, round(strike, 2)), round(strike, 2)
        return symbol, strike

    def prices(self, legs: Records, levels: Floats, time: int | Ints) -> Floats:
        columns = (levels[:, [scenario]] for scenario in range(levels.shape[1]))
        return np.column_stack([option_prices(*_now(legs, each, time)) for each in columns])

    def scenario_prices(self, legs: Records, levels: Floats, time: int | Ints) -> Floats:
        options, logs = _table(legs, time), np.log(np.maximum(levels, 1e-100))
        following = np.column_stack([np.log(legs["terms"][:, _INDEX_THEN]), _betas(legs, time)])
        rows = legs["instrument"].copy(), legs["others"][:, 0].astype(np.int64)
        return scenario_prices(
            options, np.require(levels, None, ["C", "W"]), logs, *rows, following
        )

    def greeks(self, legs: Records, levels: Floats, time: int) -> Greeks:
        options, spots = _now(legs, levels, time)
        delta, gamma, vega, theta = option_greeks(options, spots)
        return Greeks(delta * spots, gamma * spots**2 / 100, vega / 100, theta * DAY / YEAR)

    def with_volatility(self, legs: Records, multiple: float) -> Floats:
        terms: Floats = legs["terms"].copy()
        terms[:, _LEVEL] *= multiple
        return terms

    def implied(self, legs: Records, levels: Floats, times: Ints, quotes: Floats) -> Floats:
        found = implied_volatilities(_table(legs, times), levels[legs["instrument"], 0], quotes)
        return np.column_stack([found, _index_levels(legs, levels)])

    def restated(self, legs: Records, levels: Floats, time: int) -> Floats:
        return np.column_stack([_volatilities(legs, levels, time), _index_levels(legs, levels)])


def _from_name(name: OccName, terms: InstrumentSettings) -> InstrumentSettings:
    index, at_open = _INDICES.get(name.root, (None, False))
    closing = time(9, 31) if at_open else time(16)
    expiry = datetime.combine(name.expiry, closing, ZoneInfo("America/New_York"))
    return replace(
        terms,
        option=terms.option or name.option,
        underlying=terms.underlying or (None if name.root in _ON_FUTURES else index or name.root),
        strike=terms.strike or name.strike,
        expiry=terms.expiry or expiry,
        multiplier=100.0 if terms.multiplier == 1 else terms.multiplier,
        exercise=terms.exercise or ("european" if index and name.root != "OEX" else "american"),
        settlement=terms.settlement or ("cash" if index else "physical"),
    )


def _years(legs: Records, time: int | Ints) -> Floats:
    years: Floats = (legs["expiry"] - np.asarray(time, np.float64)) / YEAR
    return years


def _table(legs: Records, time: int | Ints) -> Floats:
    """As `pricing.options` takes them."""
    columns = [_RIGHT, _STRIKE, _LEVEL, _RATE, _YIELD, _AMERICAN, _LEVEL]
    table: Floats = np.ascontiguousarray(legs["terms"][:, columns])
    table[:, YEARS] = _years(legs, time)
    return table


def _now(legs: Records, levels: Floats, time: int | Ints) -> tuple[Floats, Floats]:
    """The same at the volatilities of one scenario, and its spots."""
    options = _table(legs, time)
    options[:, VOLATILITY] = np.maximum(_volatilities(legs, levels, time), 1e-6)
    return options, levels[legs["instrument"], 0]


def _volatilities(legs: Records, levels: Floats, time: int | Ints) -> Floats:
    moved = _index_levels(legs, levels) / legs["terms"][:, _INDEX_THEN]
    volatilities: Floats = legs["terms"][:, _LEVEL] * moved ** _betas(legs, time)
    return volatilities


def _betas(legs: Records, time: int | Ints) -> Floats:
    betas: Floats = (
        legs["terms"][:, _TENOR] / np.maximum(_years(legs, time), _SHORTEST)
    ) ** _DAMPING
    return betas


def _index_levels(legs: Records, levels: Floats) -> Floats:
    indices = legs["others"][:, 0]
    return np.where(indices >= 0, levels[indices, 0], 1.0)
