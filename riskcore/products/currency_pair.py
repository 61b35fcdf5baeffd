"""A currency pair: so much of `base`, against as much of `currency` as that was worth.

The two amounts are worth the same each time that the gain is paid, so the pair has no value of its
own, and its gain is in `currency`.
"""

from msgspec.structs import replace

from riskcore.errors import SettingsError
from riskcore.products.base.currencies import Pair, pair_named
from riskcore.products.base.product import Catalogue, Contract
from riskcore.products.base.terms import InstrumentSettings
from riskcore.products.share import Share


class CurrencyPair(Share):
    keys = Share.keys | {"base"}
    needs = ("base", "currency")

    def recognises(self, symbol: str, terms: InstrumentSettings, pair: Pair | None) -> bool:
        pair = pair_named("".join(pair) if pair else symbol)
        return bool(terms.base or (pair and terms.currency in (None, pair[1])))

    def completed(
        self, symbol: str, terms: InstrumentSettings, pair: Pair | None, known: Catalogue
    ) -> InstrumentSettings:
        base, currency = pair or pair_named(symbol) or (None, None)
        named = pair_named(symbol)
        if named and terms.base and terms.base != named[0]:
            raise SettingsError(f"base is {terms.base!r}, and its name says {named[0]}")
        kind = "fx" if terms.base else terms.kind
        return replace(
            terms, kind=kind, base=terms.base or base, currency=terms.currency or currency
        )

    def check(self, terms: InstrumentSettings, known: Catalogue) -> None:
        super().check(terms, known)
        if terms.base == terms.currency:
            raise SettingsError(f"base is {terms.base!r}, as currency is; a pair has two")

    def contract(
        self, symbol: str, terms: InstrumentSettings, currency: str, known: Catalogue
    ) -> Contract:
        rates = known.rates(terms.currency, currency)
        if terms.base == currency:  # its own price converts its gain
            rates = ((symbol, -1),)
        # With no `kind`, one that is priced in the book's currency is a holding of its base.
        margined = bool(terms.kind or rates)
        if not rates or terms.kind or known.configured(symbol).currency:
            return Contract(rates, terms.multiplier, margined=margined)
        warning = (
            f"{symbol} has no currency, and is taken from its name for {terms.base} against "
            f'{terms.currency}; confirm that with kind = "fx", or write kind = "share"'
        )
        return Contract(
            rates, terms.multiplier, margined=True, caveat="inferred_terms", warning=warning
        )

    def market(self, symbol: str, currency: str, known: Catalogue) -> tuple[str, ...]:
        return () if known.contract(symbol, currency).margined else (symbol,)
