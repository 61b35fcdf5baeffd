"""Checks that are let in while a bar closes."""

import msgspec
import numpy as np
import pytest

from riskcore.books.changes import Fill
from riskcore.engine.engine import RiskEngine
from riskcore.limits.check import check_trades
from riskcore.times import MINUTE, SECOND
from riskcore.valuation import forecasts
from tests.support.firm import QUIET, SYMBOLS, Firm
from tests.support.markets import Run, bar_ticks, closes, settings_for

TRADES = {SYMBOLS[20]: 5.0}


def _figures(decision):
    return [(each.before, each.after) for each in decision.limits]


@pytest.mark.parametrize("horizons", [(), ("1m", "2m")])
def test_checks_in_a_close_see_the_engine_as_it_was_and_change_nothing(horizons):
    asked, left_alone = (Firm(horizons=horizons, model={"refit_every": 3}) for _ in range(2))
    seen = []

    def check():
        seen.append(_figures(check_trades(asked.engine.view(), "a", TRADES, {})))
        if bar < 2:
            shared, new = asked.engine.recent_view(asked.now), asked.engine.view(asked.now)
            assert check_trades(shared, "b", TRADES, {}) == check_trades(new, "b", TRADES, {})

    asked.engine.give_way = check
    # Enough closes for the windows' rows to fill, and be moved back.
    for bar in range(2 if horizons else 18):
        for firm in (asked, left_alone):
            firm.engine.book(Fill(str(bar), "a", SYMBOLS[30], 50.0, 100.0), firm.now)
            firm.tick(MINUTE - 10 * SECOND, without=SYMBOLS[bar : bar + 5])
        before = _figures(asked.engine.check("a", TRADES))
        seen.clear()
        # The grace period ends, at the same prices.
        events = [
            firm.tick(10 * SECOND, move=0, without=SYMBOLS[:60]) for firm in (asked, left_alone)
        ]
        after = _figures(asked.engine.check("a", TRADES))
        assert events[0] == events[1]
        assert before != after
        closing = [each for each in seen if each != after]
        assert len(closing) >= 3
        assert all(each == before for each in closing)
    states = (firm.engine.state() for firm in (asked, left_alone))
    first, second = (msgspec.msgpack.encode(each, enc_hook=np.ndarray.tobytes) for each in states)
    assert first == second


@pytest.mark.parametrize("options", [{}, {"unpriced": True, "model": {"mean": "ar1"}}])
def test_a_large_book_is_valued_in_slices_to_the_same_figures(monkeypatch, options):
    monkeypatch.setattr(forecasts, "_WORK_AT_ONCE", 20)
    whole, sliced, pauses = Firm(**options), Firm(**options), []
    sliced.engine.give_way = lambda: None
    for firm in (whole, sliced):
        for _ in range(3):
            firm.tick(30 * SECOND, without=QUIET)
    books = list(whole.settings.books)
    published = sliced.engine.review(books, sliced.now, lambda: pauses.append(None))
    assert published == whole.engine.review(books, whole.now)
    assert len(pauses) > 25


def test_a_small_engine_never_gives_way():
    run = Run(settings_for({"book": {"A": 1.0}}))
    run.engine.give_way = pytest.fail
    assert run.feed(bar_ticks(closes(110))).judged


def test_a_close_that_fails_in_a_pause_leaves_no_copy_on_show():
    firm = Firm()
    engine: RiskEngine = firm.engine
    real = engine.view().instruments
    engine.give_way = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        firm.tick(MINUTE)
    assert engine.view().instruments is real
