"""Which column of a table of positions holds the symbol, the quantity and the side."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from monitor.files.advice import option
from monitor.files.columns.grid import Column, looks_like_ticker, some
from monitor.files.columns.sides import sign_of
from monitor.files.options import NO_COLUMN, PositionOptions, UnreadableError
from monitor.files.positions import words
from monitor.files.positions.products import Product, find_products
from monitor.files.tables import headings
from monitor.files.tables.headings import plain_word
from monitor.files.tables.table import shown

_CURRENCIES = frozenset(
    "USD EUR GBP GBX GBp JPY CHF CAD AUD NZD SEK NOK DKK PLN CZK HUF HKD SGD CNY CNH KRW TWD INR "
    "BRL MXN ZAR TRY RUB ILS THB IDR".split()
)
_NO = frozenset({"false", "no", "n", "0"})
YES = frozenset({"true", "yes", "y", "x", "1"})
_DATE = re.compile(
    r"(\d\d?(\d\d)?[-/.](\d\d?|[^\W\d]{3})[-/.]\d\d?(\d\d)?|(19|20)\d\d[01]\d[0-3]\d"
    r"|[^\W\d]{3} \d\d?, \d{4}|\d\d? [^\W\d]{3} \d{4})([ T;,]+\d\d?:?\d\d.*)?"
)


@dataclass(frozen=True, slots=True)
class Layout:
    symbol: list[Column]
    quantity: Column
    short: Column | None  # where long and short quantities have a column each
    side: Column | None  # of words, or of values whose sign is the position's
    others: list[Column]


def is_currency(text: str) -> bool:
    return text in _CURRENCIES


def is_isin(text: str) -> bool:
    return re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}\d", text) is not None


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text) is not None


def holds_dates(column: Column) -> bool:
    return _share(column, is_date) > 0.5


def find_layout(columns: list[Column], options: PositionOptions) -> Layout:
    header = [each.heading for each in columns]
    if options.symbol_column is not None:
        chosen = headings.chosen_several(header, options.symbol_column, "symbol_column")
        symbol = [columns[at] for at in chosen]
    else:
        symbol = [_symbol(columns)]
    free = [each for each in columns if each not in symbol]
    products, short = find_products([each for each in free if not holds_dates(each)]), None
    if options.quantity_column is not None:
        quantity = columns[headings.chosen(header, options.quantity_column, "quantity_column")]
    elif pair := _long_and_short(free):
        quantity, short = pair
    else:
        quantity = _quantity(free, products, header)
    free = [each for each in free if each not in (quantity, short)]
    if options.side_column == NO_COLUMN or short:
        side = None
    elif options.side_column is not None:
        side = columns[headings.chosen(header, options.side_column, "side_column")]
    else:
        side = _side(free, quantity, options.short) or _signed_value(quantity, products)
    return Layout(symbol, quantity, short, side, [each for each in free if each is not side])


def _share(column: Column, test: Callable[[str], bool]) -> float:
    clutter = words.TOTAL, words.CASH
    cells = [c for c in column.distinct[:200] if not any(w.suggested_by(c) for w in clutter)]
    return sum(map(test, cells)) / max(len(cells), 1)


def _symbol(columns: list[Column]) -> Column:
    codes = [each for each in columns if each.is_text or each.is_whole or each.is_empty]
    named = [each for each in codes if headings.SYMBOL.suggested_by(each.heading)]

    def doubt(column: Column) -> tuple[bool, bool, bool, bool, int]:
        return (
            2 * column.filled.sum() < len(column.cells),
            plain_word(column.heading) not in ("symbol", "ticker"),
            _share(column, looks_like_ticker) <= 0.5,
            column.heading not in headings.SYMBOL and not _is_ticker_heading(column.heading),
            headings.SYMBOL.rank(column.heading),
        )

    best = min(named, key=doubt, default=None)
    if best and (best.heading in headings.SYMBOL or not best.is_empty):
        if [plain_word(each.heading) for each in named].count(plain_word(best.heading)) > 1:
            raise UnreadableError(
                f"the header has the column {best.heading!r} twice; if two tables stand side by "
                "side, put one under the other"
            )
        return best
    texts = [each for each in columns if each.is_text and _may_name_holdings(each)]
    isins = [each for each in texts if _share(each, is_isin) > 0.5]
    tickers = [c for c in texts if c not in isins and _share(c, looks_like_ticker) > 0.7]
    found = tickers or isins or [c for c in texts if words.NAME.suggested_by(c.heading)] or texts
    most = max((len(each.distinct) for each in found), default=0)
    found = [each for each in found if 2 * len(each.distinct) > most]
    if len(found) != 1:
        labels = [each.label for each in found]
        row = [each.heading or next(iter(each.cells), "") for each in columns]
        if not any(row):
            raise UnreadableError("it has no table of symbols and quantities")
        cause = f"{some(labels)} may each be the symbol" if found else f"no symbol in {shown(row)}"
        raise UnreadableError(f"{cause}; name its column with {option('symbol_column')}")
    return found[0]


def _is_ticker_heading(heading: str) -> bool:
    return headings.words_in(heading).isdisjoint({"isin", "cusip", "sedol", "wkn"})


def _may_name_holdings(column: Column) -> bool:
    other = words.SIDE, words.ACCOUNT, words.KIND, words.CURRENCY, headings.IDENTIFIER
    return not (
        any(each.suggested_by(column.heading) for each in other)
        or holds_dates(column)
        or all(is_currency(cell) or sign_of(cell) for cell in column.distinct)
        or (len(column.distinct) == 1 and len(column.cells) > 2)
    )


def _long_and_short(columns: list[Column]) -> tuple[Column, Column] | None:
    numeric = [each for each in columns if each.is_numeric or each.is_empty]
    if any(
        each.heading in headings.QUANTITY or "net" in headings.words_in(each.heading)
        for each in numeric
    ):
        return None
    long, short = (
        [each for each in numeric if side.suggested_by(each.heading)]
        for side in (words.LONG, words.SHORT)
    )
    return (long[0], short[0]) if len(long) == len(short) == 1 else None


def _quantity(columns: list[Column], products: list[Product], header: list[str]) -> Column:
    plain = [each for each in columns if plain_word(each.heading) in ("quantity", "qty")]
    if len(plain) == 1:
        return plain[0]
    factors = [each for product in products for each in product.factors]
    values = [product.value for product in products if product.value not in factors]
    numeric = [
        c
        for c in columns
        if (c.is_numeric or not c.cells) and c not in values and not holds_dates(c)
    ]
    named = [
        c for c in numeric if headings.QUANTITY.suggested_by(c.heading) or c.heading in words.UNITS
    ]
    weak = [
        c
        for c in numeric
        if words.AMOUNT.suggested_by(c.heading) and not headings.PRICE.suggested_by(c.heading)
    ]
    sound = [each for each in named if not _numbers_the_rows(each)]
    whole = sorted(
        (each for each in sound if each.heading in headings.QUANTITY),
        key=lambda each: headings.QUANTITY.rank(each.heading),
    )
    has_side = any(_is_side(each) for each in columns)
    has_value = any(words.MARKET_VALUE.suggested_by(each.heading) for each in columns)
    found = (
        plain
        or [each for each in whole if each in factors][:1]
        or [each for each in sound if each in factors]
        or [each for each in weak if each in factors]
        or whole[:1]
        or [each for each in sound + weak if _is_current(each)][:1]
        or sound
        or [each for each in weak if each.heading in words.LOTS and has_side]
        or [each for each in weak if each.is_whole and has_value and not products]
        or _by_values(numeric, factors, any(header))
    )
    if len(numeric) == 1 and not found:
        found = named
    if found and all(np.array_equal(c.values, found[0].values, equal_nan=True) for c in found):
        return found[0]
    if likely := list(dict.fromkeys([*found, *weak, *named])):
        likely.sort(key=lambda each: -np.count_nonzero(each.numbers))
        choices = " or ".join(option("quantity_column", each.choice) for each in likely[:3])
        raise UnreadableError(
            f"nothing shows that {some([each.label for each in likely])} is the quantity held, "
            f"and not money or an id; if it is, give {choices}"
        )
    row = [each.heading or next(iter(each.cells), "") for each in columns]
    raise UnreadableError(
        f"no quantity in {shown(row)}; name its column with {option('quantity_column')}"
    )


def _is_current(column: Column) -> bool:
    return words.CURRENT.suggested_by(column.heading) and headings.QUANTITY.suggested_by(
        column.heading
    )


def _numbers_the_rows(column: Column) -> bool:
    """A "position" may be a ticket, or a place in a list."""
    numbers = column.numbers
    if plain_word(column.heading) not in ("position", "posicion", "posicao", "pos"):
        return False
    if not (len(numbers) and column.is_whole and len(set(numbers)) == len(numbers)):
        return False
    tickets = numbers.min() >= 1e5 and numbers.max() < 2 * numbers.min() and (numbers % 1000).any()
    return bool(tickets or (numbers == np.arange(1, len(numbers) + 1)).all())


def _by_values(numeric: list[Column], factors: list[Column], headed: bool) -> list[Column]:
    """A quantity multiplies each price. Beside a single one, it is the whole number."""
    if not headed and len(numeric) == 1:
        return numeric
    prices = headings.PRICE, headings.CLOSE, words.MARKET_VALUE, words.MULTIPLIER
    found = [
        c for c in numeric if c in factors and not any(w.suggested_by(c.heading) for w in prices)
    ]
    whole = [each for each in found if each.is_whole]
    most = max(map(factors.count, whole or found), default=0)
    best = [each for each in whole or found if factors.count(each) == most]
    return best if whole or most > 1 else []


def ticks_shorts(column: Column) -> bool:
    """Whether it is a column such as "Short?", of yes and no."""
    answers = {cell.lower() for cell in column.distinct}
    return words.SHORT.suggested_by(column.heading) and answers <= YES | _NO


def _is_side(column: Column) -> bool:
    cells = [cell for cell in column.distinct if not words.TOTAL.suggested_by(cell)]
    signs = [sign_of(cell) for cell in cells]
    if not cells or words.NOT_A_SIDE.suggested_by(column.heading):
        return False
    if ticks_shorts(column) or (column.is_numeric and set(column.numbers) == {1, -1}):
        return True
    # A single letter may stand for anything, unless its opposite is there too.
    spelled = [
        sign for cell, sign in zip(cells, signs, strict=True) if len(cell) > 2 or not cell.isascii()
    ]
    return (any(spelled) and 2 * signs.count(None) <= len(signs)) or set(signs) == {1, -1}


def _side(columns: list[Column], quantity: Column, short: str | None) -> Column | None:
    if short is not None:
        found = [c for c in columns if short.lower() in map(str.lower, c.distinct)]
        named = [each for each in found if words.SIDE.suggested_by(each.heading)]
        if len(named or found) == 1:
            return (named or found)[0]
    named = [c for c in columns if words.SIDE.suggested_by(c.heading) and any(c.cells)]
    found = [each for each in named if _is_side(each)] or [
        each for each in columns if _is_side(each)
    ]
    if len({tuple(map(sign_of, each.cells)) for each in found}) > 1:
        choices = " or ".join(option("side_column", each.choice) for each in found[:3])
        raise UnreadableError(
            f"{some([c.label for c in found])} may each be the side; give {choices}"
        )
    signed = (quantity.numbers < 0).any()
    return next(iter(found or ([] if signed else named)), None)


def _signed_value(quantity: Column, products: list[Product]) -> Column | None:
    """Some reports show a short position only in the sign of its value."""
    if (quantity.numbers < 0).any():
        return None
    values = [
        each.value
        for each in products
        if quantity in each.factors
        and (each.value.values * each.factors[0].values * each.factors[1].values < 0).any()
    ]
    named = [each for each in values if words.MARKET_VALUE.suggested_by(each.heading)]
    unknown = [
        c for c in values if (c.numbers > 0).any() and not headings.CHANGE.suggested_by(c.heading)
    ]
    if unknown and not named:
        raise UnreadableError(
            f"{unknown[0].label} is negative where {quantity.label} is not; give "
            f"{option('side_column', unknown[0].choice)} if those are short, "
            f"or else {option('side_column', NO_COLUMN)}"
        )
    return next(iter(named), None)
