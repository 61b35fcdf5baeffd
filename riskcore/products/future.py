"""A future. Its gains are paid daily, so only they meet the exchange rate.

An inverse contract is for a fixed amount of money, and pays in the coin that it is on: a rise from
P₀ to P₁ gains 1/P₀ − 1/P₁ coins for each of that amount.
"""

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.errors import SettingsError
from riskcore.products.base.currencies import Pair, is_money
from riskcore.products.base.product import Catalogue, Contract, Greeks, Settlement
from riskcore.products.base.terms import InstrumentSettings
from riskcore.products.share import TICKING_KEYS, Share
from riskcore.records import Records


class Future(Share):
    keys = TICKING_KEYS | {"series", "expiry", "inverse"}
    is_forward = True

    def recognises(self, symbol: str, terms: InstrumentSettings, pair: Pair | None) -> bool:
        return False

    def check(self, terms: InstrumentSettings, known: Catalogue) -> None:
        super().check(terms, known)
        if terms.inverse and terms.returns != "simple":
            raise SettingsError("inverse needs a price above zero, and so simple returns")
        if terms.series and terms.proxy:
            raise SettingsError("proxy has no use beside series, whose history it shares")

    def contract(
        self, symbol: str, terms: InstrumentSettings, currency: str, known: Catalogue
    ) -> Contract:
        rates = known.rates(terms.currency, currency)
        if not terms.inverse:
            return Contract(rates, terms.multiplier, margined=True)
        if is_money(terms.currency or currency):  # and not the coin, which needs no such step
            rates = ((symbol, 1), *rates)
        return Contract(rates, terms.multiplier, terms=(), margined=True)

    def cost(
        self, terms: InstrumentSettings, quantity: float, paid: float, per_price: float
    ) -> float:
        return -per_price if terms.inverse else paid

    def settle(
        self, terms: InstrumentSettings, price: float, level: float, known: Catalogue
    ) -> Settlement:
        return Settlement(level)

    def prices(self, legs: Records, levels: Floats, time: int | Ints) -> Floats:
        coins: Floats = 1 / np.maximum(levels[legs["instrument"]], 1e-100)
        return -coins

    def sizes(self, legs: Records, level: Floats) -> Floats:
        return 1 / level

    def greeks(self, legs: Records, levels: Floats, time: int) -> Greeks:
        coins = 1 / levels[legs["instrument"], 0]
        return Greeks(coins, 0 * coins, 0 * coins, 0 * coins)
