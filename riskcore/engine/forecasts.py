"""Every method's VaR and CVaR for books over one horizon."""

from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.engine.models import InstrumentModels
from riskcore.engine.portfolio import Portfolio
from riskcore.engine.records import Records
from riskcore.engine.scenarios import build_scenarios
from riskcore.engine.settings import EngineSettings
from riskcore.methods import METHODS
from riskcore.methods.method import Scenarios

# One figure of one book, method and confidence. NaN is "not available".
FORECAST = np.dtype(
    [
        ("var", "f8"),
        ("cvar", "f8"),
        # A scheduled method's last fit, as multiples of the book's GARCH volatility then.
        ("var_ratio", "f8"),
        ("cvar_ratio", "f8"),
        ("shape", "f8"),
    ]
)

# Scenarios are built for this many books at a time, which bounds their memory.
_BOOKS_AT_ONCE = 64


def blank_forecasts(books: int, settings: EngineSettings) -> Records:
    shape = (books, len(settings.methods), len(settings.confidence))
    return np.full((*shape, FORECAST.itemsize // 8), np.nan).view(FORECAST).reshape(shape)


@dataclass(frozen=True, slots=True)
class Forecaster:
    settings: EngineSettings
    models: InstrumentModels
    bars: int

    def forecast(
        self,
        portfolio: Portfolio,
        books: Ints,
        prices: Floats,
        fits: Records,
        refit: Flags,
        live: bool,
    ) -> Records:
        """The forecasts [book, method, confidence] of the chosen books.

        `fits` holds their earlier forecasts, whose tails are rescaled except where `refit` is set.
        """
        forecasts = blank_forecasts(len(books), self.settings)
        empty = portfolio.sizes[books] == 0
        if empty.any():
            forecasts["var"][empty] = forecasts["cvar"][empty] = 0.0
        unready = portfolio.any(~self.models.ready | np.isnan(prices))[books]
        ready = np.flatnonzero(~empty & ~unready)
        for start in range(0, len(ready), _BOOKS_AT_ONCE):
            rows = ready[start : start + _BOOKS_AT_ONCE]
            scenarios = build_scenarios(
                self.models, self.bars, portfolio, books[rows], prices, live
            )
            forecasts[rows] = self._measure(scenarios, fits.take(rows, axis=0), refit[rows])
        return forecasts

    def _measure(self, scenarios: Scenarios, forecasts: Records, refit: Flags) -> Records:
        levels, model = np.array(self.settings.confidence), self.settings.model
        scale = scenarios.garch_volatility[:, None]
        for column, name in enumerate(self.settings.methods):
            method, into = METHODS[name], forecasts[:, column]
            if not method.scheduled:
                figures = method.figures(scenarios, levels, model)
                into["var"], into["cvar"] = figures.var, figures.cvar
                continue
            due = np.flatnonzero(refit | np.isnan(into["var_ratio"]).any(axis=1))
            if len(due):
                figures = method.figures(_rows(scenarios, due), levels, model)
                divisor = np.where(scale[due] > 0, scale[due], np.nan)
                into["var_ratio"][due] = figures.var / divisor
                into["cvar_ratio"][due] = figures.cvar / divisor
                if figures.shape is not None:
                    into["shape"][due] = figures.shape[:, None]
            # Positions that cancel exactly have no risk, and no tail to fit.
            into["var"] = np.where(scale > 0, into["var_ratio"] * scale, 0.0)
            into["cvar"] = np.where(scale > 0, into["cvar_ratio"] * scale, 0.0)
        return forecasts


def _rows(scenarios: Scenarios, rows: Ints) -> Scenarios:
    if len(rows) == len(scenarios.counts):
        return scenarios
    return Scenarios(
        scenarios.filtered[rows],
        scenarios.historical[rows],
        scenarios.counts[rows],
        scenarios.garch_volatility[rows],
        scenarios.ewma_volatility[rows],
    )
