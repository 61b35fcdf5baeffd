"""Every instrument's volatility models at one bar size."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import partial

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.factors.adaptive import AdaptiveFilters
from riskcore.factors.alignment import RowSpace
from riskcore.factors.closes import DailyCloses, closes_from_returns, daily_returns
from riskcore.factors.model_rows import (
    MODEL,
    bar_returns,
    next_variance,
    restart_ewma,
    rough_residuals,
)
from riskcore.factors.ragged import Cutter, Ragged, whole
from riskcore.factors.refits import GiveWay, RefitRunner, refit
from riskcore.factors.seasons import Outlook, Seasons
from riskcore.factors.series import Series
from riskcore.factors.windows import Windows
from riskcore.markets.schedule import Schedule
from riskcore.model import ModelSettings
from riskcore.products.base.hidden import Role
from riskcore.records import Records, State, blank, copied, restore, store
from riskcore.results import Tally
from riskcore.times import DAY, NEVER
from riskcore.volatility.ewma import ewma_step
from riskcore.volatility.horizons import ar1_horizon_variance, horizon_variance

# Past these a price is wrong, and a position in it would seem able to lose many times its value.
_HIGHEST_VARIANCE, _HIGHEST_RISE = 1.0, 4.0
_NEVER_YET = {"closed_at": NEVER, "resumed_at": NEVER}
_REFITS_AT_ONCE = 32


class InstrumentModels:
    """A bar is known by its end. A day's is the midnight after it, whenever it closes."""

    def __init__(
        self,
        bar: int,
        model: ModelSettings,
        schedule: Schedule,
        tally: Tally,
        runner: RefitRunner,
        adaptive: AdaptiveFilters | None = None,
    ) -> None:
        self.bar = bar
        self.settings = model
        self.windows = Windows(model.window, adaptive is not None)
        self.adaptive = adaptive
        self.feeds: InstrumentModels | None = None  # the daily ones, if they learn from these bars
        self.table = self._blank(0)
        self.daily = DailyCloses(model, adaptive is not None) if bar == DAY else None
        self.proxies: Ints = np.zeros(0, np.int64)  # each instrument's, or -1
        self.seeds: Ints = np.zeros(0, np.int64)  # from each one's name
        self.roles: Ints = np.zeros(0, np.int64)
        self.series = Series()
        self.row_spaces = RowSpace(), RowSpace()  # for the GARCH's residuals, and the adaptive ones
        self.version = 0  # counts the changes to windows and models
        self.current_bar = 0  # the one that has prices in it, or else the next
        self.open_until: int | None = None  # when it closes, once it has a complete step
        self._whole_days = True  # it is made of daily rows, or has no prices yet
        self._seasons = Seasons(bar, schedule, model.seasonality)
        self._outlook: tuple[object, Outlook] | None = None
        self._has_implied = False
        self._schedule = schedule
        self._tally = tally
        self._runner = runner
        self._give_way: GiveWay | None = None  # during a close

    def grow(self, additive: Flags, new_seeds: Ints, roles: Ints) -> None:
        self.version += 1
        self.roles, self._has_implied = roles, bool((roles == Role.IMPLIED).any())
        self.series.grow(len(roles))
        self.seeds = np.concatenate([self.seeds, new_seeds])
        self.proxies = np.concatenate([self.proxies, np.full(len(new_seeds), -1)])
        if self.daily:
            self.daily.grow(len(additive))
        self.table = np.concatenate([self.table, self._blank(len(additive) - len(self.table))])
        self.table["additive"] = additive
        self.windows.grow(len(additive))
        if self.adaptive:
            self.adaptive.grow(len(additive))
        self._seasons.grow(len(additive))
        self._outlook = None

    def forget(self, instruments: Ints) -> None:
        """All but their prices in bars that are open."""
        old, new = self.table.take(instruments), self._blank(len(instruments))
        for name in ("additive", "traded", "upcoming", "upcoming_day"):
            new[name] = old[name]
        new["latest"] = np.where(old["traded"], old["latest"], np.nan)
        self.table[instruments] = new
        self.version += 1
        if self.daily:
            self.daily.forget(instruments)
        self.windows.forget(instruments)
        if self.adaptive:
            self.adaptive.forget(instruments)
        self._seasons.forget(instruments)
        self._outlook = None

    def closing_time(self, end: int) -> int:
        return self._schedule.day_end(end // DAY - 1) if self.bar == DAY else end

    def after_bars(self, time: int, bars: int, instruments: Ints) -> int:
        """When that many of their bars will have passed. Daily ones span weekends and holidays."""
        if self.bar != DAY:
            return time + bars * self.bar
        return self._schedule.after_sessions(time, bars, instruments, self.table["weekends"])

    def usable(self, rows: Records) -> Records:
        """The rows from trading hours that are fine enough to make bars of this size."""
        useless = (rows["span"] > self.bar) | (rows["outside"] != 0)
        return rows[~useless] if useless.any() else rows

    def observe(self, step_end: int, rows: Records) -> None:
        """Take in a complete step."""
        if not len(rows := self.usable(rows)):
            return
        if self.open_until is None:
            self._aim(step_end, rows)
            self.open_until = self.closing_time(self.current_bar)
        if self._has_implied:  # of two with one time, the later mends the earlier
            rows, implied = rows.copy(), self.roles[rows["instrument"]] == Role.IMPLIED
            rows["close"][implied] = rows["last"][implied]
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
            if not (inside := ends <= self.current_bar).any():
                break
            rows = rows if inside.all() else rows[inside]
            prices[rows["instrument"]], active[rows["instrument"]] = rows["last"], True
            time = max(time, int(rows["time"].max()))
        return prices, active, time

    def frozen(self) -> "InstrumentModels":
        """A copy to value books with, which the next close leaves as it is."""
        frozen = copy(self)
        frozen.table, frozen.windows = copied(self.table), self.windows.frozen()
        frozen._seasons = self._seasons.frozen()
        frozen.adaptive = self.adaptive and self.adaptive.frozen()
        return frozen

    def close_bar(self, give_way: GiveWay | None = None) -> Flags:
        """Close the open bar and update the models. Return which instruments had traded in it."""
        table, traded = self.table, self.table["traded"].copy()
        instruments, closes, finer = np.flatnonzero(traded), table["latest"][traded], None
        if self.feeds and self.feeds.adaptive:
            today = np.isnan(self.feeds.table["upcoming"][instruments])  # and not on a later day
            sums = self.bar_sums(self.current_bar, instruments[today], closes[today])
            self.feeds.adaptive.day_sums.sums[instruments[today]] += sums
        if self.adaptive and self.daily:
            finer = self.adaptive.day_sums.take(instruments)
        self._give_way = give_way
        try:
            self.add_closes(self.current_bar, instruments, closes, self._whole_days, finer)
        finally:
            self._give_way = None
        table["traded"], self.open_until = False, None
        if self.bar == DAY and (ahead := ~np.isnan(table["upcoming"])).any():
            self.current_bar = (int(table["upcoming_day"][ahead].min()) + 1) * DAY
            self.open_until, self._whole_days = self.closing_time(self.current_bar), False
            table["latest"][ahead], table["traded"] = table["upcoming"][ahead], ahead
            table["upcoming"] = np.nan
        return traded

    def add_closes(
        self,
        end: int,
        instruments: Ints,
        closes: Floats,
        whole_days: bool,
        finer: Floats | None = None,
    ) -> None:
        """`finer` has each day's size by finer data, where any has one."""
        table, outlook = self.table, self._outlook_for(end, whole_days)
        returns = bar_returns(table["close"][instruments], closes, table["additive"][instruments])
        table["close"][instruments] = closes
        # As they are stored, so that a day that is run again comes out the same.
        finer = np.zeros(len(closes)) if finer is None else finer.astype(np.float32).astype(float)
        idle = ~table["traded"][instruments]
        table["latest"][instruments[idle]] = closes[idle]
        if self._has_implied:
            kept = self.roles[instruments] != Role.IMPLIED
            instruments, closes, returns = instruments[kept], closes[kept], returns[kept]
            finer = finer[kept]
        if self.daily:
            if self.adaptive and len((leaving := self.daily.leaving(instruments))[0]):
                full, oldest, after, sizes = leaving
                dropped = bar_returns(oldest, after, table["additive"][full])
                self.adaptive.add_dropped(full, dropped, sizes)
            self.daily.append(instruments, end // DAY - 1, closes, whole_days, finer)
        if len(self.series.members):
            at = self.series.leading(
                end, instruments, returns, table["closed_at"], self.windows, self.seeds
            )
            series = self.series.of[instruments[at]]
            moves = returns[at] / outlook.gaps[instruments[at]] * outlook.gaps[series]
            instruments, returns = np.append(instruments, series), np.append(returns, moves)
            finer = np.append(finer, finer[at])
        if self.open_until is None or end >= self.current_bar:
            self.current_bar, self._whole_days = end + self.bar, True
        self._add_returns(end, instruments, returns, outlook, finer)

    def rebuild_series(self, series: Iterable[int] = ()) -> None:
        """These, and any that are out of date, from their contracts' windows."""
        for number in sorted({*series, *self.series.take_outdated()}):
            self.forget(only := np.array([number]))
            for end, move in self.series.history(number, self.windows, self.seeds):
                outlook = self._outlook_for(end, True)
                self._add_returns(end, only, move * outlook.gaps[only], outlook, np.zeros(1))

    def _add_returns(
        self, end: int, instruments: Ints, returns: Floats, outlook: Outlook, finer: Floats
    ) -> None:
        table = self.table
        self.version += 1
        table["closed_at"][instruments] = end
        table["resumed_at"][instruments[outlook.resumes[instruments]]] = end
        if self.bar == DAY and (end // DAY + 2) % 7 >= 5:
            table["weekends"][instruments] = True
        self._outlook = None
        known = ~np.isnan(returns)
        instruments = instruments[known]
        returns, seasons = returns[known] / outlook.gaps[instruments], outlook.seasons[instruments]
        rows, levelled = table.take(instruments), returns / seasons
        residuals = (levelled - rows["mean"]) / np.sqrt(rows["garch"])
        # Before the first fit there is no forecast to divide by; that fit fills these in.
        if (unfitted := np.isnan(residuals)).any():
            self._seasons.learn(outlook, instruments, rough_residuals(rows, levelled, residuals))
            residuals[unfitted] = 0.0
        else:
            self._seasons.learn(outlook, instruments, residuals)
        if len(members := self.series.members):
            self._seasons.copy(self.series.of[members], members)
        dropped = self.windows.append(instruments, end, returns, residuals, seasons)
        table["squares"][instruments] = rows["squares"] + residuals**2 - dropped**2
        table["ewma"][instruments] = ewma_step(rows["ewma"], returns, rows["decay"])
        steps = self.missed_steps(outlook, instruments)
        if self.adaptive:
            finer = finer[known] / outlook.gaps[instruments]
            sessions = np.zeros(len(finer)) if steps is None else steps
            adapted = self.adaptive.add_bar(instruments, levelled, outlook, finer, sessions)
            self.windows.set_newest_adapted(instruments, adapted)
        variances = next_variance(rows, levelled, steps)
        table["garch"][instruments] = np.maximum(variances, rows["floor"])
        table["mean"][instruments] = rows["mu"] + rows["phi"] * levelled
        table["bars"][instruments] = rows["bars"] + 1
        if due := instruments[rows["bars"] + 1 >= rows["refit_at"]].tolist():
            self._refit_all(due)

    @contextmanager
    def rewriting(self) -> Iterator[None]:
        """Closes that are added in this block do not take the current bar back."""
        current = self.current_bar, self._whole_days
        yield
        self.rebuild_series()
        if self.current_bar <= current[0] and self.open_until in (
            None,
            self.closing_time(current[0]),
        ):
            self.current_bar, self._whole_days = current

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

    @property
    def stamp(self) -> tuple[int, int, bool]:
        """It changes whenever a forecast from the last closes could."""
        return self.version, self.current_bar, self._whole_days

    def unopened(self, active: Flags) -> Flags:
        """Whose market trades in this bar, while they have not done so since it was shut."""
        outlook = self.outlook
        return ~active & outlook.trading & (outlook.long | (self.bar == DAY))

    def running_returns(self, prices: Floats, openings: Floats | None = None) -> Floats:
        """The moves since the last close, or else since `openings`, as returns of one bar."""
        closes = self.table["close"]
        if openings is not None:
            closes = np.where(np.isnan(closes), openings, closes)
        additive = self.table["additive"]
        returns = bar_returns(closes, prices, additive) / self.outlook.gaps
        return np.where(additive, returns, np.minimum(returns, _HIGHEST_RISE))

    def garch_variances(
        self, bars: int, running: Floats | None = None, table: Records | None = None
    ) -> Floats:
        """The variance over the next `bars`; given running returns, no less than it would be
        if the open bar closed on them. A `table` with estimates stands in for the models' own."""
        ready, table = (self.ready, self.table) if table is None else (True, table)
        variance = table["garch"]
        if running is not None:
            outlook = self.outlook
            steps = self.missed_steps(outlook, slice(None))
            variance = np.fmax(variance, next_variance(table, running / outlook.seasons, steps))
        variance = np.where(table["additive"], variance, np.minimum(variance, _HIGHEST_VARIANCE))
        if bars > 1:
            persistence = table["alpha"] + table["gamma"] / 2 + table["beta"]
            summed = horizon_variance(variance, table["omega"], persistence, bars)
            if self.settings.mean == "ar1":
                summed = ar1_horizon_variance(
                    variance, table["omega"], persistence, table["phi"], bars
                )
            variance = np.maximum(summed, bars * table["floor"])
        return np.where(ready, variance, np.nan)

    def expected_returns(self, bars: int, table: Records) -> Floats:
        total, mean = np.zeros(len(table)), table["mean"]
        for _ in range(bars if self.settings.mean != "zero" else 0):
            total, mean = total + mean, table["mu"] + table["phi"] * mean
        return total

    def ewma_variances(self, running: Floats) -> Floats:
        decay = self.table["decay"]
        variance = self.table["ewma"] / (1 - decay ** np.maximum(self.table["bars"], 1))
        variance = np.maximum(variance, self.table["floor"])
        live = np.maximum(variance, ewma_step(variance, running, decay))
        return np.where(self.ready, live, np.nan)

    @property
    def series_by_name(self) -> dict[str, Ragged]:
        closes = {f"closes {self.bar}": self.daily} if self.daily else {}
        return {f"windows {self.bar}": self.windows, **closes}

    def state(self, cut: Cutter = whole) -> State:
        cuts = [cut(name, series, len(self.table)) for name, series in self.series_by_name.items()]
        return {
            "table": store(self.table),
            "windows": cuts[0],
            "open_until": self.open_until,
            "current_bar": self.current_bar,
            "whole_days": self._whole_days,
            "seasons": self._seasons.state(),
            "closes": cuts[1] if self.daily else None,
            **({"adaptive": self.adaptive.state()} if self.adaptive else {}),
        }

    def restore(self, state: State, model_changed: bool) -> None:
        additive, decay = self.table["additive"].copy(), self.settings.starting_decay
        self.table = restore(state["table"], MODEL, decay=decay, upcoming=np.nan, **_NEVER_YET)
        self.windows.restore(state["windows"])
        self.open_until = state["open_until"]
        self.current_bar = state.get("current_bar") or self.open_until or 0
        self._whole_days = state.get("whole_days", True)
        if "seasons" in state:
            self._seasons.restore(state["seasons"])
        if self.daily and state.get("closes"):
            self.daily.restore(state["closes"])
        elif self.daily:  # format 1
            for instrument in np.flatnonzero(~np.isnan(self.table["close"])).tolist():
                self.daily.replace(instrument, self._implied_closes(instrument))
        if self.adaptive and "adaptive" in state:
            self.adaptive.restore(state["adaptive"])
        elif self.adaptive:
            for instrument in range(len(self.table)):
                self.adapt_anew(instrument)
        changed = np.flatnonzero(self.table["additive"] != additive)
        self.table["additive"] = additive
        self.forget(changed)
        for instrument in range(len(self.table)) if model_changed else ():
            self.rebuild(instrument)

    def _blank(self, count: int) -> Records:
        nothing = dict.fromkeys(("latest", "upcoming", "close", "garch"), np.nan)
        start = {"refit_at": self.settings.first_fit, "decay": self.settings.starting_decay}
        return blank(count, MODEL, **_NEVER_YET, **start, **nothing)

    def _implied_closes(self, instrument: int) -> Records:
        row, held = self.table[instrument], self.windows.of(instrument)
        last = max(int(row["closed_at"]) // DAY - 1, 0), float(row["close"])
        days, returns = self.windows.ends[held] // DAY - 1, self.windows.returns[held]
        return closes_from_returns(days, returns, last, bool(row["additive"]))

    def missed_steps(self, outlook: Outlook, instruments: Ints | slice) -> Floats | None:
        """The sessions that each daily return spans, if an outage makes any span several."""
        if self.bar < DAY or not outlook.long.any():
            return None
        return np.where(outlook.long, outlook.gaps**2, 1.0)[instruments]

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

    def bar_sums(self, end: int, instruments: Ints, closes: Floats) -> Floats:
        """What a bar that is about to close adds to its day's sums."""
        table, outlook = self.table, self._outlook_for(end, True)
        returns = bar_returns(table["close"][instruments], closes, table["additive"][instruments])
        scales = outlook.gaps[instruments] * outlook.seasons[instruments]
        return np.column_stack([np.abs(returns), scales, scales**2])

    def adapt_anew(self, instrument: int) -> None:
        """Run its adaptive filter over what is kept of its past."""
        if not self.adaptive:
            return
        held = self.windows.of(instrument)
        returns = self.windows.returns[held] / self.windows.seasons[held]
        self.adaptive.forget(instrument)
        if self.daily:
            every = daily_returns(self.daily.of(instrument), self.table["additive"][instrument])
            older = every[1 : max(len(every) - len(returns), 1)]
            self.adaptive.add_past(instrument, older)
        self.windows.adapted[held] = self.adaptive.add_past(instrument, returns)
        self.windows.edits[instrument] += 1

    def rebuild(self, instrument: int) -> None:
        row = self.table[instrument]
        returns = self.windows.returns[self.windows.of(instrument)]
        self.version += 1
        row["bars"], row["refit_at"] = len(returns), self.settings.first_fit
        restart_ewma(row, returns, self.settings.starting_decay)
        if len(returns) >= self.settings.first_fit:
            self._refit_all([instrument])
        else:
            row["garch"] = np.nan

    def _refit_all(self, instruments: Sequence[int]) -> None:
        self._tally.refits += len(instruments)
        fit = partial(refit, self.table, self.windows, self.settings)
        numbers = np.array(instruments, np.int64)
        first = numbers[self.table["refit_at"][numbers] == self.settings.first_fit]
        step = _REFITS_AT_ONCE if self._give_way else max(len(instruments), 1)
        for start in range(0, len(instruments), step):
            if self._give_way:
                self._give_way()
            some = instruments[start : start + step]
            self._tally.failed_refits += len(some) - sum(self._runner(fit, some))
        if self.bar < DAY:  # or those that began together would fall due together for ever
            waits = 1 + self.seeds[first] % self.settings.refit_every
            self.table["refit_at"][first] = self.table["bars"][first] + waits
