"""What a backtest of today's positions takes from the live engine, and which books share one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.contracts import Holding
from riskcore.books.legs import factors_of
from riskcore.books.settings import LARGEST_QUANTITY, BookSettings
from riskcore.factors.closes import CLOSE
from riskcore.live.view import LiveView
from riskcore.products.base.hidden import is_hidden
from riskcore.records import Records
from riskcore.times import DAY

DAYS = 250
FEWEST_DAYS = 100
MOST_CLOSES = 1_000_000  # in one backtest, which bounds its memory
_MOST_BOOKS = 64
# Shares of a book's notional.
_MOST_LEFT_OUT, _MOST_CHANGED = 0.01, 0.02


@dataclass(frozen=True, slots=True)
class Basis:
    """The positions that a backtest stands for, and the notional of each at that time."""

    holding: Holding
    sizes: Floats

    def serves(self, view: LiveView, book: str) -> bool:
        """Whether the book's positions are still much the same."""
        old, new = self.holding, view.holdings[book]
        if new is old:
            return True
        now = dict(zip(new.symbols, new.legs["quantity"].tolist(), strict=True))
        kept = np.array([now.get(symbol, 0.0) for symbol in old.symbols]) / old.legs["quantity"]
        added = _sizes(view, book)[~np.isin(new.symbols, old.symbols)]
        traded = np.abs(kept - 1) @ self.sizes + added.sum()
        return bool(traded <= _MOST_CHANGED * self.sizes.sum())


@dataclass(frozen=True, slots=True)
class Subject:
    """A book that can be backtested. A parent's positions include its descendants'."""

    name: str
    book: BookSettings
    closes: dict[str, int]  # how many each symbol that it needs has
    first_day: int  # to be judged
    # Books with the same key share an engine. A young symbol's estimates depend on all the others
    # in its engine, so its book has a key of its own.
    key: tuple[int, int | str | None]


def basis_of(view: LiveView, book: str) -> Basis:
    return Basis(view.holdings[book], _sizes(view, book))


def closes_stamp(view: LiveView, book: str) -> tuple[int, int, int]:
    """It changes with the daily closes of the book's factors, and with the doubts about them."""
    daily, factors = view.instruments.models[DAY].daily, factors_of(view.holdings[book].legs)
    assert daily is not None
    factors = factors[factors >= 0]
    doubts = int(_doubted(view, factors).sum())
    return int(daily.appended[factors].sum()), int(daily.edits[factors].sum()), doubts


def subject_of(view: LiveView, name: str) -> Subject | None:
    """None where a backtest would mean nothing, or be too large."""
    holding, book, sizes = view.holdings[name], view.holdings.books[name], _sizes(view, name)
    left_out, quantities = _untestable(view, holding), holding.legs["quantity"]
    if not (sizes.sum() > 0 and sizes[left_out].sum() <= _MOST_LEFT_OUT * sizes.sum()):
        return None
    if np.abs(quantities).max() > LARGEST_QUANTITY:  # as a parent's sum may be
        return None
    factors = np.unique(factors_of(holding.legs[~left_out]))
    symbols = _with_lenders(view, [view.instruments.symbols[n] for n in factors[factors >= 0]])
    daily, most = view.instruments.models[DAY].daily, _most_kept(view)
    assert daily is not None
    numbers = [view.instruments.numbers[symbol] for symbol in symbols]
    counts = np.minimum(daily.lengths[numbers], most)
    if counts.sum() > MOST_CLOSES or counts.max(initial=0) <= FEWEST_DAYS:
        return None
    days = [closes["day"] for _, closes in closes_of(view, symbols) if len(closes)]
    first_day = int(np.unique(np.concatenate([each[-DAYS:] for each in days]))[-DAYS:][0])
    starts = {int(each[0]) for each in days}
    age = None if counts.min() == most else starts.pop() if len(starts) == 1 else name
    held = zip(holding.symbols, quantities.tolist(), left_out, strict=True)
    settings = BookSettings(
        positions={symbol: quantity for symbol, quantity, out in held if not out},
        currency=book.currency,
        constant_value=book.constant_value,
    )
    closes = dict(zip(symbols, counts.tolist(), strict=True))
    return Subject(name, settings, closes, first_day, (first_day, age))


def closes_of(view: LiveView, symbols: Iterable[str]) -> Iterator[tuple[str, Records]]:
    """Copies of each one's newest: enough to fill a window before the first day that is judged."""
    daily, numbers = view.instruments.models[DAY].daily, view.instruments.numbers
    assert daily is not None
    for symbol in symbols:
        closes = daily.of(numbers[symbol]) if symbol in numbers else np.zeros(0, CLOSE)
        yield symbol, closes[-_most_kept(view) :]


def batches(subjects: Sequence[Subject]) -> list[list[Subject]]:
    """Most of the cost is each symbol's fits, so books share them where they can."""
    found: list[list[Subject]] = []
    filling: dict[object, tuple[list[Subject], dict[str, int]]] = {}
    for subject in subjects:
        batch, closes = filling.get(subject.key, ([], {}))
        closes = closes | subject.closes
        if len(batch) == _MOST_BOOKS or sum(closes.values()) > MOST_CLOSES:
            batch, closes = [], subject.closes
        if not batch:
            found.append(batch)
        batch.append(subject)
        filling[subject.key] = batch, closes
    return found


def _most_kept(view: LiveView) -> int:
    return view.settings.model.window + 1 + DAYS


def _sizes(view: LiveView, book: str) -> Floats:
    portfolio = view.portfolio([book])
    sizes: Floats = portfolio.notionals(view.prices) + portfolio.legs["assumed"]
    return sizes


def _untestable(view: LiveView, holding: Holding) -> Flags:
    """Options, which were other options a year ago, and whatever has no past or a doubted one."""
    daily, legs, known = view.instruments.models[DAY].daily, holding.legs, view.instruments
    assert daily is not None
    factors = factors_of(legs)
    numbers = np.unique(factors[factors >= 0])
    ticking = np.array([not is_hidden(known.symbols[n]) for n in numbers], np.bool_)
    bad = _doubted(view, numbers) | (ticking & (daily.lengths[numbers] == 0))
    derived = np.array([*map(known.catalogue.is_derived, holding.symbols)], np.bool_)
    on_bad = np.isin(factors, numbers[bad]).any(axis=1)
    flags: Flags = (derived & (legs["kind"] != 0)) | (legs["caveat"] != 0) | on_bad
    return flags


def _doubted(view: LiveView, factors: Ints) -> Flags:
    flags: Flags = view.suspected_splits[factors] | np.isin(factors, list(view.unadjusted))
    return flags


def _with_lenders(view: LiveView, factors: Iterable[str]) -> list[str]:
    """Those that tick, with the proxies and the other contracts that they take returns from."""
    catalogue, found = view.instruments.catalogue, set[str]()
    wanted = {symbol for symbol in factors if not is_hidden(symbol)}
    while wanted:
        found |= wanted
        terms = [catalogue.configured(symbol) for symbol in wanted]
        wanted = {each.proxy for each in terms if each.proxy}
        wanted |= {s for each in terms if each.series for s in catalogue.series[each.series]}
        wanted -= found
    return sorted(found)
