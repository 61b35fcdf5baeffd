"""The live figures of books and instruments at one moment."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from riskcore.arrays import Ints
from riskcore.engine.marks import day_opening_prices
from riskcore.engine.models import InstrumentModels
from riskcore.engine.periods import Periods
from riskcore.engine.portfolio import Portfolio
from riskcore.engine.records import Records
from riskcore.engine.results import (
    BarVolatility,
    BookSnapshot,
    GarchParameters,
    InstrumentSnapshot,
    RiskFigure,
    Status,
    TailShape,
)
from riskcore.engine.scores import RECENT
from riskcore.engine.settings import EngineSettings
from riskcore.times import DAY, NEVER, SECOND, format_duration, format_instant, parse_duration
from riskcore.validation import traffic_light


class Moment:
    """A view of the engine that holds until it is next given input."""

    def __init__(
        self,
        settings: EngineSettings,
        symbols: Mapping[str, int],
        marks: Records,
        live: Portfolio,
        models: Sequence[InstrumentModels],
        periods: Sequence[Periods],
        now: int | None,
    ) -> None:
        self._settings = settings
        self._numbers = symbols
        self._marks = marks
        self._live = live
        self._models = models
        self._periods = periods
        self.symbols = list(symbols)
        self._prices = marks["price"].copy()
        self._ages = np.full(len(marks), np.nan)
        if now is not None:
            priced = marks["time"] > NEVER
            self._ages[priced] = np.maximum(now - marks["fresh_at"][priced], 0) / SECOND
        self._stale_after = parse_duration(settings.feed.stale_after) / SECOND

    def books(self, names: Sequence[str] | None = None) -> list[BookSnapshot]:
        numbers = {name: book for book, name in enumerate(self._settings.books)}
        names = list(numbers) if names is None else names
        books = np.array([numbers[name] for name in names], np.int64)
        live, prices = self._live, self._prices
        today = int(self._marks["time"].max(initial=NEVER)) // DAY
        opening = live.unit_values(day_opening_prices(self._marks, today))
        values, profits = live.total(live.exposures(prices)), live.profits(opening, prices)
        forecasts = [periods.live_forecasts(live, books, prices) for periods in self._periods]
        snapshots = []
        for row, (name, book) in enumerate(zip(names, books.tolist(), strict=True)):
            held = live.instruments[live.part(book)]
            figures = [each[row] for each in forecasts]
            status, reason = self._book_status(held, figures)
            snapshots.append(
                BookSnapshot(
                    book=name,
                    as_of=_instant(self._marks["time"][held].max(initial=NEVER)),
                    status=status,
                    reason=reason,
                    currency=self._settings.books[name].currency,
                    value=_finite(values[book]),
                    pnl_today=_finite(profits[book]),
                    price_age_seconds=_finite(self._ages[held].max()) if len(held) else None,
                    risk=self._risk(book, figures),
                    tails=self._tails(figures),
                    limits=[],
                )
            )
        return snapshots

    def instruments(self, symbols: Sequence[str] | None = None) -> list[InstrumentSnapshot]:
        symbols = self.symbols if symbols is None else symbols
        numbers = np.array([self._numbers[symbol] for symbol in symbols], np.int64)
        by_bar = [self._volatilities(models, numbers) for models in self._models]
        snapshots = []
        for symbol, time, price, age, *volatility in zip(
            symbols,
            self._marks["time"][numbers].tolist(),
            self._prices[numbers].tolist(),
            self._ages[numbers].tolist(),
            *by_bar,
            strict=True,
        ):
            warm = all(each.garch is not None for each in volatility)
            snapshots.append(
                InstrumentSnapshot(
                    symbol=symbol,
                    as_of=_instant(time),
                    status="stale" if age > self._stale_after else "ok" if warm else "warming",
                    price=_finite(price),
                    price_age_seconds=_finite(age),
                    volatility=volatility,
                )
            )
        return snapshots

    def _volatilities(self, models: InstrumentModels, numbers: Ints) -> list[BarVolatility]:
        running, bar = models.running_returns(self._prices), format_duration(models.bar)
        return [
            BarVolatility(
                bar,
                length,
                _finite(ewma),
                _finite(garch),
                None if math.isnan(garch) else GarchParameters(*parameters),
            )
            for length, ewma, garch, parameters in zip(
                models.windows.lengths[numbers].tolist(),
                np.sqrt(models.ewma_variances(running)[numbers]).tolist(),
                np.sqrt(models.garch_variances(1, running)[numbers]).tolist(),
                models.table[["omega", "alpha", "beta"]][numbers].tolist(),
                strict=True,
            )
        ]

    def _book_status(self, held: Ints, figures: Sequence[Records]) -> tuple[Status, str | None]:
        unpriced = held[np.isnan(self._prices[held])]
        if len(unpriced):
            return "warming", f"no price yet for {self.symbols[unpriced[0]]}"
        missing = [
            periods
            for periods, forecasts in zip(self._periods, figures, strict=True)
            if np.isnan(forecasts["var"][0]).any()
        ]
        ages = self._ages[held]
        # Old figures are the greater danger, so stale outranks warming once there is any figure.
        if len(missing) < len(figures) and (ages > self._stale_after).any():
            oldest = ages.argmax()
            return (
                "stale",
                f"the price of {self.symbols[held[oldest]]} is {ages[oldest]:,.0f} s old",
            )
        if missing:
            return "warming", self._why_warming(missing[0].models, held)
        return "ok", None

    def _why_warming(self, models: InstrumentModels, held: Ints) -> str:
        bar, needed = format_duration(models.bar), self._settings.model.first_fit
        for instrument in held[~models.ready[held]]:
            symbol, bars = self.symbols[instrument], models.windows.lengths[instrument]
            if bars < needed:
                return f"{symbol} has {bars} of the {needed} {bar} bars that a first fit needs"
            return f"no model fits the {bar} returns of {symbol}; its price may not have moved"
        return f"{self._settings.methods[0]} gives no figure on these {bar} scenarios"

    def _risk(self, book: int, figures: Sequence[Records]) -> list[RiskFigure]:
        cells = [(m, level) for m in self._settings.methods for level in self._settings.confidence]
        risk = []
        for periods, live in zip(self._periods, figures, strict=True):
            scores = periods.scores[book]
            columns = (live["var"], live["cvar"], periods.forecasts[book]["var"])
            counts = (scores["observations"], scores["breaches"], scores["recent_breaches"])
            risk += [
                RiskFigure(
                    periods.horizon.name,
                    method,
                    level,
                    _finite(var),
                    _finite(cvar),
                    _finite(frozen),
                    seen,
                    breaches,
                    traffic_light(min(seen, RECENT), recent, level) if seen else None,
                )
                for (method, level), var, cvar, frozen, seen, breaches, recent in zip(
                    cells, *(column.ravel().tolist() for column in columns + counts), strict=True
                )
            ]
        return risk

    def _tails(self, figures: Sequence[Records]) -> list[TailShape]:
        return [
            TailShape(periods.horizon.name, method, shape)
            for periods, live in zip(self._periods, figures, strict=True)
            for method, shape in zip(
                self._settings.methods, live["shape"][:, 0].tolist(), strict=True
            )
            if math.isfinite(shape)
        ]


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _instant(time: int) -> str | None:
    return format_instant(time) if time > NEVER else None
