"""What a day's record says. `test_desk_days` compares its P&L with a plain ledger's."""

import pandas as pd
import pytest

from riskcore import Fill, Positions
from riskcore.markets.actions import corporate_action
from riskcore.times import MINUTE
from tests.riskcore.cases.desk import TOKYO, Desk, at, invented, limit

CLOSES = invented("2024-03-15", KO=50.0, PEP=100.0)
HELD = {"KO": 1000, "PEP": -200}
STRESS = {"crash": {"shocks": {"KO": -0.1, "PEP": -0.1}}}


def opened(limits=None, **settings):
    return Desk(CLOSES, at("2024-03-18 09:00"), HELD, limits, **settings)


def close(desk, day, **prices):
    """The last prices, and the next morning's, which end the day."""
    desk.trade_at(at(f"2024-03-{day} 15:59"), **prices)
    desk.trade_at(at(f"2024-03-{day + 1} 09:31"), **prices)
    return desk.records[-1]


def test_a_day_with_a_fill():
    desk = opened(stress=STRESS)
    opening = desk.var(confidence=0.99)
    desk.tick(at("2024-03-18 10:00"), KO=50.0, PEP=100.0).fill("KO", 500, 50.1)
    day = close(desk, 18, KO=50.4, PEP=101.0)
    assert (day.day, day.final, day.confidence, day.coverage) == ("2024-03-18", True, 0.99, 1)
    assert (day.opening_positions_pnl, day.pnl) == pytest.approx((200, 350))
    assert (day.opening_var, day.exception) == (pytest.approx(opening, 1e-4), False)
    assert (day.value, day.gross) == pytest.approx((75_600 - 20_200, 75_600 + 20_200))
    assert day.closing_var == pytest.approx(desk.var(confidence=0.99))
    assert day.stress == {"crash": pytest.approx(-5540)}
    assert [each.symbol for each in day.contributors] == ["KO", "PEP"]
    assert sum(each.component_var for each in day.contributors) == pytest.approx(day.closing_var)

    idle = opened().tick(at("2024-03-18 10:00"), KO=50.0, PEP=100.0)
    unchanged = close(idle, 18, KO=50.4, PEP=101.0)
    assert unchanged.var_change_from_positions == 0
    parts = day.var_change_from_markets, day.var_change_from_positions
    expected = unchanged.closing_var - day.opening_var, day.closing_var - unchanged.closing_var
    assert parts == pytest.approx(expected, abs=opening / 500)  # each book has its own tail's fit
    assert sum(parts) == pytest.approx(day.closing_var - day.opening_var)


def test_an_exception_goes_by_the_opening_positions_as_the_live_count_does():
    desk = opened().tick(at("2024-03-18 10:00"), KO=50.0, PEP=100.0)
    desk.fill("KO", -1000, 50.0)
    day = close(desk, 18, KO=47.0, PEP=100.0)
    assert (day.pnl, day.opening_positions_pnl) == pytest.approx((0, -3000), abs=1e-6)
    assert day.exception
    assert [(e.observations, e.breaches) for e in day.breaches if e.confidence == 0.99] == [(1, 1)]


def test_a_correction_after_the_record_counts_in_the_next():
    desk = opened().tick(at("2024-03-18 10:00"), KO=50.0, PEP=100.0)
    desk.fill("KO", 100, 49.0)
    assert close(desk, 18, KO=50.0, PEP=100.0).pnl == pytest.approx(100)
    desk.book(Fill("right", "desk", "KO", 100, 49.5, cancels="f-1"))
    assert close(desk, 19, KO=50.0, PEP=100.0).pnl == pytest.approx(-50)


def test_replaced_positions_are_marked_and_explain_no_change():
    desk = opened().tick(at("2024-03-18 10:00"), KO=50.0, PEP=100.0)
    desk.book(Positions("p", "desk", {"KO": 10}))
    day = close(desk, 18, KO=50.5, PEP=100.0)
    assert (day.positions_replaced, day.var_change_from_markets) == (True, None)
    assert (day.pnl, day.opening_positions_pnl) == pytest.approx((5, 500))
    assert not close(desk, 19, KO=50.5, PEP=100.0).positions_replaced


