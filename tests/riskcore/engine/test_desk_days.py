"""Random days on a desk that trades in New York and Tokyo, checked against a plain ledger."""

import sys
from datetime import date
from functools import cache
from itertools import count, groupby
from random import Random

import msgspec
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, note, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from agents.messages import arrays
from riskcore import EngineSettings, Fill, RiskEngine, make_ticks, reduce_ticks
from tests.riskcore.engine.plain_ledger import HOUR, Market, PlainLedger, Put

SECOND = 10**9
# New York is shut on Thursday the 9th and Monday the 20th, and Tokyo on Monday the 13th.
LAST_CLOSE = date(2025, 1, 7)
START = int(np.datetime64("2025-01-07T22:30", "s").astype(int))
PRICES = {
    "SPY": 500.0,
    "IBM": 200.0,
    "TOYOTA": 3000.0,
    "SONY": 2500.0,
    "USDJPY": 150.0,
    "EURUSD": 1.1,
    "YOUNG": 30.0,
    "HALTED": 40.0,
    "NIKKEI": 40_000.0,
    "COIN": 90_000.0,
}
CALENDARS = {"TOYOTA": "XTKS", "SONY": "XTKS", "NIKKEI": "XTKS", "USDJPY": "FX", "EURUSD": "FX"}
RATES = dict.fromkeys(("TOYOTA", "SONY", "NIKKEI", "USDJPY", "YEN"), "USDJPY")
PUT = Put("SPY", 400.0, START + 400 * 24 * HOUR)
KINDS = {
    "DOLLARS": {"kind": "cash"},
    "YEN": {"kind": "cash"},
    "USDJPY": {"kind": "fx"},
    "NIKKEI": {"kind": "future"},
    "COIN": {"kind": "future", "inverse": True},
    "PUT": {
        "option": "put",
        "underlying": "SPY",
        "strike": PUT.strike,
        "expiry": str(np.datetime64(PUT.expiry, "s")),
        "implied_volatility": 0.3,
    },
}
UNTICKED = {"DOLLARS": 1.0, "YEN": 1.0, "PUT": 0.3}
POSITIONS = {
    "home": {"SPY": 10_000, "IBM": -8_000},
    "abroad": {"TOYOTA": 90_000, "EURUSD": 500_000, "IBM": 8_000},  # the parent's IBM nets to 0
    "macro": {"DOLLARS": 1e6, "YEN": 3e8, "USDJPY": 5e6, "NIKKEI": -900, "COIN": 1e6, "PUT": -2000},
}
FAMILIES = {**{name: [name] for name in POSITIONS}, "firm": list(POSITIONS)}
TRADED = [("home", "SPY"), ("home", "IBM")] + [
    ("abroad", symbol) for symbol in ("TOYOTA", "SONY", "EURUSD", "IBM")
]
TRADED += [("macro", symbol) for symbol in KINDS]
# These two copy the fills of "home", and "dusty" buys single shares too.
COPIES = ("clean", "dusty")
AWKWARD = ("YOUNG", "HALTED", "UNQUOTED", "SONY", "EURUSD")
SILENT = ("HALTED", "DOLLARS", "YEN")
LIMITS = {"var": {"measure": "var", "max": 200_000}, "size": {"measure": "gross", "max": 9e6}}
SETTINGS = msgspec.convert(
    {
        "calendar": "XNYS",
        "books": {
            "firm": {},
            **{name: {"parent": "firm", "positions": held} for name, held in POSITIONS.items()},
            **{name: {"positions": POSITIONS["home"], "limits": LIMITS} for name in COPIES},
        },
        "instruments": {
            symbol: {"calendar": CALENDARS.get(symbol), "currency": RATES.get(symbol) and "JPY"}
            | KINDS.get(symbol, {})
            for symbol in CALENDARS | KINDS
        },
        "fx": {"USD/JPY": "USDJPY"},
        "confidence": [0.95, 0.99],
        "model": {"window": 120, "min_bars": 100},
        "feed": {"stale_after": "7h"},  # so that only a halt makes a price stale
    },
    EngineSettings,
)


@cache
def markets():
    span = "2024-06-03", "2025-06-30"
    by_code = {code: Market.exchange(code, *span) for code in ("XNYS", "XTKS")}
    by_code["FX"] = Market.currencies(*span)
    return {symbol: by_code[CALENDARS.get(symbol, "XNYS")] for symbol in PRICES | UNTICKED}


@cache
def sessions():
    return [each for symbol in ("SPY", "SONY", "USDJPY") for each in markets()[symbol].sessions]


@cache
def edges():
    """The times at which some rule starts or stops applying."""
    times = {t for s in sessions() for t in (s.begins, s.opens, s.closes, s.lunch.start)}
    return sorted(time for time in times if time > START)


@cache
def heartbeats():
    """Ticks at these times keep the feed alive in every session."""
    return sorted(t for s in sessions() for t in (s.opens + 600, s.closes - 600) if t > START)


