"""A symbol that looks like an option, and has no terms. It is never valued as a share."""

import math

from riskcore.pricing.option_names import looks_like_option
from riskcore.products.base.currencies import Pair
from riskcore.products.base.hidden import Role, hidden
from riskcore.products.base.product import Catalogue, Contract, Product
from riskcore.products.base.terms import InstrumentSettings
from riskcore.products.share import Share

_NOTE = 'which looks like an option; give its terms, or kind = "share"'
_USUAL_MULTIPLIER = 100.0


class UnknownOption(Product):
    keys = Share.keys

    def recognises(self, symbol: str, terms: InstrumentSettings, pair: Pair | None) -> bool:
        return looks_like_option(symbol)

    def factors(self, symbol: str, terms: InstrumentSettings, known: Catalogue) -> tuple[str, ...]:
        return (hidden(Role.MISSING, symbol, _NOTE),)

    def contract(
        self, symbol: str, terms: InstrumentSettings, currency: str, known: Catalogue
    ) -> Contract:
        return Contract(
            known.rates(terms.currency, currency),
            _USUAL_MULTIPLIER if terms.multiplier == 1 else terms.multiplier,
            caveat="unknown_terms",
            warning=f"no figure counts {symbol}, {_NOTE}",
        )

    def cost(
        self, terms: InstrumentSettings, quantity: float, paid: float, per_price: float
    ) -> float:
        return math.nan if paid else 0.0
