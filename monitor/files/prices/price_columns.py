"""Which columns hold the prices."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from monitor.files.advice import option
from monitor.files.columns.grid import Column, looks_like_ticker, some
from monitor.files.options import FileOptions, UnreadableError
from monitor.files.prices.behaviour import Bar, Steps, are_quotes, find_bar, unlike_a_price
from monitor.files.tables import headings
from monitor.files.tables.headings import plain_word
from monitor.files.tables.table import shown

_FEW_STEPS = 8  # too few to overrule a heading that looks like a ticker
_BAR_ENDS = headings.OPEN, headings.HIGH, headings.LOW


@dataclass(frozen=True, slots=True)
class Prices:
    """One price, a bid and an ask, or both; or else a column for each symbol."""

    price: Column | None = None
    quotes: tuple[Column, Column] | None = None
    wide: list[Column] = field(default_factory=list)
    bars: bool = False  # each row sums up a period, and so has a time of its own

    @property
    def columns(self) -> list[Column]:
        return [*([self.price] if self.price else ()), *(self.quotes or ()), *self.wide]


def named_price(columns: Sequence[Column], options: FileOptions) -> Column | None:
    words = headings.RETURN if options.returns else headings.PRICE
    return _named(columns, words, "price_column")


def price_columns(
    every: list[Column],
    free: list[Column],
    steps: Steps,
    options: FileOptions,
    has_symbols: bool,
    known: Collection[str],
) -> Prices:
    """`free` are the columns that have no other use. `known` symbols are those configured."""
    header = [each.heading for each in every]
    numeric = [each for each in free if each.is_numeric]
    if options.wide:
        return _wide([each for each in free if each.heading and not each.is_text], header)
    bar = None if options.returns else find_bar(numeric, steps)
    ends = sum(any(w.suggested_by(each.heading) for each in numeric) for w in _BAR_ENDS)
    is_bar = ends > 1 or bool(bar and bar.close)
    if options.price_column is not None and options.bid_column is None:
        price = every[headings.chosen(header, options.price_column, "price_column")]
        return Prices(price, bars=is_bar)
    if options.bid_column is not None and options.ask_column is not None:
        bid = every[headings.chosen(header, options.bid_column, "bid_column")]
        ask = every[headings.chosen(header, options.ask_column, "ask_column")]
        return Prices(quotes=(bid, ask), bars=is_bar)
    named, quotes = named_price(free, options), _named_quotes(free)
    if named or quotes:
        _require_borne_out(named, bar, steps)
        if named and not (has_symbols or is_bar or options.returns):
            _require_no_ticker(named, numeric, steps)
        return Prices(named, quotes, bars=is_bar)
    if not any(header):
        return _by_values(numeric, bar, steps, every)
    returns = [each for each in numeric if headings.RETURN.suggested_by(each.heading)]
    if options.returns and len(returns) == 1 == len(numeric) and has_symbols:
        return Prices(returns[0])
    only_returns = len(returns) == len(numeric) > 0 or any(
        c.heading in headings.RETURN for c in returns
    )
    if only_returns and not options.returns and not any(map(_hint, numeric)):
        raise UnreadableError(f"no price column in {shown(header)}; give {option('returns', True)}")
    if close := _close_of_bar(numeric, bar, steps, is_bar):
        return Prices(close, bars=True)
    if is_bar and sum(each.heading in headings.BAR_PARTS for each in numeric) > 1:
        raise _no_price(header)
    return _among_unknown(free, bar, steps, header, has_symbols, known, options.returns)


def _named(columns: Sequence[Column], words: headings.Words, key: str) -> Column | None:
    found = [each for each in columns if each.heading in words]
    # A heading alone does not make a price of a column of dates or words.
    found = [
        each
        for each in found
        if each.is_numeric or each.is_empty or (len(found) == 1 and not each.is_dated)
    ]
    found.sort(key=lambda each: (each.is_empty, words.rank(each.heading)))
    if len(found) > 1 and plain_word(found[0].heading) == plain_word(found[1].heading):
        raise UnreadableError(
            f"the header has the column {found[0].heading!r} twice; "
            f"number one, as in {option(key, str(found[0].at + 1))}"
        )
    return next(iter(found), None)


def _named_quotes(columns: Sequence[Column]) -> tuple[Column, Column] | None:
    bid, ask = (
        _named(columns, headings.BID, "bid_column"),
        _named(columns, headings.ASK, "ask_column"),
    )
    return (bid, ask) if bid and ask else None


def _require_borne_out(price: Column | None, bar: Bar | None, steps: Steps) -> None:
    """Headings slip by a column when a program leaves out that of its index."""
    if not (price and bar and bar.close) or len(steps.before) < 3:
        return
    if np.array_equal(price.values, bar.close.values, equal_nan=True):
        return
    misplaced = price in (bar.open, bar.high, bar.low) and not headings.HIGH.suggested_by(
        bar.high.heading
    )
    if misplaced or (unlike_a_price(price, steps) and not unlike_a_price(bar.close, steps)):
        choices = " or ".join(option("price_column", each.choice) for each in (bar.close, price))
        raise UnreadableError(
            f"the values of {bar.close.label} behave as a close does, and those of {price.label} "
            f"do not; check the header, and give {choices}"
        )


def _require_no_ticker(price: Column, numeric: list[Column], steps: Steps) -> None:
    """MID is a fund, among columns of other tickers."""
    if not (looks_like_ticker(price.heading) and len(price.heading) <= 4 and len(price.numbers)):
        return
    for other in numeric[:50]:
        unrelated = not 0.95 < np.median(other.numbers) / (np.median(price.numbers) or 1) < 1.05
        is_ticker = looks_like_ticker(other.heading) and not headings.is_familiar(other.heading)
        if is_ticker and unrelated and not other.is_whole and not unlike_a_price(other, steps):
            raise UnreadableError(
                f"{price.label} may be the price, or a symbol as {other.label} may be; "
                f"give {option('price_column', price.choice)} or {option('wide', True)}"
            )


def _hint(column: Column) -> int:
    """3 for an adjusted close, 2 for a close, 1 for some price, and 0 for none."""
    if headings.CLOSE.suggested_by(column.heading):
        return 2 + headings.ADJUSTED.suggested_by(column.heading)
    return int(headings.PRICE.suggested_by(column.heading))


def _best_hinted(columns: Sequence[Column]) -> list[Column]:
    best = max(map(_hint, columns), default=0)
    return [each for each in columns if best and _hint(each) == best]


def _close_of_bar(
    numeric: list[Column], bar: Bar | None, steps: Steps, is_bar: bool
) -> Column | None:
    hinted = _best_hinted(numeric)
    if is_bar and len(hinted) == 1 and (_hint(hinted[0]) > 1 or not (bar and bar.close)):
        _require_borne_out(hinted[0], bar, steps)
        return hinted[0]
    if bar is None:
        return None
    # Single letters are tickers too, so they count only where the values form a bar.
    letters = {each.heading.rpartition(".")[2].lower(): each for each in bar.inner}
    if bar.high.heading.rpartition(".")[2].lower() == "h" and {"o", "c"} <= letters.keys():
        return letters["c"]
    return bar.close


def _by_values(numeric: list[Column], bar: Bar | None, steps: Steps, every: list[Column]) -> Prices:
    if len(numeric) == 1:
        return Prices(numeric[0])
    if bar and bar.close:
        return Prices(bar.close, bars=True)
    if len(numeric) >= 4:  # too few rows to show the close, but in the usual order
        opening, high, low, close = (each.values for each in numeric[:4])
        if not ((high < np.maximum(opening, close)) | (low > np.minimum(opening, close))).any():
            return Prices(numeric[3], bars=True)
    likely = [each for each in numeric if not unlike_a_price(each, steps)]
    if len(likely) > 1 and not bar and are_quotes(*likely[:2]):
        return Prices(quotes=(likely[0], likely[1]))
    if len(likely) == 1 and len(steps.before) > 1:
        return Prices(likely[0])
    row = [next(iter(each.distinct), "") for each in every]
    raise UnreadableError(
        f"there is no header to say which of {shown(row)} is the price; "
        f"give its number with {option('price_column')}"
    )


def _among_unknown(
    free: list[Column],
    bar: Bar | None,
    steps: Steps,
    header: list[str],
    has_symbols: bool,
    known: Collection[str],
    returns: bool,
) -> Prices:
    """No heading says "price". The columns may be symbols, or one series with its volume."""

    def may_be_price(column: Column) -> bool:
        name = column.heading
        if name in known:
            return True
        if (
            not name
            or name in headings.SIZE
            or name in headings.IDENTIFIER
            or plain_word(name) == "id"
        ):
            return False
        is_ticker = looks_like_ticker(name) and not has_symbols
        if returns or (is_ticker and len(steps.before) < _FEW_STEPS) or _hint(column):
            return True
        other = headings.SIZE.suggested_by(name) or headings.CHANGE.suggested_by(name)
        return not ((other and not is_ticker) or unlike_a_price(column, steps))

    # A symbol may have no price until long after the first rows.
    numbers = [each for each in free if each.is_numeric or (each.is_empty and not has_symbols)]
    likely = [each for each in numbers if may_be_price(each)]
    if not likely and len(numbers) == 1 and numbers[0].heading not in headings.SIZE:
        likely = numbers
    tickers = not has_symbols and all(
        c.heading in known or looks_like_ticker(c.heading) for c in likely
    )
    sides = [[c for c in likely if w.suggested_by(c.heading)] for w in (headings.BID, headings.ASK)]
    sides = [[c for c in side if "close" in headings.words_in(c.heading)] or side for side in sides]
    if len(sides[0]) == len(sides[1]) == 1:
        return Prices(quotes=(sides[0][0], sides[1][0]))
    hinted = _best_hinted(likely)
    if len(hinted) == 1 and (has_symbols or len(likely) == 1 or len(likely) < len(numbers)):
        likely = hinted
    if not any(each.is_numeric for each in likely) or (any(sides) and not tickers):
        raise _no_price(header)
    if len(likely) == 1:
        (only,) = likely
        if any(only.heading in words for words in (headings.BAR_PARTS, headings.BID, headings.ASK)):
            if has_symbols:
                raise _no_price(header)
        elif has_symbols or (
            only.heading not in known
            and (
                only.heading in headings.VALUE or _hint(only) or (len(numbers) > 1 and not tickers)
            )
        ):
            return Prices(only)
    # Names that are no tickers may as well be another language's words for the parts of a bar.
    dates = [each for each in free if each.is_dated and not each.is_numeric]
    related = bar is not None or (
        len(likely) == 2 and (are_quotes(*likely) or are_quotes(*likely[::-1]))
    )
    if has_symbols or (
        len(likely) > 1 and (dates or (not tickers and (related or len(likely) < len(numbers))))
    ):
        each_symbol = "" if has_symbols else f", or give {option('wide', True)} if each is a symbol"
        raise UnreadableError(
            f"{some([each.label for each in likely])} may each be the price; "
            f"name one with {option('price_column')}{each_symbol}"
        )
    return _wide(likely, header)


def _wide(columns: list[Column], header: list[str]) -> Prices:
    if not columns:
        raise _no_price(header)
    if len({each.heading for each in columns}) < len(columns):
        raise UnreadableError(f"the header has a symbol twice: {shown(header)}")
    return Prices(wide=columns)


def _no_price(header: list[str]) -> UnreadableError:
    return UnreadableError(
        f"no price column in {shown(header)}; name it with {option('price_column')}, "
        f"or give {option('wide', True)} if each column is a symbol"
    )
