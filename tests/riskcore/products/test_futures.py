import numpy as np
import pytest

from riskcore import Fill
from riskcore.markets.actions import Correction
from riskcore.times import parse_day
from tests.riskcore.cases.desk import Desk, at, invented

NOON = at("2024-03-15 12:00")
CLOSES = invented("2024-03-14", 600, NK=40_000.0, USDJPY=150.0, BTC=50_000.0)
NIKKEI = {"kind": "future", "currency": "JPY", "multiplier": 1000}
INVERSE = {"kind": "future", "multiplier": 100, "inverse": True}


def desk_with(positions, instruments, closes=CLOSES, **settings):
    settings = {"calendar": None, "fx": {"USD/JPY": "USDJPY"}, **settings}
    settings["feed"] = {"stale_after": "3d"}
    return Desk(closes, NOON, positions, instruments=instruments, **settings)


def test_only_a_futures_gain_meets_the_exchange_rate():
    desk = desk_with({"NK": 100}, {"NK": NIKKEI})
    past = CLOSES.pct_change().dropna()
    losses = -4e9 * past.NK / (150 * (1 + past.USDJPY))
    assert desk.var(method="historical") == pytest.approx(np.quantile(losses, 0.99))
    snapshot = desk.trade_at(NK=40_000.0, USDJPY=153.0).snapshot()
    assert (snapshot.pnl_today, snapshot.value) == pytest.approx((0, 0), abs=1e-6)
    assert snapshot.gross == pytest.approx(4e9 / 153)
    desk.fill("NK", -30, 40_100.0)
    assert desk.trade_at(NK=40_200.0).snapshot().pnl_today == pytest.approx(17e6 / 153)


@pytest.mark.parametrize(
    ("book", "terms", "rate"),
    [
        ("USD", {}, 51_000),
        ("BTC", {}, 1),
        ("BTC", {"currency": "USD"}, 1),
        ("USD", {"currency": "BTC"}, 51_000),
    ],
)
def test_an_inverse_contract_pays_in_its_coin(book, terms, rate):
    books = {"desk": {"currency": book, "positions": {"BTC": 1000}}}
    desk = desk_with({}, {"BTC": INVERSE | terms}, books=books, fx={"BTC/USD": "BTC"})
    desk.trade_at(BTC=51_000.0)
    desk.book(Fill("wrong", "desk", "BTC", 500, 5_050.0))
    desk.book(Fill("right", "desk", "BTC", 500, 50_500.0, cancels="wrong"))
    coins = 1e5 * (1 / 50_000 - 1 / 51_000) + 5e4 * (1 / 50_500 - 1 / 51_000)
    snapshot = desk.restart().snapshot()
    assert (snapshot.pnl_today, snapshot.value) == pytest.approx((coins * rate, 0))
    assert snapshot.greeks.delta == pytest.approx(1.5e5 / 51_000 * rate)
    returns = CLOSES.BTC.pct_change().dropna()
    losses = -snapshot.gross * (returns if book == "USD" else returns / (1 + returns))
    assert desk.var(method="historical") == pytest.approx(np.quantile(losses, 0.99))


def contracts(overlap):
    """Six of them, each 30% dearer than the last, and held for 100 days."""
    closes = CLOSES[[]].copy()
    for number in range(6):
        days = slice(max(100 * number - overlap, 0), 100 * number + 100)
        closes[f"F{number}"] = CLOSES.NK.iloc[days] * 1.3 ** (number - 5)
    return closes


SERIES = {f"F{number}": {"kind": "future", "series": "F"} for number in range(7)}


@pytest.mark.parametrize("overlap", [0, 30])
def test_a_series_has_its_contracts_own_returns_and_no_roll(overlap):
    whole, rolled = desk_with({"NK": 10}, {}), desk_with({"F5": 10}, SERIES, contracts(overlap))
    for method in ("evt", "garch", "ewma", "historical"):
        assert rolled.var(method=method) == pytest.approx(whole.var(method=method), rel=0.03)
    assert (rolled.snapshot().status, rolled.estimated()) == ("ok", {})


def test_a_new_contract_is_warm_at_once_and_its_spread_is_marked_as_an_estimate():
    desk = desk_with({"F5": 10}, SERIES, contracts(30))
    before = desk.trade_at(F5=40_000.0, F6=50_000.0).var()
    desk.fill("F6", -8, 50_000.0)
    assert 0 < desk.var() < 0.25 * before
    assert desk.estimated() == {"F6": "proxied"}
    desk.fill("F5", -10, 40_000.0)
    desk.fill("F6", 16, 50_000.0)
    assert desk.var() == pytest.approx(before, rel=0.05)
    assert (desk.snapshot().coverage, desk.estimated()) == (1, {})
    assert desk.engine.instrument("F6").status == "ok"


def test_a_quieter_contract_gets_its_own_scale():
    closes = contracts(30)
    closes["F6"] = 40_000 * (closes.F5.tail(40) / 40_000) ** 0.5
    front, back = (desk_with({each: 10}, SERIES, closes).var() for each in ("F5", "F6"))
    assert back == pytest.approx(front / 2, rel=0.1)


def test_a_series_follows_a_correction_a_restart_and_a_new_configuration():
    right, wrong = contracts(30), contracts(30)
    wrong.loc["2024-03-12", "F5"] *= 1.2
    expected, desk = (
        desk_with({"F5": 10}, SERIES, right).var(),
        desk_with({"F5": 10}, SERIES, wrong),
    )
    assert desk.var(method="ewma") > 2 * expected
    desk.book(Correction("F5", parse_day("2024-03-12"), float(right.F5["2024-03-12"])))
    assert desk.restart().var() == pytest.approx(expected)
    late = desk_with({"F5": 10}, {}, right).restart(instruments=SERIES)
    assert (late.snapshot().status, late.var()) == ("ok", pytest.approx(expected))


def test_an_expiry_is_announced_once_and_then_closes_the_position():
    desk = desk_with({"NK": 2}, {"NK": {"kind": "future", "expiry": "2024-03-25T16:00:00Z"}})
    assert not desk.trade_at(NK=40_000.0).snapshot().expiring
    for day in (19, 20, 21):
        desk.trade_at(at(f"2024-03-{day} 11:00"), NK=40_000.0).restart()
    (ahead,) = desk.told("expiry_ahead")
    assert (ahead.symbol, ahead.quantity, ahead.expiry) == ("NK", 2, "2024-03-25T16:00:00.000Z")
    assert [each.symbol for each in desk.snapshot().expiring] == ["NK"]
    desk.trade_at(at("2024-03-25 11:00"), NK=40_300.0).trade_at(at("2024-03-26 11:00"), BTC=5e4)
    assert [(each.quantity, each.price) for each in desk.told("expiry")] == [(2, 40_300)]
    assert (desk.var(), desk.snapshot().expiring, desk.check(NK=1).reason) == (0, [], "expired")


def test_a_roll_does_not_hold_a_long_period_open():
    closes = contracts(30)
    desk = desk_with({"F4": 1}, SERIES, closes.iloc[:495], horizons=["10d"])
    for day, prices in closes.iloc[495:560].iterrows():
        desk.trade_at(at(f"{day.date()} 12:00"), **prices.dropna())
        if day == closes.index[498]:
            desk.fill("F4", -1, prices.F4)
            desk.fill("F5", 1, prices.F5)
    assert desk.engine.verdicts()[0].observations >= 4
