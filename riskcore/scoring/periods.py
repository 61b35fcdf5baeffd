"""The open period of each book over one horizon: frozen when it opens, judged when it closes."""

from collections.abc import Callable, Collection, Sequence
from copy import copy

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.holdings import Holdings
from riskcore.books.legs import LEG, contract_keys
from riskcore.books.portfolio import Portfolio
from riskcore.books.stored_legs import restore_legs, store_legs
from riskcore.factors.estimates import Estimates
from riskcore.factors.instruments import Instruments
from riskcore.factors.refits import GiveWay
from riskcore.markets.actions import CorporateAction
from riskcore.methods import METHODS
from riskcore.records import Records, State, blank, copied, restore, store
from riskcore.results import BreachEvent, Event, Judgement
from riskcore.scoring.rolling_tests import RollingResults
from riskcore.scoring.scores import SCORE, record
from riskcore.settings import EngineSettings, Horizon
from riskcore.times import LONGEST_CLOSURE, NEVER, format_instant
from riskcore.valuation.closing_fits import ClosingFits
from riskcore.valuation.forecasts import FORECAST, SLIGHT_CHANGE, blank_forecasts, forecast
from riskcore.valuation.scenarios import Market

_PERIOD = np.dtype(
    [
        ("opened", "i8"),
        ("frozen", "?"),  # it has a forecast
        ("moved", "?"),  # the live positions differ from the frozen ones
        ("elapsed", "i8"),  # bars of the book
        ("fit_age", "i8"),  # bars of the book since its tails were fitted
        ("costly_age", "i8"),  # the same for the costly methods
        ("drift", "f8"),  # the share of the book that has changed since its tails were fitted
        ("scale", "f8"),  # the sum of the scales that its forecast was made with
    ]
)
_HELD_AT_ONCE = 16  # books, between two chances to give way


