"""Applying splits and dividends to prices, models, positions and open periods."""

from collections.abc import Callable, Iterable, Sequence

import msgspec

from riskcore.books.holdings import Holdings
from riskcore.engine.intake import Intake
from riskcore.factors.history import back_adjust
from riskcore.factors.instruments import Instruments
from riskcore.markets.actions import CorporateAction, split_ratio
from riskcore.records import Records, State
from riskcore.results import ActionEvent, Event, PriceJumpEvent
from riskcore.scoring.periods import Periods
from riskcore.times import DAY, HOUR, NEVER, format_instant

_PRICES = ("close", "last", "first")
_SHORTEST_NIGHT = 3 * HOUR
_HISTORY_MISMATCH = 1.25


class Adjustments:
    """An action is applied just before its instrument's first price on the new basis.

    Opening positions are those held when the history ends, or else at the first tick, so only a
    later split changes them.
    """

    def __init__(
        self,
        configured: Iterable[CorporateAction],
        parts: tuple[Instruments, Intake, Holdings, Sequence[Periods]],
        moved: Callable[[Iterable[str]], None],
        state: State | None,
    ) -> None:
        self._instruments, self._intake, self._holdings, self._periods = parts
        self._moved = moved
        state = state or {"applied": [], "declared": [], "opening_day": NEVER}
        self.opening_day: int = state["opening_day"]
        self._applied = msgspec.convert(state["applied"], list[CorporateAction])
        self._declared = msgspec.convert(state["declared"], list[CorporateAction])
        self._waiting: list[CorporateAction] = []
        # Options that were held through a split of their underlying, and their strikes then.
        self._old_strikes: dict[str, float | None] = dict(state.get("old_strikes", {}))
        self._expect([*configured, *self._declared])

    def state(self) -> State:
        lists = {
            "applied": self._applied,
            "declared": self._declared,
            "old_strikes": self._old_strikes,
        }
        return {**msgspec.to_builtins(lists), "opening_day": self.opening_day}

    def doubts(self, marks: Records) -> dict[int, str]:
        """The instruments on which no figure can be trusted until the user acts, and why."""
        numbers, doubts = self._instruments.numbers, {}
        for symbol, strike in self._old_strikes.items():
            terms = self._holdings.contracts.terms(symbol)
            if terms.strike == strike and terms.underlying in numbers and symbol in self._held():
                doubts[numbers[terms.underlying]] = (
                    f"{terms.underlying} has split; give {symbol} its new strike and quantity"
                )
        for action in filter(self._exceeds_price, self._waiting):
            if marks["day"][numbers[action.symbol]] >= action.day:
                doubts[numbers[action.symbol]] = (
                    f"the dividend of {action.amount:g} exceeds the price of {action.symbol}"
                )
        return doubts

    def declare(self, action: CorporateAction) -> None:
        """One that is still waiting is replaced. One that was applied stays as it was."""
        self._declared = [*(each for each in self._declared if each.id != action.id), action]
        self._expect([action])

    def adjust_history(self, parts: Sequence[Records], first_start: bool) -> None:
        for action in sorted([*self._applied, *self._waiting], key=_order):
            instrument = self._instruments.number(action.symbol)
            covered = [back_adjust(rows, instrument, action) for rows in parts]
            if any(covered) and first_start and action in self._waiting:
                self._waiting.remove(action)
                self._applied.append(action)

    def apply_before(self, rows: Records) -> list[Event]:
        """Apply the actions that these rows, or prices already settled, come after."""
        return self._apply_if(
            lambda action, instrument: bool(
                self._instruments.marks["day"][instrument] >= action.day
                or ((rows["instrument"] == instrument) & (rows["day"] >= action.day)).any()
            )
        )

    def apply_through(self, day: int) -> list[Event]:
        """A fill on the ex-date is in new shares, even before the first new price."""
        return self._apply_if(lambda action, _: action.day <= day)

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

    def report(self, leaps: Records) -> list[Event]:
        """Events for the leaps that look like a split, or a history on another basis."""
        events: list[Event] = []
        for leap in leaps:
            symbol, before, after = (
                self._instruments.symbols[leap["instrument"]],
                leap["before"],
                leap["after"],
            )
            if any(
                each.symbol == symbol and leap["since"] // DAY - 1 <= each.day <= leap["day"]
                for each in (*self._waiting, *self._applied)
                if each.kind == "split"
            ):
                continue
            ratio = split_ratio(before, after)
            if leap["from_history"] and max(before / after, after / before) > _HISTORY_MISMATCH:
                kind = "history_mismatch"
            elif ratio and leap["time"] - leap["since"] >= _SHORTEST_NIGHT:
                kind = "suspected_split"
            else:
                continue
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

    def _held(self) -> set[str]:
        accounts = self._holdings.ledger.accounts.values()
        return {name for each in accounts for name, quantity in each.positions.items() if quantity}

    def _exceeds_price(self, action: CorporateAction) -> bool:
        price = self._instruments.marks["price"][self._instruments.numbers[action.symbol]]
        return bool(0 < price <= action.cash)

    def _expect(self, actions: Iterable[CorporateAction]) -> None:
        done = {action.id for action in self._applied}
        waiting = {each.id: each for each in (*self._waiting, *actions) if each.id not in done}
        self._waiting = sorted(waiting.values(), key=_order)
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
        if mark["day"] <= action.day:
            mark["previous"] = action.adjust(float(mark["previous"]))
        if not late:
            mark["price"] = action.adjust(float(mark["price"]))
        self._intake.prints.rebase(instrument, action, min(begins, action.day * DAY))
        for rows in self._intake.pending.until(begins + DAY):
            earlier = (rows["instrument"] == instrument) & (rows["day"] < action.day)
            for name in _PRICES:
                rows[name][earlier] = action.adjust(rows[name][earlier])
        held_then = NEVER < self.opening_day < action.day
        for models in self._instruments.models.values():
            first_bar = models.rebase(instrument, action, begins, late)
            for periods in self._periods:
                if periods.models is models:
                    periods.rebase(instrument, action, first_bar, held_then)
        if held_then and action.kind == "split":
            for symbol in sorted(self._held()):
                if (terms := self._holdings.contracts.terms(symbol)).underlying == action.symbol:
                    self._old_strikes[symbol] = terms.strike
            for book in self._holdings.ledger.split(action):
                self._holdings.refresh(book, [action.symbol])
        self._moved(self._holdings.books)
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
