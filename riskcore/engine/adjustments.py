"""Applying splits and dividends to prices, models, positions and open periods."""

import math
from collections.abc import Callable, Iterable, Sequence

import msgspec
import numpy as np

from riskcore.arrays import Ints
from riskcore.engine.derived_splits import held_on, keeping_names, split_derived
from riskcore.engine.parts import Parts
from riskcore.engine.suspects import Suspect
from riskcore.factors.closes import CLOSE
from riskcore.factors.history import back_adjust
from riskcore.factors.past_prices import PastPrices
from riskcore.factors.rewriting import rebase
from riskcore.factors.screening import SHORTEST_NIGHT
from riskcore.markets.actions import CorporateAction, Correction, split_ratio
from riskcore.quotes.marking import ComingAction
from riskcore.records import Records, State
from riskcore.results import ActionEvent, Event, PriceJumpEvent
from riskcore.times import DAY, FOREVER, NEVER, format_instant

_PRICES = ("close", "last", "first")
_HISTORY_MISMATCH = 1.25
_CLEARLY_NEARER = 0.15


class Adjustments:
    """An action is applied just before its instrument's first price on the new basis.

    Opening positions are those held when the history ends, or else at the first tick, so only a
    later split changes them.
    """

    def __init__(
        self,
        configured: Iterable[CorporateAction],
        parts: Parts,
        state: State | None,
    ) -> None:
        self._parts = parts
        self._instruments, self._intake = parts.instruments, parts.intake
        self._holdings, self._periods = parts.holdings, parts.periods
        state = state or {"applied": [], "declared": [], "opening_day": NEVER}
        self.opening_day: int = state["opening_day"]
        self._applied = msgspec.convert(state["applied"], list[CorporateAction])
        self._declared = msgspec.convert(state["declared"], list[CorporateAction])
        self._waiting: list[CorporateAction] = []
        self._expect([*configured, *self._declared])
        # Format 1 left it to the user to adjust these.
        for symbol, strike in state.get("old_strikes", {}).items():
            known = self._instruments.catalogue
            splits = (a for a in self._applied[::-1] if a.symbol == known.factors(symbol)[0])
            action = next((each for each in splits if each.kind == "split"), None)
            if action and known.terms(symbol).strike == strike:
                split_derived(parts, action, {symbol} & self._holdings.ledger.held())

    def state(self) -> State:
        lists = {"applied": self._applied, "declared": self._declared}
        return {**msgspec.to_builtins(lists), "opening_day": self.opening_day}

    def coming(self, day: int) -> list[ComingAction]:
        """The actions that are waiting, and are due by that day."""
        return [
            ComingAction(each, keeping_names(self._parts, held_on(self._parts, each.symbol)))
            for each in self._waiting
            if each.day <= day and not self._exceeds_price(each)
        ]

    def unadjusted(self, marks: Records) -> dict[int, str]:
        """The instruments on which no figure can be trusted until the user acts, and why."""
        numbers, doubts = self._instruments.numbers, {}
        for action in filter(self._exceeds_price, self._waiting):
            if marks["day"][numbers[action.symbol]] >= action.day:
                doubts[numbers[action.symbol]] = (
                    f"the dividend of {action.amount:g} exceeds the price of {action.symbol}"
                )
        return doubts

    @property
    def splitting(self) -> list[int]:
        """The instruments that have a split to come."""
        return [self._instruments.numbers[a.symbol] for a in self._waiting if a.kind == "split"]

    def on_todays_basis(self, correction: Correction, neighbour: float) -> float:
        """From a close as it traded, unless its neighbour shows that it is adjusted already."""
        given = adjusted = correction.price or 0.0
        for action in sorted(self._applied, key=_order):
            if action.symbol == correction.symbol and action.day > correction.day:
                adjusted = action.adjust(adjusted)
        if min(given, adjusted, neighbour) <= 0:
            return adjusted
        misses = [abs(math.log(each / neighbour)) for each in (given, adjusted)]
        return given if misses[0] + _CLEARLY_NEARER < misses[1] else adjusted

    def declare(self, action: CorporateAction) -> None:
        """One that is still waiting is replaced. One that was applied stays as it was."""
        self._declared = [*(each for each in self._declared if each.id != action.id), action]
        self._expect([action])

    def known_through(self, day: int) -> list[CorporateAction]:
        """Those up to that day, applied or not, in their order."""
        return sorted((a for a in (*self._applied, *self._waiting) if a.day <= day), key=_order)

    def adjust_history(self, parts: Sequence[PastPrices], first_start: bool) -> None:
        own: dict[int, list[CorporateAction]] = {}
        for action in self.known_through(FOREVER):
            own.setdefault(self._instruments.number(action.symbol), []).append(action)
        wanted = np.isin(np.arange(len(self._instruments.marks)), list(own))
        covered = {
            action
            for rows in parts
            for instrument, mine in rows.by_instrument(wanted)
            for action in own[instrument]
            if back_adjust(rows, mine, action)
        }
        for rows in parts:
            for instrument, mine in rows.by_instrument(wanted):
                for action in own[instrument]:
                    if action.kind == "split" and rows.days[mine[-1]] < action.day:
                        self._match_basis(rows, mine, action)
        if first_start:
            self._applied += [each for each in self._waiting if each in covered]
            self._waiting = [each for each in self._waiting if each not in covered]

    def apply_before(self, rows: Records) -> list[Event]:
        """Apply the actions that these rows, or prices already settled, come after."""
        return self._apply_if(
            lambda action, instrument: bool(
                self._instruments.marks["day"][instrument] >= action.day
                or ((rows["instrument"] == instrument) & (rows["day"] >= action.day)).any()
            )
        )

    def apply_ahead(self, steps: Sequence[Records], closed: int) -> list[Event]:
        """A long grace keeps the new day's steps pending, while orders are in new shares."""

        def has_begun(action: CorporateAction, instrument: int) -> bool:
            days = [rows["day"][rows["instrument"] == instrument] for rows in steps]
            own = np.concatenate([np.zeros(0, np.int64), *days])
            over = self._instruments.schedule.day_end(action.day - 1) <= closed
            return bool(over and len(own) and own.min() >= action.day)

        return self._apply_if(has_begun)

    def apply_through(self, days: Ints) -> list[Event]:
        """A fill on the ex-date is in new shares, even before the first new price."""
        return self._apply_if(lambda action, instrument: bool(action.day <= days[instrument]))

    def on_old_basis(self, rows: Records) -> Records:
        """Pending prices, in the units of positions that have not been adjusted yet."""
        for action in reversed(self._waiting):
            instrument = self._instruments.numbers[action.symbol]
            later = (rows["instrument"] == instrument) & (rows["day"] >= action.day)
            if later.any() and not self._exceeds_price(action):
                rows = rows.copy()
                for name in _PRICES:
                    rows[name][later] = (rows[name][later] + action.cash) * action.ratio
        return rows

    def show_dividends(self, marks: Records) -> None:
        """Take off live marks those that are due, where an option needs the true price."""
        for action in self._waiting if self._parts.marking.store.slots else ():
            mark = marks[instrument := self._instruments.numbers[action.symbol]]
            due = action.cash and mark["day"] >= action.day and not self._exceeds_price(action)
            if due and instrument in self._parts.marking.store.legs["instrument"]:
                for name in ("price", "close", "previous"):
                    mark[name] -= action.cash
                mark["dividend"], mark["dividend_day"] = action.cash, action.day

    def report(self, leaps: Records) -> list[Event]:
        """Events for the leaps that look like a split, or a history on another basis."""
        events: list[Event] = []
        for leap in leaps:
            symbol, before, after = (
                self._instruments.symbols[leap["instrument"]],
                leap["before"],
                leap["after"],
            )
            if symbol in self._instruments.catalogue.indices or any(
                each.symbol == symbol and leap["since"] // DAY - 1 <= each.day <= leap["day"]
                for each in (*self._waiting, *self._applied)
                if each.kind == "split"
            ):
                continue
            ratio = split_ratio(before, after)
            if leap["from_history"] and max(before / after, after / before) > _HISTORY_MISMATCH:
                kind = "history_mismatch"
            elif ratio and (leap["time"] - leap["since"] >= SHORTEST_NIGHT or not 0.1 < ratio < 10):
                kind = "suspected_split"
            else:
                continue
            if ratio:
                since, day = min(leap["since"] // DAY, leap["day"]), leap["day"]
                self._parts.suspects.add([Suspect(symbol, int(since), int(day))])
            events.append(
                PriceJumpEvent(
                    id=f"{kind}:{symbol}:{leap['day']}",
                    type=kind,
                    timestamp=format_instant(leap["time"]),
                    symbol=symbol,
                    before=float(before),
                    after=float(after),
                    ratio=ratio,
                )
            )
        return events

    def _match_basis(self, rows: PastPrices, mine: Ints, split: CorporateAction) -> None:
        """For a history that ends before a split. A vendor adjusts it on the ex-date, which may be
        before or after the monitor does, so the monitor's own close of that time decides."""
        instrument, daily = int(rows.instruments[mine[0]]), self._instruments.models.get(DAY)
        own, given = float(self._instruments.marks["close"][instrument]), rows.prices[mine[-1]]
        held = daily.daily.of(instrument) if daily and daily.daily else np.zeros(0, CLOSE)
        _, ours, theirs = np.intersect1d(held["day"], rows.days[mine], return_indices=True)
        if len(ours):
            own, given = float(held["price"][ours[-1]]), rows.prices[mine[theirs[-1]]]
        factor = 1 / split.ratio if split in self._applied else split.ratio
        if own > 0 < given and abs(math.log(given * factor / own)) < abs(math.log(given / own)):
            rows.scale(mine, factor)

    def _exceeds_price(self, action: CorporateAction) -> bool:
        price = self._instruments.marks["price"][self._instruments.numbers[action.symbol]]
        return bool(0 < price <= action.cash)

    def _expect(self, actions: Iterable[CorporateAction]) -> None:
        done = {action.id for action in self._applied}
        waiting = {each.id: each for each in (*self._waiting, *actions) if each.id not in done}
        self._waiting = sorted(waiting.values(), key=_order)
        with self._instruments.numbering():
            for action in self._waiting:
                self._instruments.number(action.symbol)

    def _apply_if(self, is_due: Callable[[CorporateAction, int], bool]) -> list[Event]:
        events: list[Event] = []
        for action in list(self._waiting):
            instrument = self._instruments.numbers[action.symbol]
            if is_due(action, instrument) and not self._exceeds_price(action):
                self._waiting.remove(action)
                self._applied.append(action)
                events += self._apply(action, instrument)
        return events

    def _apply(self, action: CorporateAction, instrument: int) -> list[Event]:
        mark = self._instruments.marks[instrument]
        late = bool(mark["day"] >= action.day)
        begins = self._instruments.schedule.of(instrument).open_of(action.day)
        if mark["close_day"] <= action.day:
            mark["previous"] = action.adjust(float(mark["previous"]))
        if mark["close_day"] < action.day:
            mark["close"] = action.adjust(float(mark["close"]))
        if action.kind == "dividend":
            mark["dividend"], mark["dividend_day"] = action.amount, action.day
        if not late:
            mark["first"] = action.adjust(float(mark["first"]))
            mark["price"] = action.adjust(float(mark["price"]))
        self._intake.prints.rebase(instrument, action, min(begins, action.day * DAY))
        for rows in self._intake.pending.until(begins + DAY):
            earlier = (rows["instrument"] == instrument) & (rows["day"] < action.day)
            for name in _PRICES:
                rows[name][earlier] = action.adjust(rows[name][earlier])
        held_then = NEVER < self.opening_day < action.day
        mended = False
        for models in self._instruments.models.values():
            first_bar = rebase(models, instrument, action, begins, late)
            for periods in self._periods:
                if periods.models is models:
                    periods.rebase(instrument, action, first_bar, held_then)
            mended |= first_bar < FOREVER
        if action.kind == "split":
            self._parts.suspects.clear(action.symbol, action.day, action.day)
            if mended and not held_then:
                self._parts.renew_all_periods(instrument)
        if held_then and action.kind == "split":
            split_derived(self._parts, action, held_on(self._parts, action.symbol))
        for book in self._holdings.ledger.adjust(action) if held_then else ():
            self._holdings.refresh(book, [action.symbol])
        self._parts.note_moved(self._holdings.books)
        event = ActionEvent(
            id=action.id,
            type=action.kind,
            timestamp=format_instant(begins),
            symbol=action.symbol,
            amount=action.amount,
        )
        return [event] if held_then else []


def _order(action: CorporateAction) -> tuple[int, bool, str]:
    return action.day, action.kind == "dividend", action.symbol