def test_published_figures_give_a_limits_peak_and_its_violations():
    desk = opened(limit("gross", 100_000)).tick(at("2024-03-18 10:00"), KO=50.0, PEP=100.0)
    journal = desk.engine.journal
    for quantity in (1000, -1000, 800, -800):
        desk.fill("KO", quantity, 50.0)
        journal.note_published([desk.snapshot()])
        desk.book(journal.untold(with_peaks=True))
    (use,) = close(desk.restart(), 18, KO=50.0, PEP=100.0).limits
    assert (use.peak_utilization, use.violations) == (pytest.approx(1.2), 2)
    (use,) = close(desk, 19, KO=50.0, PEP=100.0).limits
    assert (use.peak_utilization, use.violations) == (pytest.approx(0.7), 0)


def test_a_price_that_is_not_the_closes_costs_coverage():
    desk = opened().tick(at("2024-03-18 10:00"), KO=50.0, PEP=100.0)
    assert close(desk, 18, KO=50.2).coverage < 0.9


def test_an_open_day_is_provisional_and_asking_for_it_changes_nothing():
    asked, left = (opened().tick(at("2024-03-18 10:00"), KO=50.3, PEP=100.0) for _ in range(2))
    (so_far,) = asked.engine.day_so_far(["desk"])
    assert (so_far.final, so_far.exception, so_far.pnl) == (False, None, pytest.approx(300))
    assert close(asked, 18, KO=50.0, PEP=99.0) == close(left, 18, KO=50.0, PEP=99.0)


def test_a_day_that_ended_while_stopped_takes_its_close_from_the_history():
    desk = opened().tick(at("2024-03-18 10:00"), KO=50.3, PEP=100.0).tick(KO=50.3, PEP=100.0)
    desk.tick(desk.now + 5 * MINUTE, KO=50.3, PEP=100.0).fill("KO", 100, 50.3)
    closes = CLOSES.copy()
    closes.loc[closes.index[-1] + closes.index.freq] = [51.0, 101.0]
    desk.restart().warm_up(closes, at("2024-03-19 09:00"))
    desk.trade_at(at("2024-03-19 09:31"), KO=51.0, PEP=101.0)
    (day,) = desk.records
    assert (day.pnl, day.opening_positions_pnl, day.coverage) == pytest.approx((870, 800, 1))


def test_each_market_counts_to_its_own_close_and_a_holiday_has_no_record():
    closes = invented("2024-03-18", KO=50.0, SONY=100.0)
    books = {"desk": {"positions": {"KO": 100}}, "tokyo": {"positions": {"SONY": 100}}}
    instruments = {"SONY": {"calendar": "XTKS"}}
    desk = Desk(closes, at("2024-03-19 08:00", TOKYO), books=books, instruments=instruments)
    desk.tick(at("2024-03-19 14:59", TOKYO), SONY=101.0).tick(at("2024-03-19 15:59"), KO=50.5)
    desk.tick(at("2024-03-20 15:59"), KO=50.0)  # Tokyo is shut
    desk.trade_at(at("2024-03-21 09:01", TOKYO), SONY=100.0)
    assert [(each.day[-2:], each.book, round(each.pnl, 6)) for each in desk.records] == [
        ("19", "desk", 50),
        ("19", "tokyo", 100),
        ("20", "desk", -50),
    ]


