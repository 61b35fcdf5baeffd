"""What each symbol is: its product, its terms and its factors."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache, reduce

from msgspec.structs import replace

from riskcore.errors import SettingsError
from riskcore.names import require_name
from riskcore.products import PRODUCTS
from riskcore.products.base.currencies import Pair, Rate, conversion
from riskcore.products.base.hidden import Role, hidden, is_hidden
from riskcore.products.base.product import Contract, Product
from riskcore.products.base.terms import InstrumentSettings

_PLAIN = InstrumentSettings()
_COMMON_KEYS = frozenset({"kind", "multiplier", "currency", "calendar", "stale_after"})
_REMEMBERED = 2**16  # symbols; a check may name any

Restrike = tuple[float, float]  # the strike that is configured, and what splits have made of it


@lru_cache(_REMEMBERED)
def paired_by_name(symbol: str) -> frozenset[str]:
    """`Catalogue.paired` for a symbol that no configuration mentions."""
    return Catalogue({}, {}).paired([symbol])


def _kinds() -> list[str]:
    """Those that a user has reason to write."""
    return sorted(kind for kind in PRODUCTS if not kind.startswith("unknown"))


@lru_cache(_REMEMBERED)
def _plain_name(symbol: str) -> str:
    return reduce(lambda name, product: product.plain_name(name), PRODUCTS.values(), symbol)


class Catalogue:
    def __init__(
        self,
        instruments: Mapping[str, InstrumentSettings],
        fx: Mapping[str, str],
        volatility_risk: bool = True,
    ) -> None:
        self.instruments = instruments
        self.volatility_risk = volatility_risk
        self.restrikes: dict[str, Restrike] = {}
        self._fx = {(key.partition("/")[0], key.partition("/")[2]): s for key, s in fx.items()}
        self._pair_of = {symbol: pair for pair, symbol in self._fx.items()}
        self._configured_as = {_plain_name(symbol): symbol for symbol in instruments}
        self._products = lru_cache(_REMEMBERED)(self._find_product)
        self._terms = lru_cache(_REMEMBERED)(self._complete)

    def configured(self, symbol: str) -> InstrumentSettings:
        return self.instruments.get(self.main_name(symbol), _PLAIN)

    def main_name(self, symbol: str) -> str:
        """Of the ways to write one contract, that whose table and prices serve them all."""
        if symbol in self.instruments:
            return symbol
        return self._configured_as.get(plain := _plain_name(symbol), plain)

    def product(self, symbol: str) -> Product:
        return self._products(symbol)

    def terms(self, symbol: str) -> InstrumentSettings:
        return self._terms(symbol)

    def factors(self, symbol: str) -> tuple[str, ...]:
        return self.product(symbol).factors(symbol, self.terms(symbol), self)

    def contract(self, symbol: str, currency: str) -> Contract:
        return self.product(symbol).contract(symbol, self.terms(symbol), currency, self)

    def rates(self, source: str | None, target: str) -> tuple[Rate, ...]:
        return conversion(self.pairs, source, target) if source else ()

    def needs(self, symbol: str, currency: str) -> list[str]:
        """The factors that must have a price for a book of that currency to hold it."""
        return [*self.factors(symbol), *(rate for rate, _ in self.contract(symbol, currency).rates)]

    def is_derived(self, symbol: str) -> bool:
        """Whether it is valued from other factors than its own price."""
        return self.factors(symbol)[0] != symbol

    def sources(self, symbol: str) -> list[str]:
        """The factors that hold the terms which its own price implies."""
        count = self.contract(symbol, "").implied if self.product(symbol).most_implied else 0
        return [hidden(Role.IMPLIED, self.main_name(symbol), str(term)) for term in range(count)]

    def paired(self, symbols: Iterable[str]) -> frozenset[str]:
        """Those of them whose own prices imply terms, and their factors."""
        quoted = filter(self.sources, symbols)
        return frozenset(each for symbol in quoted for each in (symbol, *self.factors(symbol)))

    def has_expired(self, symbol: str, time: int) -> bool:
        terms = self.terms(symbol)
        return terms.expiry is not None and terms.expires_at <= time

    def warnings(self, symbols: Iterable[str], currency: str) -> list[str]:
        return list(filter(None, (self.contract(each, currency).warning for each in symbols)))

    def restrike(self, restrikes: Mapping[str, Restrike]) -> None:
        """Each holds for as long as the strike that it replaces is still configured."""
        self.restrikes |= {
            symbol: each
            for symbol, each in restrikes.items()
            if self.configured(symbol).strike == each[0]
        }
        self._terms.cache_clear()

    @cached_property
    def pairs(self) -> dict[Pair, str]:
        """Those of `[fx]`, and then those that are configured as instruments."""
        found = {
            (terms.base, terms.currency): symbol
            for symbol, said in sorted(self.instruments.items(), reverse=True)
            if (said.kind or said.currency)
            and (terms := self.terms(symbol)).base
            and terms.currency
        }
        return {pair: s for pair, s in found.items() if pair[::-1] not in self._fx} | self._fx

    @cached_property
    def series(self) -> dict[str, list[str]]:
        """The contracts of each."""
        members: dict[str, list[str]] = {}
        for symbol, terms in self.instruments.items():
            if terms.series:
                members.setdefault(terms.series, []).append(symbol)
        return members

    @cached_property
    def indices(self) -> frozenset[str]:
        """The symbols that serve as a further factor. They leap by nature, and never split."""
        said = (terms.volatility_symbol for terms in self.instruments.values())
        return frozenset(filter(None, said))

    def check(self) -> None:
        for (first, second), symbol in self._fx.items():
            require_name("fx", symbol)
            if not all(re.fullmatch("[A-Z0-9]{2,10}", code) for code in (first, second)):
                pair = f"{first}/{second}".rstrip("/")
                raise SettingsError(f'fx has {pair!r}; write a pair such as "EUR/USD" = "EURUSD"')
        for symbol in self.instruments:
            require_name("instruments", symbol)
        # Terms are completed from those of others, so what each refers to is checked first.
        for step in (self._check_keys, self._check_references, self._check_terms):
            for symbol in self.instruments:
                try:
                    step(symbol)
                except SettingsError as error:
                    raise SettingsError(f"instruments.{symbol}.{error}") from None

    def _check_keys(self, symbol: str) -> None:
        terms = self.configured(symbol)
        if terms.kind is not None and terms.kind not in PRODUCTS:
            kinds = ", ".join(_kinds())
            raise SettingsError(f"kind is {terms.kind[:20]!r}; choose from {kinds}")
        allowed = _COMMON_KEYS | self.product(symbol).keys
        for key in terms.__struct_fields__:
            if key not in allowed and getattr(terms, key) != getattr(_PLAIN, key):
                kinds = " or ".join(f'"{kind}"' for kind in _kinds() if key in PRODUCTS[kind].keys)
                raise SettingsError(f"{key} is only for an instrument whose kind is {kinds}")

    def _check_references(self, symbol: str) -> None:
        for key in ("proxy", "underlying", "volatility_symbol"):
            other = getattr(self.configured(symbol), key)
            if other and (other == symbol or not self._ticks(other)):
                raise SettingsError(f"{key} is {other!r}; name another symbol that ticks")

    def _ticks(self, symbol: str) -> bool:
        return not self.configured(symbol).underlying and not self.is_derived(symbol)

    def _check_terms(self, symbol: str) -> None:
        terms, product = self.terms(symbol), self.product(symbol)
        for key in product.needs:
            if getattr(terms, key) is None:
                raise SettingsError(f"{key} is missing; an instrument of its kind needs it")
        product.check(terms, self)
        first = self.series[terms.series][0] if terms.series else symbol
        for key in ("returns", "calendar"):
            if getattr(terms, key) != getattr(self.terms(first), key):
                raise SettingsError(f"{key} differs from that of {first}, in the same series")

    def _find_product(self, symbol: str) -> Product:
        terms, pair = self.configured(symbol), self._pair_of.get(symbol)
        if terms.kind or is_hidden(symbol):
            return PRODUCTS[terms.kind or "share"]
        return next(each for each in PRODUCTS.values() if each.recognises(symbol, terms, pair))

    def _complete(self, symbol: str) -> InstrumentSettings:
        terms, pair = self.configured(symbol), self._pair_of.get(symbol)
        if restrike := self.restrikes.get(self.main_name(symbol)):
            terms = replace(terms, strike=restrike[1])
        return self.product(symbol).completed(symbol, terms, pair, self)
