"""A book's figures in each case of a check, found by valuing every case whole."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from riskcore.arrays import Floats
from riskcore.live.coverage import Coverage
from riskcore.live.limit_states import exposure_figures
from riskcore.live.view import LiveView
from riskcore.records import Records
from riskcore.results import Estimate, Status

Trades = Mapping[str, float]
Wanted = Mapping[int, Collection[str]]  # the methods, by horizon

AFTER = 2  # the case in which the trades fill, and nothing that is reserved does


@dataclass(frozen=True, slots=True)
class Trust:
    """In the figures of the book once the trades fill."""

    coverage: float | None
    estimated: list[Estimate]
    shortfall: tuple[Status, str] | None

    @classmethod
    def of(cls, coverage: Coverage, row: int, symbols: Sequence[str]) -> "Trust":
        return cls(coverage.share(row), coverage.estimated(row, symbols), coverage.shortfall(row))


@dataclass(frozen=True, slots=True)
class Valued:
    forecasts: Mapping[int, Records]  # by horizon: [case, method, confidence]
    gross: Floats
    net: Floats
    trust: Trust


def value_cases(view: LiveView, book: str, cases: Sequence[Trades], wanted: Wanted) -> Valued:
    """Case 0 is the book as published, and case 1 the same again, to be set beside `AFTER`."""
    held = view.holdings[book]
    holdings = [view.holdings.with_trades(book, each) if each else held for each in cases]
    portfolio = view.portfolio_of([each.legs for each in holdings])
    forecasts = {}
    for horizon, methods in wanted.items():
        # A pair has one tail or two new ones, so that a newer tail never looks like a change.
        refitted = () if view.keeps_tails(horizon, book, portfolio[AFTER]) else (1, AFTER)
        origins = [book, book, book] + [None] * (len(cases) - 3)
        forecasts[horizon] = view.forecasts(horizon, portfolio, origins, methods, refitted)
    plain = exposure_figures(portfolio, portfolio.exposures(view.prices, view.time), ())
    trust = Trust.of(Coverage(view, portfolio, wanted), AFTER, holdings[AFTER].symbols)
    return Valued(forecasts, plain["gross"], plain["net"], trust)