class Periods:
    """A period is `horizon.bars` bars in which the book traded. Periods do not overlap."""

    def __init__(
        self,
        settings: EngineSettings,
        horizon: Horizon,
        instruments: Instruments,
        on_judgement: Callable[[Judgement], None] | None,
    ) -> None:
        self.horizon = horizon
        self.models = instruments.models[horizon.bar]
        self._estimates = instruments.estimates[horizon.bar]
        self._instruments = instruments
        self._closing_fits = ClosingFits(settings, horizon.bars)
        self._settings = settings
        self._names = list(settings.books)
        self._levels = np.array(settings.confidence)
        self._on_judgement = on_judgement
        costly = np.array(
            [METHODS[m].refresh_for(horizon.bars) == "costly" for m in settings.methods]
        )
        self._schedules = [("fit_age", settings.model.refit_every, ~costly)]
        if costly.any():
            self._schedules.append(("costly_age", settings.model.costly_refit_every, costly))
        self.rolling = RollingResults(settings)
        count = len(self._names)
        self.forecasts = blank_forecasts(count, settings)
        self.scores: Records = np.zeros(self.forecasts.shape, SCORE)
        self._table = blank(count, _PERIOD, opened=NEVER, moved=True)
        self._alerted: Flags = np.zeros((count, len(self._levels)), np.bool_)
        self._held = Portfolio([np.zeros(0, LEG)] * count)
        self._opening: Floats = np.zeros((0, 2))  # the basis of each held leg
        self._scales: tuple[object, Floats] = None, np.zeros(0)

    @property
    def estimates(self) -> Estimates:
        return self._estimates.current()

    def frozen(self, instruments: Instruments) -> "Periods":
        """A copy whose tails stay as they are now, on these instruments' models."""
        frozen, bar = copy(self), self.horizon.bar
        frozen.models, frozen._estimates = instruments.models[bar], instruments.estimates[bar]
        frozen.forecasts, frozen._table = copied(self.forecasts), copied(self._table)
        return frozen

    def note_positions(self, book: int, legs: Records) -> None:
        self._table["moved"][book] = legs.tobytes() != self._held[book].tobytes()

    def open_bar(self, active: Flags, live: Holdings, give_way: GiveWay | None = None) -> None:
        """Fit forecasts to the bar that has begun, now that its time and its gap are known.

        It uses none of the bar's prices, and calling it again changes nothing.
        """
        table, models = self._table, self.models
        if self.horizon.bars > 1 and (resumed := models.outlook.long & active).any():
            # No forecast allowed for this closure, so the period is given up, not judged.
            broken = self._held.any_material(resumed, models.table["close"]) & (
                table["elapsed"] > 0
            )
            self._freeze(models.current_bar - models.bar, broken, live, give_way)
        scales = self._judged_scales()
        changed = (scales != table["scale"]) & table["frozen"] & (table["elapsed"] == 0)
        if changed.any() and len(books := np.flatnonzero(changed & self._held.any(active))):
            # Only a priced leg's value depends on when its period opened.
            times = np.where(self._held.has_priced[books], table["opened"][books], 0)
            for time in set(times.tolist()):
                some, closes = books[times == time], models.table["close"]
                market = Market(self.estimates, self.horizon.bars, closes, time, judged=True)
                self._forecast(market, some, self.forecasts.take(some, axis=0), give_way)
            table["scale"][books] = scales[books]

    def rebase(
        self, instrument: int, action: CorporateAction, first_bar: int, resize: bool
    ) -> None:
        """Follow a split or dividend, which the bars from `first_bar` on have closed after."""
        legs, owners = self._held.legs.copy(), self._held.owners
        on_it = legs["instrument"] == instrument
        mine, earlier = on_it & ~self._held.priced, self._table["opened"][owners] < first_bar
        cash = action.cash * self._held.points(self.models.table["close"])
        np.copyto(
            self._opening[:, 0], self._opening[:, 0] / action.ratio - cash, where=mine & earlier
        )
        if resize and action.kind == "split":
            legs["quantity"][mine & ~legs["constant_value"]] *= action.ratio
            self._held = Portfolio([legs[self._held.part(book)] for book in range(len(self._held))])
            # Not worth judging: a forecast made between the split and its declaration, or on terms
            # that the split changes.
            spoiled = owners[on_it & ~(mine & earlier)]
            self._table["frozen"][spoiled], self._table["elapsed"][spoiled] = False, 0
            self.forecasts[spoiled] = blank_forecasts(1, self._settings)

    def close_bar(
        self,
        end: int,
        time: int,
        traded: Flags,
        unopened: Flags | None,
        live: Holdings,
        give_way: GiveWay | None = None,
    ) -> list[Event]:
        """Judge the periods that this bar ends, once the models have closed it, and open more.

        A bar in which some of a book's legs were `unopened` shows half of a move, and is given up.
        """
        table, closes = self._table, self.models.table["close"]
        had_bar = self._held.any_material(traded, closes) & table["frozen"]
        table["elapsed"] += had_bar
        table["fit_age"] += had_bar
        table["costly_age"] += had_bar
        judged = ended = table["elapsed"] >= self.horizon.bars
        if unopened is not None:
            partial = had_bar & self._held.any_material(unopened, closes)
            judged, ended = ended & ~partial, ended | partial
        if self.horizon.bars > 1 and table["moved"].any():
            # What has been sold, and has stopped trading, would hold its period open for ever.
            gone = self.models.table["closed_at"] < end - LONGEST_CLOSURE
            ended = ended | (table["moved"] & ~self._held.any_material(~gone, closes))
        events = self._judge(end, time, np.flatnonzero(judged)) if judged.any() else []
        self._freeze(time, ended | self._unopened, live, give_way)
        return events

    def freeze_unopened(self, time: int, live: Holdings, give_way: GiveWay | None = None) -> None:
        """Between bars, freeze anew the periods that have not begun."""
        self._freeze(time, self._unopened, live, give_way)

    def renew(self, instruments: Flags, live: Holdings, in_bar: bool) -> None:
        """Start afresh the periods that rest on these instruments, whose past has been rewritten.

        `in_bar`, a book keeps the positions that it held when the bar opened.
        """
        table, last = self._table, int(self.models.table["closed_at"].max(initial=NEVER))
        books = self._held.any(instruments)
        if last > NEVER and books.any():
            self.forecasts["var_ratio"][books] = np.nan
            table["fit_age"][books] = table["costly_age"][books] = table["drift"][books] = 0
            waiting = books & table["moved"] & table["frozen"] & in_bar
            table["moved"][waiting] = False
            self._freeze(self.models.closing_time(last), books, live)
            table["moved"][waiting] = True

    def running_breaches(self, time: int, prices: Floats, active: Flags) -> list[Event]:
        """Raise, once a period, each headline VaR that the loss so far has passed."""
        losses, var = -self._held.profits(self._opening, prices, time), self.forecasts["var"][:, 0]
        passed = (losses[:, None] > var) & ~self._alerted
        if passed.any():
            passed &= (losses - self._gains_to_come(time, prices, active))[:, None] > var
        self._alerted |= passed
        return [
            self._breach("intraday_breach", time, book, level, losses[book])
            for book, level in zip(*passed.nonzero(), strict=True)
        ]

    def keeps_tails(self, book: int, legs: Records, prices: Floats) -> bool:
        """Whether the book's tails, as they were last fitted, serve for these positions."""
        change = _change(self._held[book], legs, prices)
        return bool(
            self._table["frozen"][book] and self._table["drift"][book] + change < SLIGHT_CHANGE
        )

    def held(self, book: int) -> Portfolio:
        """The positions that its period opened with."""
        return self._held.alone(book)

    def room_in_tails(self, book: int) -> float:
        """The share of those positions that may change before its tails no longer serve."""
        row = self._table[book]
        return SLIGHT_CHANGE - float(row["drift"]) if row["frozen"] else -1.0

    def fits_at_closes(self, methods: Collection[str]) -> bool:
        return not self._closing_fits.methods.isdisjoint(methods)

    def fits(
        self,
        books: Sequence[int | None],
        portfolio: Portfolio,
        prices: Floats,
        methods: Collection[str] | None,
        refitted: Collection[int],
    ) -> Records:
        """The tails to rescale for each row. Those that are blank are to be fitted now."""
        fits = blank_forecasts(len(books), self._settings)
        for row, book in enumerate(books):
            if book is None:
                continue
            if row not in refitted and self.keeps_tails(book, portfolio[row], prices):
                fits[row] = self.forecasts[book]
            elif self._closing_fits.methods:
                fits[row] = self._closing_fits.fits(self.estimates, portfolio[row], prices, methods)
        return fits

    def state(self) -> State:
        return {
            "table": store(self._table),
            "forecasts": store(self.forecasts),
            "scores": store(self.scores),
            "alerted": self._alerted.copy(),
            "legs": store_legs(self._held.legs),
            "offsets": self._held.offsets,
            "opening": self._opening[:, 0].copy(),
            "opening_points": self._opening[:, 1].copy(),
        }

    def restore(self, state: State, stored: EngineSettings) -> None:
        """Take over whatever was stored under a book, method and confidence that still exist."""
        books, old_books = _common(self._names, list(stored.books))
        methods, old_methods = _common(self._settings.methods, stored.methods)
        levels, old_levels = _common(self._settings.confidence, stored.confidence)
        new, old = np.ix_(books, methods, levels), np.ix_(old_books, old_methods, old_levels)
        self.forecasts[new] = restore(state["forecasts"], FORECAST)[old]
        self.scores[new] = restore(state["scores"], SCORE)[old]
        self._alerted[np.ix_(books, levels)] = state["alerted"][np.ix_(old_books, old_levels)]
        self._table[books] = restore(state["table"], _PERIOD)[old_books]
        if stored.model != self._settings.model:
            self.forecasts["var_ratio"] = np.nan
        legs, offsets = restore_legs(state["legs"]), state["offsets"]
        opening = np.column_stack(
            [state["opening"], state.get("opening_points", legs["multiplier"])]
        )
        parts = {
            int(book): slice(offsets[was], offsets[was + 1])
            for book, was in zip(books, old_books, strict=True)
        }
        bases = (
            opening[parts[book]] if book in parts else self._opening[self._held.part(book)]
            for book in range(len(self._held))
        )
        self._opening = np.concatenate([opening[:0], *bases])
        self._held = self._held.replacing({book: legs[part] for book, part in parts.items()})

    @property
    def _unopened(self) -> Flags:
        table = self._table
        unopened: Flags = ~table["frozen"] | (table["moved"] & (table["elapsed"] == 0))
        return unopened

    def _judged_scales(self) -> Floats:
        """Every frame asks, and only a close or new positions change them."""
        if self._scales[0] != (key := (self.models.stamp, self._held)):
            self._scales = key, self._total_scales(self.models.scales(self.horizon.bars, True)[0])
        return self._scales[1]

    def _total_scales(self, scales: Floats) -> Floats:
        return self._held.total(self._held.over_factors(scales))

    def _judge(self, end: int, time: int, books: Ints) -> list[Event]:
        losses = 0.0 - self._held.profits(self._opening, self.models.table["close"], time)[books]
        record(self.scores, books, self.forecasts, losses, self._levels)
        var = self.forecasts["var"][books]
        if self._on_judgement:
            start, cvar = end - self.horizon.bar, self.forecasts["cvar"][books]
            self._on_judgement(Judgement(start, self.horizon.name, books, var, cvar, losses))
        return [
            self._breach("breach", time, books[row], level, losses[row])
            for row, level in zip(*(losses[:, None] > var[:, 0]).nonzero(), strict=True)
        ]

    def _gains_to_come(self, time: int, prices: Floats, active: Flags) -> Floats:
        """What each book's unopened legs would gain, if they opened as its others have moved."""
        held, table = self._held, self.models.table
        waiting = self.models.unopened(active)[held.instruments]
        opened = (active & ~table["additive"])[held.instruments]
        closes = np.where(opened, table["close"][held.instruments], np.nan)
        moves = np.nan_to_num(prices[held.instruments] / closes - 1)
        rise, fall = held.largest(moves)[held.owners], held.largest(-moves)[held.owners]
        exposures = held.exposures(prices, time)
        return held.total(waiting * np.maximum(exposures * rise, -exposures * fall))

    def _forecast(
        self, market: Market, books: Ints, fits: Records, give_way: GiveWay | None
    ) -> None:
        self.forecasts[books] = forecast(
            self._settings, market, self._held, books, fits, give_way=give_way
        )

    def _freeze(
        self, time: int, chosen: Flags, live: Holdings, give_way: GiveWay | None = None
    ) -> None:
        books = np.flatnonzero(chosen)
        if not len(books):
            return
        table, closes, estimates = self._table, self.models.table["close"], self.estimates
        if (moved := books[table["moved"][books]]).size:
            self._hold(moved, live, give_way)
        fits = self.forecasts.take(books, axis=0)
        changed = table["drift"][books] >= SLIGHT_CHANGE
        for age, every, methods in self._schedules:
            refit = changed | (table[age][books] >= every)
            if refit.any():
                fits["var_ratio"][refit[:, None] & methods] = np.nan
                table[age][books[refit]] = 0
                if age == "fit_age":
                    table["drift"][books[refit]] = 0
        market = Market(estimates, self.horizon.bars, closes, time)
        covered = self._covered(books, estimates)
        self.forecasts[books[~covered]] = blank_forecasts(1, self._settings)
        self._forecast(market, books[covered], fits[covered], give_way)
        table["scale"][books] = self._total_scales(market.bar_scales)[books]
        opened = chosen[self._held.owners, None]
        np.copyto(self._opening, self._held.basis(closes, time), where=opened)
        table["frozen"][books] = ~np.isnan(self.forecasts["var"][books]).all(axis=(1, 2))
        table["opened"][books], table["elapsed"][books] = time, 0
        self._alerted[books] = False

    def _covered(self, books: Ints, estimates: Estimates) -> Flags:
        """A forecast that is mostly a cautious guess says nothing of the method: none is made."""
        guessed, closes = self._held.legs_on(~estimates.modelled), self.models.table["close"]
        if self._held.has_priced.any():
            guessed |= self._held.legs_implied_by(np.isnan(closes))
        if not guessed.any():
            return np.ones(len(books), np.bool_)
        sizes = self._held.notionals(closes)
        most = (1 - self._settings.feed.min_coverage) * self._held.total(sizes)
        return (self._held.total(sizes * guessed) <= most)[books]

    def _hold(self, moved: Ints, live: Holdings, give_way: GiveWay | None) -> None:
        """Take these books' live positions. A few with no close yet wait for a later period."""
        table, closes, books = self._table, self.models.table["close"], {}
        wanted = Portfolio([live[self._names[book]].legs for book in moved])
        if wanted.legs_on(unclosed := np.isnan(closes)).any():
            guesses = np.where(unclosed, self._instruments.marks["price"], closes)
            wanted = wanted.setting_aside(unclosed, guesses, 1 - self._settings.feed.min_coverage)
        for row, book in enumerate(moved.tolist()):
            if give_way and row % _HELD_AT_ONCE == 0:
                give_way()
            books[book] = wanted[row][wanted[row]["assumed"] == 0]
            table["moved"][book] = len(books[book]) < len(wanted[row])
            table["drift"][book] += _change(self._held[book], books[book], closes)
        opening = [
            np.ones((len(books[book]), 2))
            if book in books
            else self._opening[self._held.part(book)]
            for book in range(len(self._held))
        ]
        self._held, self._opening = self._held.replacing(books), np.concatenate(opening)

    def _breach(self, kind: str, time: int, book: int, level: int, loss: float) -> Event:
        name, method = self._names[book], self._settings.methods[0]
        confidence, opened = self._settings.confidence[level], self._table["opened"][book]
        return BreachEvent(
            id=f"{kind}:{name}:{self.horizon.name}:{method}:{confidence}:{opened}",
            type=kind,
            timestamp=format_instant(time),
            book=name,
            horizon=self.horizon.name,
            method=method,
            confidence=confidence,
            var=float(self.forecasts["var"][book, 0, level]),
            loss=float(loss),
        )


def _change(old: Records, new: Records, prices: Floats) -> float:
    """The size of the trades between two sets of positions, as a share of the first."""
    if old.tobytes() == new.tobytes():
        return 0.0
    both = Portfolio([old, new])
    sizes, contracts = both.notionals(prices), both.instruments
    if not both.linear.all():  # several may have one first factor
        contracts = np.unique(contract_keys(both.legs), return_inverse=True)[1]
    traded = np.bincount(contracts, sizes * np.sign(both.quantities) * (2 * both.owners - 1))
    change, held = float(np.abs(traded).sum()), float(sizes[: len(old)].sum())
    return change / held if change < held else 1.0


def _common(current: Sequence[object], stored: Sequence[object]) -> tuple[Ints, Ints]:
    """Where the values that both lists have stand in each."""
    was = {value: index for index, value in enumerate(stored)}
    pairs = [(index, was[value]) for index, value in enumerate(current) if value in was]
    now, before = np.array(pairs, np.int64).reshape(-1, 2).T
    return now, before