@cache
def history():
    random, closes = np.random.default_rng(1), {}
    for symbol, price in PRICES.items():
        days = [each.day for each in markets()[symbol].sessions if each.day <= LAST_CLOSE]
        days = days[-8:] if symbol == "YOUNG" else days
        path = price * np.cumprod(1 + 0.007 * random.standard_t(6, len(days)))
        closes[symbol] = dict(zip(days, path.tolist(), strict=True))
    return closes


@cache
def warmed():
    files = [
        make_ticks([s] * len(c), np.array(list(c), "datetime64[D]"), list(c.values()), spacing="1d")
        for s, c in history().items()
    ]
    engine = RiskEngine(SETTINGS)
    engine.warm_up(files, START * SECOND)
    return arrays.encode(engine.state())


def restored(stored, records):
    return RiskEngine(SETTINGS, arrays.decode(stored), on_record=records.append)


def to_the_cent(amount):
    return pytest.approx(amount, abs=0.005)


class Desk(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.records, self.undisturbed_records = [], []
        self.engine = restored(warmed(), self.records)
        # Neither read nor restarted until the end.
        self.undisturbed = restored(warmed(), self.undisturbed_records)
        self.ledger = PlainLedger(
            markets()["SPY"],
            markets(),
            RATES,
            POSITIONS,
            history() | {symbol: {date.min: level} for symbol, level in UNTICKED.items()},
            self.engine.watermarks.newest / SECOND,
            money={"DOLLARS", "YEN"},
            margined={"USDJPY", "NIKKEI", "COIN"},
            inverse={"COIN"},
            puts={"PUT": PUT},
        )
        self.now = START
        self.ticked_at = {}
        self.halted = set(SILENT)
        self.numbers = count()
        self.fills, self.delayed, self.sent = [], [], []
        self.dust = []
        self.first_value = self.snapshot("home").value
        self.closed_days_pnl = 0.0

    def snapshot(self, book):
        return self.engine.snapshot(book, self.now * SECOND)

    def quote(self, symbols):
        prices = {
            symbol: self.ledger.price(symbol)
            * self.random.uniform(0.986, 1.014)  # too little to hold
            for symbol in symbols
            # Among ticks with one timestamp the highest counts, which is not the subject here.
            if symbol not in self.halted and self.ticked_at.get(symbol) != self.now
        }
        if not prices:
            return
        times = np.full(len(prices), self.now * SECOND)
        ticks = make_ticks(list(prices), times.astype("datetime64[ns]"), list(prices.values()))
        events, undisturbed = (
            engine.apply(reduce_ticks(ticks, SETTINGS.timing, times))
            for engine in (self.engine, self.undisturbed)
        )
        assert events == undisturbed
        self.records_agree_with_the_ledger()
        for symbol, price in prices.items():
            self.ledger.tick(symbol, price, self.now)
            self.ticked_at[symbol] = self.now

    def travel(self, until):
        closes = {each.closes for each in self.ledger.home.sessions}
        for time in sorted(t for t in {*heartbeats(), *closes} if self.now < t <= until):
            self.now = time
            if time in closes:
                self.days_add_up()
            else:
                self.quote([symbol for symbol, market in markets().items() if market.is_open(time)])
        self.now = until

    def days_add_up(self):
        """In the dollar book only: a yen stock's day and its rate's day end at different times."""
        home, ledger = self.snapshot("home"), self.ledger
        self.closed_days_pnl += home.pnl_today
        gain = home.value - self.first_value + ledger.cash("home")
        assert self.closed_days_pnl + ledger.restated["home"] == to_the_cent(gain)

    def records_agree_with_the_ledger(self):
        assert self.records == self.undisturbed_records
        for day, records in groupby(self.records, lambda each: each.day):
            pnl = self.ledger.close_day(date.fromisoformat(day))
            recorded = {each.book: each.pnl for each in records}
            for name, books in FAMILIES.items():
                expected = sum(pnl[book] for book in books)
                assert recorded.get(name, 0.0) == to_the_cent(expected), (name, day)
        self.records.clear()
        self.undisturbed_records.clear()

    def book(self, fill):
        events = self.engine.book(fill, self.now * SECOND)
        assert events == self.undisturbed.book(fill, self.now * SECOND)
        return [event.reason for event in events if event.type == "fill_rejected"]

    def send(self, fill):
        note(f"{np.datetime64(self.now, 's')} {fill}")
        if fill.symbol == "PUT":  # or else the fill would mark it, which has tests of its own
            self.quote(["PUT"])
        reason = self.ledger.book(fill, self.now)
        assert self.book(fill) == ([reason] if reason else [])
        self.sent.append(fill)
        for name in COPIES if fill.book == "home" else ():
            cancels = fill.cancels and f"{name}-{fill.cancels}"
            copy = msgspec.structs.replace(fill, id=f"{name}-{fill.id}", book=name, cancels=cancels)
            self.book(copy)

    def new_message(self):
        """A fill, or the bust or correction of one that may be cancelled already, or not sent."""
        random, name = self.random, f"f-{next(self.numbers)}"
        book, symbol = random.choice(TRADED)
        cancels = None
        if self.fills and random.random() < 0.5:
            old = random.choice(self.fills[-6:])
            book, symbol, cancels = old.book, old.symbol, old.id
            if random.random() < 0.4:
                return Fill(name, book, cancels=cancels)
        spread = 0.01 * (symbol not in self.ledger.money)
        price = self.ledger.price(symbol) * random.uniform(1 - spread, 1 + spread)
        quantity = random.choice([100, -100, 700, -900])
        self.fills.append(Fill(name, book, symbol, quantity, price, cancels=cancels))
        return self.fills[-1]

    def carry_on(self):
        """The desk's ordinary business, which ends every rule.

        Hypothesis leaves rules out of a run at random, and a run without time or fills is wasted.
        """
        random = self.random
        if random.random() < 0.7:
            edge = random.choice([edge for edge in edges() if edge > self.now + 1][:3])
            self.travel(edge + random.choice([-1, 0, 0, 1, HOUR // 3]))
        for _ in range(random.randrange(5)):
            draw = random.random()
            if draw < 0.3:
                self.quote(random.sample([*PRICES, "PUT"], 5))
            elif draw < 0.45:
                self.delayed.append(self.new_message())
            elif draw < 0.6 and self.delayed:
                self.send(self.delayed.pop(random.randrange(len(self.delayed))))
            elif draw < 0.67 and self.sent:
                self.send(random.choice(self.sent))
            else:
                self.send(self.new_message())

    @initialize(seed=st.integers(0, 2**32))
    def begin(self, seed):
        self.random = Random(seed)
        self.travel(START + self.random.choice([0, 0, 2, 9]) * 24 * HOUR)

    @rule(hours=st.sampled_from([0, 1, 5, 24]))
    def wait(self, hours):
        self.travel(self.now + hours * HOUR)
        self.carry_on()

    @rule(symbols=st.sets(st.sampled_from(["IBM", "TOYOTA", "USDJPY"])))
    def halt_only(self, symbols):
        self.halted = {*SILENT, *symbols}
        self.carry_on()

    @rule(symbol=st.sampled_from(AWKWARD))
    def buy_one_awkward_share(self, symbol):
        price = self.ledger.marks.get(symbol, 25.0)
        assert not self.book(Fill(f"dust-{len(self.dust)}", "dusty", symbol, 1, price))
        self.dust.append(self.ledger.in_dollars(symbol, price))
        self.carry_on()

    @rule(symbol=st.sampled_from(["SPY", "IBM"]), quantity=st.sampled_from([100, -3000, 9000]))
    def check(self, symbol, quantity):
        _, clean, dusty = (
            self.engine.check(book, {symbol: quantity}, self.now * SECOND)
            for book in ("abroad", *COPIES)
        )
        assert (dusty.decision, dusty.reason) == (clean.decision, clean.reason)
        self.carry_on()

    @rule()
    def restart(self):
        self.engine = restored(arrays.encode(self.engine.state()), self.records)
        self.carry_on()

    @invariant()
    def figures_agree_with_the_ledger(self):
        for name in ("firm", self.random.choice(list(POSITIONS))):
            books, where = FAMILIES[name], (name, str(np.datetime64(self.now, "s")))
            snapshot, values = self.snapshot(name), self.ledger.values(books)
            assert snapshot.value == to_the_cent(sum(values)), where
            assert snapshot.gross == to_the_cent(sum(map(abs, self.ledger.exposures(books)))), where
            assert snapshot.pnl_today == to_the_cent(self.ledger.pnl_today(books, self.now)), where

    @invariant()
    def a_tiny_position_has_a_tiny_effect(self):
        if not self.dust:
            return
        clean, dusty = map(self.snapshot, COPIES)
        assert dusty.status == clean.status
        assert [each.state for each in dusty.limits] == [each.state for each in clean.limits]
        expected = [each.var for each in clean.risk]
        assert all(expected)
        assert [each.var for each in dusty.risk] == pytest.approx(expected, abs=2 * sum(self.dust))

    def teardown(self):
        if sys.exc_info()[0]:  # a second failure would hide the first
            return
        for book in SETTINGS.books:
            assert self.snapshot(book) == self.undisturbed.snapshot(book, self.now * SECOND)
        assert self.engine.verdicts() == self.undisturbed.verdicts()


@pytest.mark.slow
def test_random_days_on_a_desk():
    runs = settings(
        max_examples=6,
        stateful_step_count=36,
        phases=[Phase.generate],  # a run takes over a second, so shrinking would take minutes
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Desk, settings=runs)
