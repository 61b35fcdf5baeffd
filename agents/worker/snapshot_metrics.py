"""The metrics of books and instruments, from their snapshots."""

from collections import Counter
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import get_args

from agents.worker.exposition import common_labels, family, labels
from riskcore.books.trading import TRADING_STATES
from riskcore.results import BookSnapshot, InstrumentSnapshot, LimitState, RiskFigure, Status
from riskcore.times import DAY, parse_duration
from riskcore.validation import Zone

# By metric: the field of a risk figure, and its meaning.
_FIGURES = {
    "var": ("var", "Live value at risk, as a positive loss in the book's currency."),
    "cvar": ("cvar", "Live expected loss beyond VaR, in the book's currency."),
    "frozen_var": (
        "frozen_var",
        "The VaR that was frozen when the running period opened, which its loss is judged against.",
    ),
    "observations_total": ("observations", "Forecasts judged against the loss that followed."),
    "breaches_total": (
        "breaches",
        "Losses beyond the VaR that was frozen when their period opened.",
    ),
    "kupiec_p": ("kupiec_p", "P-value of the breach rate over the last 250 observations."),
    "christoffersen_p": (
        "christoffersen_p",
        "P-value of the breaches' independence over the last 250 observations.",
    ),
    "z2": (
        "z2",
        "CVaR test over the last 250 observations: 0 if it is right, negative if too low.",
    ),
}
_GREEKS = {
    "delta": "Net exposure, in money; a rise of 1% gains a hundredth of it.",
    "gamma": "Money that a rise of 1% adds to the delta.",
    "vega": "Money gained if implied volatility rises by one point.",
    "theta": "Money gained as a calendar day passes.",
}
_ZONE_LEVELS: dict[Zone | None, int] = {"green": 0, "amber": 1, "red": 2}
_STATUSES, _LIMIT_STATES = get_args(Status), get_args(LimitState)

_Labelled = Sequence[tuple[str, BookSnapshot]]  # each book after its `book` label


def book_metrics(books: Sequence[BookSnapshot]) -> Iterator[bytes]:
    labelled = [(labels(book=book.book), book) for book in books]
    for part in (_risk, _model_tests, _history, _values, _conditions, _limits):
        yield from part(labelled)


def instrument_metrics(instruments: Sequence[InstrumentSnapshot]) -> Iterator[bytes]:
    symbols = [labels(symbol=each.symbol) for each in instruments]
    yield from family(
        "volatility",
        "Live one-bar volatility, as a fraction of the price.",
        [
            f"{common_labels(bar=each.bar, model=model)},{symbol}"
            for symbol, instrument in zip(symbols, instruments, strict=True)
            for each in instrument.volatility
            for model in ("ewma", "garch")
        ],
        [
            volatility
            for instrument in instruments
            for each in instrument.volatility
            for volatility in (each.ewma, each.garch)
        ],
    )
    ages = [each.price_age_seconds for each in instruments]
    yield from family("price_age_seconds", "Age of the instrument's price.", symbols, ages)


def _risk(books: _Labelled) -> Iterator[bytes]:
    figures = [figure for _, book in books for figure in book.risk]
    levels = {level: str(level) for level in {each.confidence for each in figures}}
    sets = [
        f"{name},"
        + common_labels(
            confidence=levels[each.confidence], horizon=each.horizon, method=each.method
        )
        for name, book in books
        for each in book.risk
    ]
    for name, (field, meaning) in _FIGURES.items():
        read = attrgetter(field)
        yield from family(name, meaning, sets, [read(each) for each in figures])
    yield from family(
        "traffic_light_zone",
        "Zone over the last 250 observations: 0 green, 1 amber, 2 red.",
        sets,
        [_ZONE_LEVELS.get(each.zone) for each in figures],
    )
    yield from family(
        "cvar_zone",
        "Zone of the CVaR test over the last 250 observations: 0 green, 1 amber, 2 red.",
        sets,
        [_ZONE_LEVELS.get(each.cvar_zone) for each in figures],
    )
    doubtful = [sets[at] for at, each in enumerate(figures) if each.doubtful]
    yield from family(
        "var_doubtful",
        "1 for a figure whose method is outside the range where it holds; absent otherwise.",
        doubtful,
        [1] * len(doubtful),
    )
    intervals = {sets[at]: f.var_interval for at, f in enumerate(figures) if f.var_interval}
    for end, name in enumerate(("low", "high")):
        yield from family(
            f"var_interval_{name}",
            f"The {name} end of the 95% interval around the headline VaR.",
            list(intervals),
            [each[end] for each in intervals.values()],
        )
    yield from family(
        "tail_shape",
        "Shape xi of the fitted tail; positive is heavy.",
        [
            f"{name},{common_labels(horizon=tail.horizon, method=tail.method)}"
            for name, book in books
            for tail in book.tails
        ],
        [tail.xi for _, book in books for tail in book.tails],
    )