@pytest.mark.parametrize("stopped", [False, True])
def test_a_sale_after_the_close_is_trading_of_the_next_day(stopped):
    closes = invented("2024-03-18", KO=50.0, SONY=100.0)
    books = {name: {"positions": {"SONY": 1000, "KO": 10}} for name in ("desk", "idle")}
    instruments = {"SONY": {"calendar": "XTKS"}}
    desk = Desk(closes, at("2024-03-18 19:00"), books=books, instruments=instruments)
    desk.tick(at("2024-03-19 14:59", TOKYO), SONY=100.0).tick(at("2024-03-19 10:00"), KO=50.0)
    desk.fill("SONY", -990, 100.0)
    desk.tick(at("2024-03-19 15:59"), KO=50.0).trade_at(at("2024-03-20 15:59"), KO=50.0)
    desk.trade_at(at("2024-03-21 10:00", TOKYO), SONY=100.0)
    if stopped:
        for day, sony in (("19", 100.0), ("20", None), ("21", 99.5)):
            closes.loc[pd.Timestamp(f"2024-03-{day}")] = [50.0, sony]
        desk.restart().warm_up(closes.astype(float), at("2024-03-21 19:00"))
    else:
        desk.tick(at("2024-03-21 14:59", TOKYO), SONY=99.5).tick(at("2024-03-21 15:59"), KO=50.0)
    desk.trade_at(at("2024-03-22 10:00", TOKYO), SONY=99.5)
    days = {(each.book, each.day[-2:]): each for each in desk.records}
    assert days["desk", "19"].closing_var == pytest.approx(days["idle", "19"].closing_var, 0.01)
    last = days["desk", "21"]
    assert (last.pnl, last.opening_positions_pnl) == pytest.approx((-5, -500))
    assert last.opening_var == pytest.approx(days["idle", "21"].opening_var, 0.01)
    assert last.exception is False


def test_a_book_that_was_sold_after_its_close_is_still_judged():
    closes = invented("2024-03-15", SONY=100.0, KO=50.0)
    instruments = {"SONY": {"calendar": "XTKS"}, "KO": {}}
    desk = Desk(closes, at("2024-03-17 19:00"), {"SONY": 1000}, instruments=instruments)
    desk.tick(at("2024-03-18 14:59", TOKYO), SONY=100.0).tick(at("2024-03-18 10:00"), KO=50.0)
    desk.fill("SONY", -1000, 100.0)
    desk.trade_at(at("2024-03-19 14:59", TOKYO), SONY=94.0).trade_at(
        at("2024-03-20 10:00"), KO=50.0
    )
    day = desk.records[1]
    assert (day.pnl, day.opening_positions_pnl) == pytest.approx((0, -6000), abs=1e-6)
    assert day.exception


def test_a_first_record_on_one_markets_holiday_claims_no_change_in_var():
    closes, held = invented("2024-03-19", SONY=100.0, KO=50.0), {"SONY": 1000, "KO": 1000}
    desk = Desk(closes, at("2024-03-20 09:00"), held, instruments={"SONY": {"calendar": "XTKS"}})
    assert close(desk, 20, KO=50.0).var_change_from_markets is None


def test_a_live_limit_on_pnl_is_recorded_as_it_was_published():
    desk = opened(limit("drawdown", 1000))
    for price in (51.0, 50.2):
        desk.tick(max(desk.now + MINUTE, at("2024-03-18 10:00")), KO=price, PEP=100.0)
        desk.engine.journal.note_published([desk.snapshot()])
    desk.book(desk.engine.journal.untold(with_peaks=True))
    assert close(desk, 18, KO=50.9, PEP=100.0).limits[0].peak_utilization == pytest.approx(0.8)


def test_a_gap_is_in_no_pnl_but_is_judged():
    desk = opened().trade_at(at("2024-03-18 15:59"), KO=50.0, PEP=100.0)
    desk.trade_at(at("2024-03-21 09:31"), KO=47.0, PEP=100.0)
    day = close(desk, 21, KO=47.5, PEP=100.0)
    assert (day.pnl, day.opening_positions_pnl) == pytest.approx((500, -2500))
    assert (day.exception, day.doubtful) == (True, True)


def test_a_split_is_no_loss():
    desk = opened()
    desk.book(corporate_action("KO", "split", "2024-03-19", 2))
    desk.trade_at(at("2024-03-18 15:59"), KO=50.0, PEP=100.0)
    desk.trade_at(at("2024-03-19 09:31"), KO=25.0, PEP=100.0)
    close(desk, 19, KO=25.1, PEP=100.0)
    assert [each.pnl for each in desk.records] == pytest.approx([0, 200], abs=1e-6)
    assert desk.records[1].opening_positions_pnl == pytest.approx(200)
    assert [each.value for each in desk.records] == pytest.approx([30_000, 30_200])
