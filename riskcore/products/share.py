"""A share, or anything else that is worth its price."""

from riskcore.errors import SettingsError
from riskcore.products.base.currencies import Pair
from riskcore.products.base.product import Catalogue, Product
from riskcore.products.base.terms import InstrumentSettings

# What a symbol that ticks may say of itself, and of the options on it.
TICKING_KEYS = frozenset(
    {"proxy", "returns", "tenor", "volatility_symbol", "rate", "dividend_yield"}
)


class Share(Product):
    keys = TICKING_KEYS | {"splits", "dividends"}

    def recognises(self, symbol: str, terms: InstrumentSettings, pair: Pair | None) -> bool:
        return True

    def check(self, terms: InstrumentSettings, known: Catalogue) -> None:
        if terms.proxy and (theirs := known.terms(terms.proxy).returns) != terms.returns:
            raise SettingsError(f"proxy is {terms.proxy!r}, whose returns are {theirs!r}")
