"""An amount of money. It needs no ticks, and has only the risk of its exchange rate."""

from riskcore.products.base.hidden import Role, hidden
from riskcore.products.base.product import Catalogue, Contract, Product
from riskcore.products.base.terms import InstrumentSettings


class Cash(Product):
    def factors(self, symbol: str, terms: InstrumentSettings, known: Catalogue) -> tuple[str, ...]:
        return (hidden(Role.ONE),)

    def contract(
        self, symbol: str, terms: InstrumentSettings, currency: str, known: Catalogue
    ) -> Contract:
        rates = known.rates(terms.currency, currency)
        return Contract(rates, terms.multiplier, exposed=bool(rates))

    def market(self, symbol: str, currency: str, known: Catalogue) -> tuple[str, ...]:
        return ()

    def cost(
        self, terms: InstrumentSettings, quantity: float, paid: float, per_price: float
    ) -> float:
        """A euro costs a euro, whatever price its fill gives."""
        return quantity
