"""Every method's VaR and CVaR for books over one horizon."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.portfolio import Portfolio
from riskcore.factors.refits import GiveWay
from riskcore.methods import METHODS
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.records import Records
from riskcore.settings import EngineSettings
from riskcore.tails.normal import normal_rows
from riskcore.valuation.adaptive_market import by_filter, market_for
from riskcore.valuation.scenarios import Market
from riskcore.volatility.book_filter import serial_factors

# One figure of one book, method and confidence. NaN is "not available".
FORECAST = np.dtype(
    [
        ("var", "f8"),
        ("cvar", "f8"),
        # A scheduled method's last fit, as multiples of the book's volatility then.
        ("var_ratio", "f8"),
        ("cvar_ratio", "f8"),
        ("shape", "f8"),
        ("doubtful", "f8"),  # 1 where the method is outside its range, and 2 for its horizon
    ]
)

# Scenarios are built for this many books at a time, which bounds their memory.
_BOOKS_AT_ONCE = 64
# Work is counted in linear legs. This much is done between two chances to give way, in about 3 ms.
_WORK_AT_ONCE, _WORK_OF_A_BOOK, _WORK_OF_A_REVALUED_LEG = 2000, 40, 20
# A change to less than this share of a book leaves its tail as it was fitted. A new fit moves the
# figures by up to a few percent, which a tiny trade must not.
SLIGHT_CHANGE = 0.005
_FAR_TAIL, _MOST_SERIAL = 0.995, 1.15


def blank_forecasts(books: int, settings: EngineSettings) -> Records:
    shape = (books, len(settings.methods), len(settings.confidence))
    return np.full((*shape, FORECAST.itemsize // 8), np.nan).view(FORECAST).reshape(shape)


def forecast(
    settings: EngineSettings,
    market: Market,
    portfolio: Portfolio,
    books: Ints,
    fits: Records,
    methods: Collection[str] | None = None,
    give_way: GiveWay | None = None,
) -> Records:
    """The forecasts [book, method, confidence] of the chosen books, by all methods or some.

    `fits` holds their earlier forecasts. A tail there is rescaled, and a missing one is fitted.
    """
    forecasts = blank_forecasts(len(books), settings)
    empty = market.riskless(portfolio)[books]
    if empty.any():
        forecasts["var"][empty] = forecasts["cvar"][empty] = 0.0
    ready = np.flatnonzero(~empty & ~portfolio.any(market.unusable)[books])
    reshaped = portfolio.holds_priced(market.prices, SLIGHT_CHANGE)
    work = None
    if give_way:
        cheap = portfolio.linear & (market.bars == 1)
        work = _WORK_OF_A_BOOK + portfolio.sizes * np.where(cheap, 1, _WORK_OF_A_REVALUED_LEG)
    for part in _parts(len(ready), None if work is None else work[books[ready]]):
        rows = ready[part]
        some, places = portfolio, books[rows]
        # Scenarios cost a pass over their whole portfolio, which each part must not repeat.
        if 2 * len(rows) <= len(portfolio) and len(portfolio.legs) > _WORK_AT_ONCE:
            some, places = Portfolio([portfolio[each] for each in places]), np.arange(len(rows))
        found = fits.take(rows, axis=0)
        found["var"] = found["cvar"] = np.nan
        for adaptive, names in by_filter(settings.methods, methods).items():
            scenarios = _scenarios(market_for(market, adaptive), some, places, give_way)
            measure(settings, scenarios, reshaped[books[rows]], found, names)
            if scenarios.bars > 1:
                _doubt_sums(settings, scenarios, adaptive, found, names)
        forecasts[rows] = found
    return forecasts


def _scenarios(market: Market, some: Portfolio, books: Ints, give_way: GiveWay | None) -> Scenarios:
    if give_way:
        give_way()
        market.prepare(some, give_way)
        if len(some) == 1 and len(some.legs) > _WORK_AT_ONCE:
            return market.scenarios_in_slices(some, _WORK_AT_ONCE // 2, give_way)
    return market.scenarios(some, books)


def measure(
    settings: EngineSettings,
    scenarios: Scenarios,
    reshaped: Flags,
    fits: Records,
    methods: Iterable[str],
) -> None:
    """Write the figures that these scenarios give into the `fits`."""
    columns = [settings.methods.index(name) for name in methods]
    for column in columns:
        _measure(settings, settings.methods[column], scenarios, reshaped, fits[:, column])
    if scenarios.unseen is not None:
        for name, normal in zip(
            ("var", "cvar"), normal_multiples(settings.confidence), strict=True
        ):
            fits[name][:, columns] = widened(fits[name][:, columns], scenarios, normal)


def _doubt_sums(
    settings: EngineSettings,
    scenarios: Scenarios,
    adaptive: bool,
    fits: Records,
    methods: Iterable[str],
) -> None:
    """Over several bars every method's far tail is too thin, and only an adaptive one allows for
    losses that follow from those of the bar before."""
    doubted = np.tile(np.array(settings.confidence) > _FAR_TAIL, (len(fits), 1))
    if not adaptive:
        counts, inert = scenarios.counts, np.zeros(len(fits))
        factors = serial_factors(scenarios.historical, counts, inert, scenarios.bars)
        doubted |= (np.maximum(factors, 1 / factors) > _MOST_SERIAL)[:, None]
    for name in methods:
        marks = fits["doubtful"][:, settings.methods.index(name)]
        own = marks == 1  # the method's, which lasts until its next fit
        marks[~own] = np.where(doubted, 2, np.nan)[~own]


def _parts(count: int, work: Ints | None) -> Iterator[slice]:
    start = 0
    while start < count:
        size = _BOOKS_AT_ONCE
        if work is not None:
            done = work[start : start + size].cumsum()
            size = max(int(done.searchsorted(_WORK_AT_ONCE, "right")), 1)
        yield slice(start, start + size)
        start += size


def normal_multiples(levels: Sequence[float]) -> tuple[Floats, Floats]:
    """VaR and CVaR over the deviation, at each confidence."""
    var, cvar = normal_rows(np.ones(1), np.array(levels))
    return var[0], cvar[0]


def widened(amounts: Floats, scenarios: Scenarios, least_multiples: Floats) -> Floats:
    """Figures [book, ..., confidence] with the unseen losses, as a risk that nothing hedges."""
    if scenarios.unseen is None:
        return amounts
    shape = (-1, *[1] * (amounts.ndim - 1))
    seen, unseen = scenarios.garch_volatility.reshape(shape), scenarios.unseen.reshape(shape)
    multiples = np.maximum(amounts / np.where(seen > 0, seen, np.inf), least_multiples)
    wider: Floats = amounts + multiples * (np.hypot(seen, unseen) - seen)
    return wider


def _measure(
    settings: EngineSettings, name: str, scenarios: Scenarios, reshaped: Flags, into: Records
) -> None:
    """`reshaped` marks books whose tail changes with every price, as that of options does."""
    method, levels = METHODS[name], np.array(settings.confidence)
    refresh = method.refresh_for(scenarios.bars)
    if refresh == "always":
        figures = method.figures(scenarios, levels, settings.model)
        into["var"], into["cvar"] = figures.var, figures.cvar
        _note_fit(figures, slice(None), into)
        return
    scale = method.scale_of(scenarios)[:, None]
    centre = scenarios.expected_loss[:, None] * method.filtered
    unfitted = np.isnan(into["var_ratio"]).any(axis=1)
    due = np.flatnonzero(unfitted | reshaped if refresh == "scheduled" else unfitted)
    if len(due):
        figures = method.figures(scenarios.select(due), levels, settings.model)
        divisor = np.where(scale[due] > 0, scale[due], np.nan)
        for figure, amounts in (("var", figures.var), ("cvar", figures.cvar)):
            ratios = (amounts - centre[due]) / divisor
            # A fit that fails is marked, so that it too waits for the schedule.
            into[f"{figure}_ratio"][due] = np.where(np.isfinite(amounts), ratios, np.inf)
        _note_fit(figures, due, into)
    for figure in ("var", "cvar"):
        ratios = into[f"{figure}_ratio"]
        rescaled = centre + np.where(np.isinf(ratios), np.nan, ratios) * scale
        # Positions that cancel exactly have no risk, and no tail to fit.
        into[figure] = np.where(scale == 0, 0.0, rescaled)


def _note_fit(figures: Figures, rows: Ints | slice, into: Records) -> None:
    if figures.shape is not None:
        into["shape"][rows] = figures.shape[:, None]
    if figures.doubtful is not None:
        into["doubtful"][rows] = figures.doubtful
