"""A check that adds rows to a book's sums, against one that values every case whole."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from riskcore.books.changes import Fill
from riskcore.books.limit_settings import LimitSettings
from riskcore.limits import weighing
from riskcore.limits.check import check_trades
from riskcore.times import MILLISECOND, MINUTE, SECOND
from riskcore.valuation import sums
from tests.support.firm import DESKS, LIMITS, QUIET, SYMBOLS, Firm


@pytest.fixture
def whole(monkeypatch):
    """The books that were valued whole though the view allowed better, once for each time."""
    books, value_cases = [], weighing.value_cases

    def counted(view, book, *others):
        books.extend([book] * (view.kept_sums is not None))
        return value_cases(view, book, *others)

    monkeypatch.setattr(weighing, "value_cases", counted)
    return books


@pytest.fixture
def kept(monkeypatch):
    monkeypatch.setattr(sums, "_WORTH_KEEPING", 80)  # the parent, and no desk


def _flat(value):
    if isinstance(value, dict | list | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return [each for part in parts for each in _flat(part)]
    return [value]


def _assert_same(view, *question):
    # The search for a tail's shape stops once it is close, so rounding shows more in its answer.
    rel = 1e-5 if "gpd" in view.settings.methods else 1e-9
    lean = check_trades(view, *question)
    general = check_trades(replace(view, kept_sums=None), *question)
    lean_values, general_values = (_flat(msgspec.to_builtins(each)) for each in (lean, general))
    close = [pytest.approx(x, rel=rel) if isinstance(x, float) else x for x in general_values]
    assert lean_values == close
    return lean


def _question(firm):
    random, book = firm.random, str(firm.random.choice(DESKS))
    held = firm.engine.holdings[book]

    def quantity(symbol):
        closing = -held.quantity(symbol) or 7.0
        return float(
            random.choice([closing, 1, -20, 300, -500, 60_000], p=[0.3, *[0.165] * 4, 0.04])
        )

    def some(count):
        return random.choice(SYMBOLS, count, replace=False).tolist()

    trades = {symbol: quantity(symbol) for symbol in some(random.integers(1, 4))}
    reach = {s: (-100.0 * random.integers(3), 150.0) for s in some(random.choice([0, 0, 2, 12]))}
    if reach and random.random() < 0.3:
        reach[tuple((symbol, 40.0) for symbol in sorted(some(2)))] = 0.0, 1.0
    return book, trades, {book: reach, "firm": reach}, bool(random.random() < 0.3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"missing": 0},
        {"unpriced": True},
        {"missing": 0.6},
        {"methods": ("evt_adaptive", "garch", "ewma", "historical")},
        {"model": {"mean": "ar1", "volatility": "gjr"}},
        {
            "methods": ("evt", "fhs", "normal", "gpd", "delta_gamma"),
            "limits": {
                name: LimitSettings(measure="cvar", max=1e5, method=name)
                for name in ("evt", "fhs", "normal", "gpd", "delta_gamma")
            },
        },
        {
            "horizons": ("5m", "1m"),
            "model": {"ewma_autocorrelation": True},
            "limits": {
                "ewma": LIMITS["ewma"],
                "soon": LimitSettings(measure="var", max=3e4, horizon="1m"),
            },
        },
    ],
)
def test_lean_and_whole_checks_agree(options, whole, kept):
    firm, reasons, estimates = Firm(len(str(options)), **options), set(), set()
    lean = []
    for step in range(8):
        firm.tick(25 * SECOND, without=QUIET if step > 1 else ())
        size = float(firm.random.choice([2, 400]))
        firm.engine.book(Fill(str(step), "a", SYMBOLS[20 + step], size, 100.0), firm.now)
        view = firm.engine.view(firm.now)
        for _ in range(4):
            decision = _assert_same(view, *_question(firm))
            lean.append(not whole)
            whole.clear()
            reasons.add(decision.reason)
            estimates.update(each.reason for each in decision.estimated)
    assert "within_limits" in reasons
    assert "old_price" in estimates
    assert ("no_price" in estimates) == ("unpriced" in options)
    assert options.get("missing") == 0 or "young" in estimates
    assert sum(lean) > len(lean) / 2


def test_young_thin_and_old_symbols_stay_lean(whole):
    firm = Firm()
    for _ in range(4):
        firm.tick(30 * SECOND, without=QUIET)
    reach = dict.fromkeys(SYMBOLS[:12], (-50.0, 50.0))
    question = "a", {SYMBOLS[115]: 10.0}, {"a": reach, "firm": reach}
    decision = _assert_same(firm.engine.view(firm.now), *question)
    assert {each.reason for each in decision.estimated} >= {"young", "old_price"}
    assert not whole


def test_closing_a_book_out_leaves_exactly_nothing(whole):
    firm = Firm()
    held = firm.engine.holdings["a"]
    decision = firm.engine.check("a", {each: -held.quantity(each) for each in held.symbols})
    assert {each.after for each in decision.limits if each.book == "a" and each.name != "loss"} == {
        0
    }
    assert "a" in whole


def test_a_view_is_shared_until_input_comes_or_a_price_grows_old():
    firm = Firm(missing=0)
    engine, now = firm.engine, firm.now + 20 * SECOND
    view = engine.recent_view(now)
    assert engine.recent_view(now + 140 * MILLISECOND) is view
    assert engine.recent_view(now + 160 * MILLISECOND) is not view
    view = engine.recent_view(now)
    engine.book(Fill("1", "a", SYMBOLS[20], 1.0, 100.0), now)
    assert engine.recent_view(now) is not view
    edge = firm.now + MINUTE
    for at, reason in ((edge - MILLISECOND, "within_limits"), (edge + MILLISECOND, "stale_price")):
        assert check_trades(engine.recent_view(at), "a", {SYMBOLS[20]: 1.0}, {}).reason == reason


def test_sums_are_close_while_ticks_flow_and_exact_once_they_pause(kept):
    firm, trades, errors = Firm(), {SYMBOLS[20]: 10.0}, []
    engine = firm.engine

    def garch(view):
        limits = check_trades(view, "a", trades, {}).limits
        return next(each.after for each in limits if (each.book, each.name) == ("firm", "garch"))

    for step in range(30):
        firm.prices[step + 20] *= 1.01 if step % 5 == 0 else 1
        firm.tick(10 * MILLISECOND, move=0.00003)
        if step % 4 == 0:
            engine.book(Fill(str(step), "b", SYMBOLS[90 + step], 500.0, 100.0), firm.now)
        exact = garch(replace(engine.view(firm.now), kept_sums=None))
        errors.append(abs(garch(engine.recent_view(firm.now)) / exact - 1))
    assert 1e-9 < max(errors) < sums.TOLERANCE
    assert np.median(errors) < 1e-3
    paused = garch(engine.recent_view(firm.now + 151 * MILLISECOND))
    assert paused == pytest.approx(exact, rel=1e-12)
