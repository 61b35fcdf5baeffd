"""One file for each kind of product. Nothing outside this folder knows a position's kind."""

from riskcore.products.base.product import Product
from riskcore.products.cash import Cash
from riskcore.products.currency_pair import CurrencyPair
from riskcore.products.future import Future
from riskcore.products.option import Option
from riskcore.products.share import Share
from riskcore.products.unknown_option import UnknownOption

# A symbol with no `kind` is of the first that recognises it.
PRODUCTS: dict[str, Product] = {
    "cash": Cash(),
    "future": Future(),
    "option": Option(),
    "unknown_option": UnknownOption(),
    "fx": CurrencyPair(),
    "share": Share(),
}
