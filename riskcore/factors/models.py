"""Every instrument's volatility models at one bar size."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.errors import FitError
from riskcore.factors.seasons import Outlook, Seasons
from riskcore.factors.windows import Windows
from riskcore.markets.actions import CorporateAction
from riskcore.markets.schedule import Schedule
from riskcore.model import VOLATILITY_FLOOR, ModelSettings
from riskcore.records import Records, State, blank, restore, store
from riskcore.results import Tally
from riskcore.times import DAY, FOREVER, NEVER
from riskcore.volatility.ewma import ewma_step, fit_ewma_decay
from riskcore.volatility.garch import fit_garch, garch_step
from riskcore.volatility.horizons import ar1_horizon_variance, horizon_variance

# Calls a refit for each instrument, as `map` does. It may run them in any order, or side by side.
RefitRunner = Callable[[Callable[[int], bool], Sequence[int]], Iterable[bool]]

_MODEL = np.dtype(
    [
        ("latest", "f8"),  # the price so far in the open bar, or else the close
        ("traded", "?"),  # in the open bar
        ("upcoming", "f8"),  # its price on a later trading day, while others finish this one
        ("upcoming_day", "i8"),
        ("close", "f8"),
        ("closed_at", "i8"),  # the end of that bar
        ("weekends", "?"),  # it has traded on one
        ("additive", "?"),  # its returns are price differences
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

_FEWEST_FOR_EWMA = 20


class InstrumentModels:
    """A bar is known by its end. A day's is the midnight after it, whenever it closes."""

    def __init__(
        self, bar: int, model: ModelSettings, schedule: Schedule, tally: Tally, runner: RefitRunner
    ) -> None:
        self.bar = bar
        self.settings = model
        self.windows = Windows(model.window)
        self.table = self._blank(0)
        self.proxies: dict[int, int] = {}
        self.current_bar = 0  # the one that has prices in it, or else the next
        self.open_until: int | None = None  # when it closes, once it has a complete step
        self._whole_days = True  # it is made of daily rows, or has no prices yet
        self._seasons = Seasons(bar, schedule, model.seasonality)
        self._outlook: tuple[object, Outlook] | None = None
        self._schedule = schedule
        self._tally = tally
        self._runner = runner

    def grow(self, additive: Flags) -> None:
        self.table = np.concatenate([self.table, self._blank(len(additive) - len(self.table))])
        self.table["additive"] = additive
        self.windows.grow(len(additive))
        self._seasons.grow(len(additive))
        self._outlook = None

    def forget(self, instruments: Ints) -> None:
        additive = self.table["additive"].copy()
        self.table[instruments] = self._blank(1)
        self.table["additive"] = additive
        self.windows.forget(instruments)
        self._seasons.forget(instruments)
        self._outlook = None

    def closing_time(self, end: int) -> int:
        return self._schedule.day_end(end // DAY - 1) if self.bar == DAY else end

    def usable(self, rows: Records) -> Records:
        """The rows that are fine enough to make bars of this size."""
        coarse = rows["span"] > self.bar
        return rows[~coarse] if coarse.any() else rows

    def observe(self, step_end: int, rows: Records) -> None:
        """Take in a complete step."""
        if not len(rows := self.usable(rows)):
            return
        if self.open_until is None:
            self._aim(step_end, rows)
            self.open_until = self.closing_time(self.current_bar)
        if self.bar == DAY and (later := rows["day"] >= self.current_bar // DAY).any():
            ahead, rows = rows[later], rows[~later]
            self.table["upcoming"][ahead["instrument"]] = ahead["close"]
            self.table["upcoming_day"][ahead["instrument"]] = ahead["day"]
        self.table["latest"][rows["instrument"]] = rows["close"]
        self.table["traded"][rows["instrument"]] = True

    def running_bar(self, steps: Sequence[Records]) -> tuple[Floats, Flags, int]:
        """The current bar with pending steps in it: its prices, who traded, and the newest time.

        During the grace period two bars have prices, and only the older has a forecast.
        """
        prices, active, time = self.table["latest"].copy(), self.table["traded"].copy(), NEVER
        for rows in filter(len, map(self.usable, steps)):
            if self.open_until is None and time == NEVER:
                self._aim(int(rows["end"][0]), rows)
            ends = (rows["day"] + 1) * DAY if self.bar == DAY else rows["end"]
            if not len(rows := rows[ends <= self.current_bar]):
                break
            prices[rows["instrument"]], active[rows["instrument"]] = rows["last"], True
            time = max(time, int(rows["time"].max()))
        return prices, active, time

    def close_bar(self) -> Flags:
        """Close the open bar and update the models. Return which instruments had traded in it."""
        table, traded = self.table, self.table["traded"].copy()
        self.add_closes(
            self.current_bar, np.flatnonzero(traded), table["latest"][traded], self._whole_days
        )
        table["traded"], self.open_until = False, None
        if self.bar == DAY and (ahead := ~np.isnan(table["upcoming"])).any():
            self.current_bar = (int(table["upcoming_day"][ahead].min()) + 1) * DAY
            self.open_until, self._whole_days = self.closing_time(self.current_bar), False
            table["latest"][ahead], table["traded"] = table["upcoming"][ahead], ahead
            table["upcoming"] = np.nan
        return traded

    def add_closes(self, end: int, instruments: Ints, closes: Floats, whole_days: bool) -> None:
        table, outlook = self.table, self._outlook_for(end, whole_days)
        returns = _returns(table["close"][instruments], closes, table["additive"][instruments])
        table["close"][instruments] = table["latest"][instruments] = closes
        table["closed_at"][instruments] = end
        if self.bar == DAY and (end // DAY + 2) % 7 >= 5:
            table["weekends"][instruments] = True
        if self.open_until is None or end >= self.current_bar:
            self.current_bar, self._whole_days = end + self.bar, True
        self._outlook = None
        known = ~np.isnan(returns)
        instruments = instruments[known]
        returns, seasons = returns[known] / outlook.gaps[instruments], outlook.seasons[instruments]
        rows, levelled = table.take(instruments), returns / seasons
        residuals = (levelled - rows["mean"]) / np.sqrt(rows["garch"])
        # Before the first fit there is no forecast to divide by; that fit fills these in.
        if (unfitted := np.isnan(residuals)).any():
            self._seasons.learn(outlook, instruments, _rough_residuals(rows, levelled, residuals))
            residuals[unfitted] = 0.0
        else:
            self._seasons.learn(outlook, instruments, residuals)
        dropped = self.windows.append(instruments, end, returns, residuals, seasons)
        table["squares"][instruments] = rows["squares"] + residuals**2 - dropped**2
        table["ewma"][instruments] = ewma_step(rows["ewma"], returns, rows["decay"])
        table["garch"][instruments] = np.maximum(_next_variance(rows, levelled), rows["floor"])
        table["mean"][instruments] = rows["mu"] + rows["phi"] * levelled
        table["bars"][instruments] = rows["bars"] + 1
        if due := instruments[rows["bars"] + 1 >= rows["refit_at"]].tolist():
            self._refit_all(due)

    def rebase(self, instrument: int, action: CorporateAction, begins: int, late: bool) -> int:
        """Put an instrument on an action's basis, `late` if prices on it have been taken in.

        Return the end of the first bar that closed on the new basis, or FOREVER.
        """
        row, begins = self.table[instrument], action.day * DAY if self.bar == DAY else begins
        if row["closed_at"] <= begins:
            early = not late or not row["traded"] or self.current_bar <= begins
            for name in ("close", *(["latest"] if early else []), *([] if late else ["upcoming"])):
                row[name] = action.adjust(float(row[name]))
            return FOREVER
        ends, returns = (
            each[self.windows.of(instrument)] for each in (self.windows.ends, self.windows.returns)
        )
        at = int(ends.searchsorted(begins, "right"))
        if 0 < at < len(ends) and action.kind == "split" and not row["additive"]:
            adjusted = (1 + returns[at]) * action.ratio - 1
            if self.bar < DAY:  # the factor for that bar's gap is no longer known
                unusual = abs(returns[at]) > 6 * np.abs(returns).mean()
                adjusted = 0.0 if unusual else returns[at]
            if abs(adjusted) < abs(returns[at]):
                returns[at], row["garch"] = adjusted, np.nan
                self._rebuild(instrument)
        return int(ends[min(at, len(ends) - 1)]) if len(ends) else int(row["closed_at"])

    @property
    def outlook(self) -> Outlook:
        return self._outlook_for(self.current_bar, self._whole_days)

    def scales(self, bars: int, judged: bool) -> tuple[Floats, Floats]:
        """What multiplies the GARCH volatility over `bars`, and what multiplies a past return.

        If `judged`, they span the gap since the last trade, and a market that is shut stands still.
        """
        outlook = self.outlook
        gaps = outlook.gaps * (outlook.trading | (bars > 1)) if judged else np.ones(len(self.table))
        return np.sqrt(self._seasons.horizon_variance(outlook, bars, gaps)), np.sqrt(
            gaps**2 + (bars - 1)
        )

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
        """The moves since the last close, as returns of one bar."""
        return _returns(self.table["close"], prices, self.table["additive"]) / self.outlook.gaps

    def garch_variances(self, bars: int, running: Floats | None = None) -> Floats:
        """The variance over the next `bars`; given running returns, no less than it would be
        if the open bar closed on them."""
        table = self.table
        variance = table["garch"]
        if running is not None:
            variance = np.maximum(variance, _next_variance(table, running / self.outlook.seasons))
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
        variance = np.maximum(variance, self.table["floor"])
        live = np.maximum(variance, ewma_step(variance, running, decay))
        return np.where(self.ready, live, np.nan)

    def state(self) -> State:
        return {
            "table": store(self.table),
            "windows": self.windows.state(len(self.table)),
            "open_until": self.open_until,
            "current_bar": self.current_bar,
            "whole_days": self._whole_days,
            "seasons": self._seasons.state(),
        }

    def restore(self, state: State, model_changed: bool) -> None:
        additive, decay = self.table["additive"].copy(), self.settings.starting_decay
        self.table = restore(state["table"], _MODEL, decay=decay, upcoming=np.nan, closed_at=NEVER)
        self.windows.restore(state["windows"])
        self.open_until = state["open_until"]
        self.current_bar = state.get("current_bar") or self.open_until or 0
        self._whole_days = state.get("whole_days", True)
        if "seasons" in state:
            self._seasons.restore(state["seasons"])
        changed = np.flatnonzero(self.table["additive"] != additive)
        self.table["additive"] = additive
        self.forget(changed)
        for instrument in range(len(self.table)) if model_changed else ():
            self._rebuild(instrument)

    def _blank(self, count: int) -> Records:
        nothing = dict.fromkeys(("latest", "upcoming", "close", "garch"), np.nan)
        start = {"refit_at": self.settings.first_fit, "decay": self.settings.starting_decay}
        return blank(count, _MODEL, closed_at=NEVER, **start, **nothing)

    def _aim(self, step_end: int, rows: Records) -> None:
        daily_end = (int(rows["day"].min()) + 1) * DAY
        self.current_bar = daily_end if self.bar == DAY else -(-step_end // self.bar) * self.bar
        self._whole_days = self.bar < DAY or bool(rows["span"].max() >= DAY)

    def _outlook_for(self, end: int, whole_days: bool) -> Outlook:
        key = end, whole_days or self.bar < DAY
        if self._outlook is None or self._outlook[0] != key:
            past = self.table["closed_at"], self.table["weekends"]
            self._outlook = key, self._seasons.outlook(end, *past, whole_days)
        return self._outlook[1]

    def _rebuild(self, instrument: int) -> None:
        row = self.table[instrument]
        returns = self.windows.returns[self.windows.of(instrument)]
        row["bars"], row["refit_at"] = len(returns), self.settings.first_fit
        _restart_ewma(row, returns, self.settings.starting_decay)
        if len(returns) >= self.settings.first_fit:
            self._refit_all([instrument])
        else:
            row["garch"] = np.nan

    def _refit_all(self, instruments: Sequence[int]) -> None:
        self._tally.refits += len(instruments)
        self._tally.failed_refits += len(instruments) - sum(self._runner(self._refit, instruments))

    def _refit(self, instrument: int) -> bool:
        """Return whether the fit succeeded. It touches nothing of any other instrument."""
        row, held, settings = self.table[instrument], self.windows.of(instrument), self.settings
        returns, residuals = self.windows.returns[held], self.windows.residuals[held]
        row["refit_at"] = row["bars"] + settings.refit_every
        if settings.ewma_lambda == "fit":
            with suppress(FitError):  # for constant returns, which fail the next fit too
                _restart_ewma(row, returns, fit_ewma_decay(returns))
        returns = returns / self.windows.seasons[held]
        # Where most returns are zero the t likelihood has no maximum, and the normal one has.
        mostly_zero = 2 * np.count_nonzero(returns) < len(returns)
        try:
            fit = fit_garch(
                returns,
                mean=settings.mean,
                asymmetric=settings.volatility == "gjr",
                likelihood="normal" if mostly_zero else settings.likelihood,
                variance_targeting=settings.variance_targeting,
            )
        except FitError:
            fitted = False
        else:
            fitted = True
            floor = (VOLATILITY_FLOOR * np.abs(returns).mean()) ** 2
            if np.isnan(row["garch"]):
                residuals[:] = fit.residuals / np.sqrt(np.maximum(fit.variances, floor))
            for name in ("omega", "alpha", "beta", "gamma", "mu", "phi"):
                row[name] = getattr(fit, name)
            row["floor"], row["garch"] = floor, max(fit.next_variance, floor)
            row["mean"] = fit.mu + fit.phi * returns[-1]
        # This sheds the running sum's rounding. A flat window has residuals only from its mean.
        row["squares"] = np.square(residuals).sum() if returns.any() else 0.0
        return fitted


def _returns(closes: Floats, prices: Floats, additive: Flags) -> Floats:
    if not additive.any():
        simple: Floats = prices / closes - 1
        return simple
    return np.where(additive, prices - closes, prices / np.where(additive, 1.0, closes) - 1)


def _rough_residuals(rows: Records, returns: Floats, residuals: Floats) -> Floats:
    """By the EWMA where there is no GARCH yet, so that learning the seasons need not wait."""
    known = (rows["bars"] >= _FEWEST_FOR_EWMA) & (rows["ewma"] > 0)
    variances = np.where(known, rows["ewma"], np.nan) / (1 - rows["decay"] ** (rows["bars"] + 1))
    return np.where(np.isnan(residuals), returns / np.sqrt(variances), residuals)


def _restart_ewma(row: np.void, returns: Floats, decay: float) -> None:
    row["decay"] = decay
    row["ewma"] = (1 - decay) * np.sum(returns[::-1] ** 2 * decay ** np.arange(len(returns)))


def _next_variance(rows: Records, returns: Floats) -> Floats:
    parameters = (rows[name] for name in ("omega", "alpha", "beta", "gamma"))
    return garch_step(rows["garch"], returns - rows["mean"], *parameters)
