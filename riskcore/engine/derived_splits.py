"""Taking options, and any other derived products, through a split of what they are on."""

from collections.abc import Iterable

from msgspec.structs import replace

from riskcore.engine.parts import Parts
from riskcore.markets.actions import CorporateAction


def held_on(parts: Parts, symbol: str) -> list[str]:
    """The derived symbols that any book holds, whose first factor this is."""
    known, accounts = parts.instruments.catalogue, parts.holdings.ledger.accounts.values()
    held = {name for each in accounts for name in (*each.positions, *each.trades)}
    return sorted(name for name in held - {symbol} if known.factors(name)[0] == symbol)


def keeping_names(parts: Parts, symbols: Iterable[str]) -> list[str]:
    """Those whose strike is configured. That of any other is part of its name."""
    return [each for each in symbols if parts.instruments.catalogue.configured(each).strike]


def split_derived(parts: Parts, action: CorporateAction, symbols: Iterable[str]) -> None:
    """As exchanges do: the contracts multiply as the shares do, and the strike is divided."""
    known, holdings = parts.instruments.catalogue, parts.holdings
    names, restrikes, books = {}, {}, set[str]()
    for symbol in symbols:
        if after := known.product(symbol).split(symbol, known.terms(symbol), action.ratio):
            books.update(holdings.ledger.adjust(replace(action, symbol=symbol)))
            if configured := known.configured(symbol).strike:
                restrikes[known.main_name(symbol)] = configured, after[1]
            names[symbol] = symbol if configured else after[0]
    if not names:
        return
    holdings.contracts.restrike(restrikes)
    books.update(holdings.ledger.rename({old: new for old, new in names.items() if old != new}))
    parts.marking.store.follow_split(names)
    for book in sorted(books):
        holdings.refresh(book, sorted({*names, *names.values()}))