def _model_tests(books: _Labelled) -> Iterator[bytes]:
    headlines: dict[str, list[RiskFigure]] = {}
    for name, book in books:
        for each in book.risk:
            if each.method == book.risk[0].method and each.zone:
                key = f"{name},{common_labels(horizon=each.horizon, method=each.method)}"
                headlines.setdefault(key, []).append(each)
    yield from family(
        "excess_breaches_p",
        "P-value of too many headline breaches, allowing for every confidence and a day's periods.",
        list(headlines),
        [_excess_p(each) for each in headlines.values()],
    )


def _excess_p(figures: Sequence[RiskFigure]) -> float:
    """Bonferroni's bound over one horizon's confidence levels, each tested at every close."""
    # Kupiec's test also rejects too few breaches, which are green.
    excess = [each.kupiec_p for each in figures if each.zone != "green"]
    if not (found := [each for each in excess if each is not None]):
        return 1.0
    looks = max(DAY / parse_duration(figures[0].horizon), 1)
    return min(min(found) * len(figures) * looks, 1.0)


def _history(books: _Labelled) -> Iterator[bytes]:
    """Under names of their own, so that no query of the live counts takes these in."""
    tests = {
        f"{name},"
        + common_labels(
            confidence=str(test.confidence), horizon=test.horizon, method=test.method
        ): test
        for name, book in books
        if (test := book.backtest)
    }
    sets, found = list(tests), tests.values()
    yield from family(
        "history_zone",
        "Zone of today's positions, backtested on the history: 0 green, 1 amber, 2 red.",
        sets,
        [_ZONE_LEVELS[each.zone] for each in found],
    )
    yield from family(
        "history_observations", "Periods in that backtest.", sets, [t.observations for t in found]
    )
    yield from family(
        "history_breaches", "Breaches in that backtest.", sets, [t.breaches for t in found]
    )


def _values(books: _Labelled) -> Iterator[bytes]:
    sets = [f"{name},{common_labels(currency=book.currency)}" for name, book in books]
    yield from family(
        "book_value", "Net market value of the book.", sets, [book.value for _, book in books]
    )
    yield from family(
        "pnl_today",
        "Profit since the day began; a loss is negative.",
        sets,
        [book.pnl_today for _, book in books],
    )
    for greek, meaning in _GREEKS.items():
        values = [getattr(book.greeks, greek, None) for _, book in books]
        yield from family(f"book_{greek}", meaning, sets, values)


def _conditions(books: _Labelled) -> Iterator[bytes]:
    names = [name for name, _ in books]
    yield from family(
        "book_expiring_positions",
        "Positions that expire within a week.",
        names,
        [len(book.expiring) for _, book in books],
    )
    yield from family(
        "book_status",
        "1 for the book's current status and 0 for the others.",
        [f"{name},{common_labels(status=status)}" for name in names for status in _STATUSES],
        [book.status == status for _, book in books for status in _STATUSES],
    )
    yield from family(
        "book_trading",
        "1 for the trading state that binds the book and 0 for the others.",
        [f"{name},{common_labels(state=state)}" for name in names for state in TRADING_STATES],
        [book.trading == state for _, book in books for state in TRADING_STATES],
    )
    yield from family(
        "book_market_open",
        "1 while the market of any of the book's instruments is open.",
        names,
        [book.market_open for _, book in books],
    )
    yield from family(
        "book_price_age_seconds",
        "Age of the book's oldest price.",
        names,
        [book.price_age_seconds for _, book in books],
    )
    yield from family(
        "book_coverage_ratio",
        "Share of the book's gross exposure with a current price, and a model or a proxy.",
        names,
        [book.coverage for _, book in books],
    )
    estimated = {
        f"{name},{common_labels(reason=reason)}": count
        for name, book in books
        for reason, count in Counter([each.reason for each in book.estimated]).items()
    }
    yield from family(
        "book_estimated_positions",
        "Positions whose figures rest on an estimate; absent for a reason that none has.",
        list(estimated),
        list(estimated.values()),
    )


def _limits(books: _Labelled) -> Iterator[bytes]:
    limits = [limit for _, book in books for limit in book.limits]
    sets = [f"{name},{labels(limit=limit.name)}" for name, book in books for limit in book.limits]
    yield from family(
        "limit_utilization_ratio",
        "The limit's figure over its maximum.",
        sets,
        [limit.utilization for limit in limits],
    )
    yield from family(
        "limit_state",
        "1 for the limit's current state and 0 for the others.",
        [f"{each},{common_labels(state=state)}" for each in sets for state in _LIMIT_STATES],
        [limit.state == state for limit in limits for state in _LIMIT_STATES],
    )
