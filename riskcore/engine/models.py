"""Every instrument's volatility models at one bar size."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.engine.results import Tally
from riskcore.engine.windows import Windows
from riskcore.errors import FitError
from riskcore.model import ModelSettings
from riskcore.records import Records, State, blank, restore, store
from riskcore.volatility.ewma import ewma_step, fit_ewma_decay
from riskcore.volatility.garch import fit_garch, garch_step
from riskcore.volatility.horizons import ar1_horizon_variance, horizon_variance

RefitTimer = Callable[[], AbstractContextManager[object]]

_MODEL = np.dtype(
    [
        ("latest", "f8"),  # the price so far in the open bar, or else the close
        ("traded", "?"),  # in the open bar
        ("close", "f8"),
        ("bars", "i8"),  # returns ever seen
        ("refit_at", "i8"),
        ("ewma", "f8"),  # started from zero; `ewma_variances` corrects for that
        ("garch", "f8"),  # the next bar's variance; NaN until the first fit
        ("omega", "f8"),
        ("alpha", "f8"),
        ("beta", "f8"),
        ("gamma", "f8"),  # added to alpha after a fall
        ("mu", "f8"),
        ("phi", "f8"),
        ("mean", "f8"),  # the next bar's expected return
        ("decay", "f8"),  # the EWMA's
        ("floor", "f8"),
        ("squares", "f8"),  # the sum of the window's squared residuals
    ]
)

# A run of zero returns may not take the volatility below this share of the mean absolute return.
_VOLATILITY_FLOOR = 0.25


class InstrumentModels:
    def __init__(self, bar: int, model: ModelSettings, tally: Tally, timer: RefitTimer) -> None:
        self.bar = bar
        self.settings = model
        self.windows = Windows(model.window)
        self.table = self._blank(0)
        self.open_until: int | None = None  # the end of the bar that has trades in it
        self.proxies: dict[int, int] = {}
        self._tally = tally
        self._timer = timer

    def grow(self, count: int) -> None:
        self.table = np.concatenate([self.table, self._blank(count - len(self.table))])
        self.windows.grow(count)

    def forget(self, instruments: Ints) -> None:
        self.table[instruments] = self._blank(1)
        self.windows.stops[instruments] = self.windows.lengths[instruments] = 0

    def bar_end(self, step_end: int) -> int:
        return -(-step_end // self.bar) * self.bar

    def usable(self, rows: Records) -> Records:
        """The rows that are fine enough to make bars of this size."""
        coarse = rows["span"] > self.bar
        return rows[~coarse] if coarse.any() else rows

    def observe(self, step_end: int, rows: Records) -> None:
        """Take in a complete step of the open bar."""
        rows = self.usable(rows)
        if len(rows):
            self.table["latest"][rows["instrument"]] = rows["close"]
            self.table["traded"][rows["instrument"]] = True
            self.open_until = self.bar_end(step_end)

    def close_bar(self) -> Flags:
        """Close the open bar and update the models. Return which instruments had traded in it."""
        assert self.open_until is not None
        traded = self.table["traded"].copy()
        self.add_closes(self.open_until, np.flatnonzero(traded), self.table["latest"][traded])
        self.table["traded"] = False
        self.open_until = None
        return traded

    def add_closes(self, end: int, instruments: Ints, closes: Floats) -> None:
        table = self.table
        returns = closes / table["close"][instruments] - 1
        table["close"][instruments] = table["latest"][instruments] = closes
        known = ~np.isnan(returns)
        instruments, returns = instruments[known], returns[known]
        rows = table.take(instruments)
        # Before the first fit there is no forecast to divide by; that fit fills these in.
        residuals = np.where(
            np.isnan(rows["garch"]), 0.0, (returns - rows["mean"]) / np.sqrt(rows["garch"])
        )
        dropped = self.windows.append(instruments, end, returns, residuals)
        table["squares"][instruments] = rows["squares"] + residuals**2 - dropped**2
        table["ewma"][instruments] = ewma_step(rows["ewma"], returns, rows["decay"])
        table["garch"][instruments] = np.maximum(_next_variance(rows, returns), rows["floor"])
        table["mean"][instruments] = rows["mu"] + rows["phi"] * returns
        table["bars"][instruments] = rows["bars"] + 1
        for instrument in instruments[rows["bars"] + 1 >= rows["refit_at"]]:
            with self._timer():
                self._refit(instrument)

    @property
    def ready(self) -> Flags:
        """Which instruments have a forecast. One that has been flat for a whole window has none."""
        ready: Flags = ~np.isnan(self.table["garch"]) & (self.table["squares"] > 1e-6)
        return ready

    def sources(self, ready: Flags) -> Ints:
        """Whose returns stand for each instrument's: its proxy's until it is ready itself."""
        sources = np.arange(len(ready))
        for instrument, proxy in self.proxies.items():
            if not ready[instrument]:
                sources[instrument] = proxy
        return sources

    def running_returns(self, prices: Floats) -> Floats:
        returns: Floats = prices / self.table["close"] - 1
        return returns

    def garch_variances(self, bars: int, running: Floats | None = None) -> Floats:
        """The variance over the next `bars`; given running returns, no less than it would be
        if the open bar closed on them."""
        table = self.table
        variance = table["garch"]
        if running is not None:
            variance = np.maximum(variance, _next_variance(table, running))
        if bars > 1:
            persistence = table["alpha"] + table["gamma"] / 2 + table["beta"]
            summed = horizon_variance(variance, table["omega"], persistence, bars)
            if self.settings.mean == "ar1":
                summed = ar1_horizon_variance(
                    variance, table["omega"], persistence, table["phi"], bars
                )
            variance = np.maximum(summed, bars * table["floor"])
        return np.where(self.ready, variance, np.nan)

    def expected_returns(self, bars: int) -> Floats:
        total, mean = np.zeros(len(self.table)), self.table["mean"]
        for _ in range(bars if self.settings.mean != "zero" else 0):
            total, mean = total + mean, self.table["mu"] + self.table["phi"] * mean
        return total

    def ewma_variances(self, running: Floats) -> Floats:
        decay = self.table["decay"]
        variance = self.table["ewma"] / (1 - decay ** np.maximum(self.table["bars"], 1))
        live = np.maximum(variance, ewma_step(variance, running, decay))
        return np.where(self.ready, live, np.nan)

    def state(self) -> State:
        return {
            "table": store(self.table),
            "windows": self.windows.state(len(self.table)),
            "open_until": self.open_until,
        }

    def restore(self, state: State, model_changed: bool) -> None:
        self.table = restore(state["table"], _MODEL, decay=self.settings.starting_decay)
        self.windows.restore(state["windows"])
        self.open_until = state["open_until"]
        if model_changed:
            for instrument in range(len(self.table)):
                self._rebuild(instrument)

    def _blank(self, count: int) -> Records:
        nothing = dict.fromkeys(("latest", "close", "garch"), np.nan)
        return blank(
            count,
            _MODEL,
            refit_at=self.settings.first_fit,
            decay=self.settings.starting_decay,
            **nothing,
        )

    def _rebuild(self, instrument: int) -> None:
        row = self.table[instrument]
        returns = self.windows.returns[self.windows.of(instrument)]
        row["bars"], row["refit_at"] = len(returns), self.settings.first_fit
        _restart_ewma(row, returns, self.settings.starting_decay)
        if len(returns) >= self.settings.first_fit:
            self._refit(instrument)
        else:
            row["garch"] = np.nan

    def _refit(self, instrument: int) -> None:
        row, held, settings = self.table[instrument], self.windows.of(instrument), self.settings
        returns, residuals = self.windows.returns[held], self.windows.residuals[held]
        row["refit_at"] = row["bars"] + settings.refit_every
        self._tally.refits += 1
        try:
            if settings.ewma_lambda == "fit":
                _restart_ewma(row, returns, fit_ewma_decay(returns))
            fit = fit_garch(
                returns,
                mean=settings.mean,
                asymmetric=settings.volatility == "gjr",
                likelihood=settings.likelihood,
                variance_targeting=settings.variance_targeting,
            )
        except FitError:
            self._tally.failed_refits += 1
        else:
            floor = (_VOLATILITY_FLOOR * np.abs(returns).mean()) ** 2
            if np.isnan(row["garch"]):
                residuals[:] = fit.residuals / np.sqrt(np.maximum(fit.variances, floor))
            for name in ("omega", "alpha", "beta", "gamma", "mu", "phi"):
                row[name] = getattr(fit, name)
            row["floor"], row["garch"] = floor, max(fit.next_variance, floor)
            row["mean"] = fit.mu + fit.phi * returns[-1]
        # This sheds the running sum's rounding. A flat window has residuals only from its mean.
        row["squares"] = np.square(residuals).sum() if returns.any() else 0.0


def _restart_ewma(row: np.void, returns: Floats, decay: float) -> None:
    row["decay"] = decay
    row["ewma"] = (1 - decay) * np.sum(returns[::-1] ** 2 * decay ** np.arange(len(returns)))


def _next_variance(rows: Records, returns: Floats) -> Floats:
    parameters = (rows[name] for name in ("omega", "alpha", "beta", "gamma"))
    return garch_step(rows["garch"], returns - rows["mean"], *parameters)
