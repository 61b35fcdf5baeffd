"""Putting books' records together, from a day's close and from what was gathered during it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from riskcore.books.holdings import Holdings
from riskcore.errors import UnanswerableError
from riskcore.explanation.attribution import components
from riskcore.explanation.stress import shocked_losses
from riskcore.explanation.variants import Variants
from riskcore.live.snapshots import book_snapshots
from riskcore.record.closing import ClosingView
from riskcore.record.results import BreachCount, Contributor, DayRecord, LimitUse
from riskcore.record.tally import BookDay, DayTally
from riskcore.results import BookSnapshot, finite
from riskcore.settings import EngineSettings
from riskcore.times import DAY, format_day

_CONTRIBUTORS = 5


def record_cell(settings: EngineSettings) -> tuple[int, int, int]:
    """The headline at one day or else the first horizon, and the confidence nearest 99%."""
    return settings.cell(None, None, min(settings.confidence, key=lambda each: abs(each - 0.99)))


@dataclass(frozen=True)
class Closing:
    view: ClosingView
    opening: Holdings  # the closing positions, less the day's trades
    tally: DayTally
    closing_vars: Mapping[str, float]  # of the day before
    openings: Mapping[str, tuple[float | None, float | None]]  # in place of the frozen figures
    replaced: Collection[str]
    final: bool
    detailed: bool
    as_judged: bool  # the closes are those that the forecasts were judged at

    def records(self, books: Sequence[str]) -> list[DayRecord]:
        """They also add the close to the tally."""
        view, give_way = self.view, self.view.give_way or (lambda: None)
        snapshots = book_snapshots(view, books, self.tally.limit_states(books), give_way)
        self.tally.sample(snapshots, watched_through=self.as_judged or not self.final)
        opening = view.portfolio_of([self.opening[book].legs for book in books])
        gains, records = view.gains(opening).tolist(), []
        for row, snapshot in enumerate(snapshots):
            give_way()
            records.append(self._record(snapshot, gains[row]))
        return records

    def _record(self, snapshot: BookSnapshot, held_gain: float) -> DayRecord:
        view, book, cell = self.view, snapshot.book, record_cell(self.view.settings)
        horizon, own = view.periods[cell[0]].horizon, self.tally.of(book)
        shape = len(view.periods), len(view.settings.methods), len(view.settings.confidence)
        figure = snapshot.risk[int(np.ravel_multi_index(cell, shape))]
        one_day = (horizon.bar, horizon.bars) == (DAY, 1)
        var, cvar = own.opening or self._frozen(book, cell)
        forecast = own.opening is not None
        # Only the forecast still knows the opening positions, or the prices from before a gap.
        if book in self.replaced or view.ends_a_gap(book):
            known = one_day and self.as_judged
            held_gain = 0.0 - own.loss if known and own.loss is not None else math.nan
        elif one_day and book in self.openings:
            var, cvar = np.array(self.openings[book], float).tolist()
            forecast = var > 0
        # A frozen VaR leaves out the markets that were shut, and a closing one does not.
        comparable = one_day and view.sessions_of(book).all()
        before = self.closing_vars.get(book, var if comparable else math.nan)
        held_var = math.nan if book in self.replaced else self._held_var(book, figure.var, cell)
        judged = one_day and self.final and forecast and math.isfinite(held_gain)
        changes = np.diff(np.array([before, held_var, figure.var], float)).tolist()
        markets, positions = changes if math.isfinite(sum(changes)) else (None, None)
        limits = [(each, own.limits.get(each.name)) for each in snapshot.limits]
        return DayRecord(
            book=book,
            parent=snapshot.parent,
            day=format_day(view.day),
            final=self.final,
            as_of=snapshot.as_of,
            currency=snapshot.currency,
            horizon=figure.horizon,
            method=figure.method,
            confidence=figure.confidence,
            opening_var=finite(var),
            opening_cvar=finite(cvar),
            pnl=snapshot.pnl_today,
            opening_positions_pnl=finite(held_gain),
            exception=-held_gain > var if judged else None,
            breaches=_breaches(own),
            limits=[
                LimitUse(
                    e.name, e.measure, e.max, *((use.peak, use.violations) if use else (None, 0))
                )
                for e, use in limits
            ],
            coverage=snapshot.coverage,
            doubtful=figure.doubtful,
            value=finite(view.portfolio([book]).values(view.prices, view.closing_times).sum()),
            gross=snapshot.gross,
            closing_var=figure.var,
            closing_cvar=figure.cvar,
            var_change_from_markets=markets,
            var_change_from_positions=positions,
            positions_replaced=book in self.replaced,
            contributors=self._contributors(book, cell, figure.var) if self.detailed else None,
            stress=self._stress(book) if self.detailed else None,
        )

    def _frozen(self, book: str, cell: tuple[int, int, int]) -> tuple[float, float]:
        """For a period that is still open. One that was frozen at this close is tomorrow's."""
        periods = self.view.periods[cell[0]]
        if self.final and periods.horizon.bar * periods.horizon.bars <= DAY:
            return math.nan, math.nan
        forecast = periods.forecasts[self.view.holdings.numbers[book], *cell[1:]]
        return float(forecast["var"]), float(forecast["cvar"])

    def _held_var(self, book: str, closing: float | None, cell: tuple[int, int, int]) -> float:
        """That of the opening positions, at the close."""
        view, legs = self.view, self.opening[book].legs
        if closing is None or legs.tobytes() == view.holdings[book].legs.tobytes():
            return math.nan if closing is None else closing
        methods = {view.settings.methods[cell[1]]}
        forecasts = view.forecasts(cell[0], view.portfolio_of([legs]), [book], methods)
        return float(forecasts["var"][0, *cell[1:]])

    def _contributors(
        self, book: str, cell: tuple[int, int, int], var: float | None
    ) -> list[Contributor] | None:
        view, portfolio = self.view, self.view.portfolio([book])
        if var is None or view.market(cell[0]).riskless(portfolio)[0]:
            return None if var is None else []
        parts = components(Variants(view, book, *cell), var, var)[0]
        exposures, symbols = (
            portfolio.exposures(view.prices, view.time),
            view.holdings[book].symbols,
        )
        largest = np.argsort(-np.abs(parts), kind="stable")[:_CONTRIBUTORS].tolist()
        return [
            Contributor(symbols[leg], float(exposures[leg]), float(parts[leg]))
            for leg in largest
            if parts[leg] and math.isfinite(parts[leg] + exposures[leg])
        ]

    def _stress(self, book: str) -> dict[str, float | None]:
        results, portfolio = dict[str, float | None](), self.view.portfolio([book])
        for name, test in self.view.settings.stress.items():
            try:
                results[name] = finite(0.0 - shocked_losses(self.view, book, portfolio, test).sum())
            except UnanswerableError:  # which the live route explains
                results[name] = None
        return results


def _breaches(book: BookDay) -> list[BreachCount]:
    return [
        BreachCount(horizon, float(level), *counts)
        for horizon, levels in sorted(book.counts.items())
        for level, counts in sorted(levels.items())
        if counts[0]
    ]
