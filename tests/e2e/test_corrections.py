"""Wrong prices and fills are mended through a running monitor, and stay mended."""

import signal
import time

import numpy as np
import pytest

from riskcore.times import DAY, format_day
from tests.support.markets import bar_ticks, closes
from tests.support.monitor_process import eventually, write_prices
from tests.support.order_desk import fill, held, xadd

FIRST = time.time_ns() // DAY - 300
PRICES = closes(300, 2)
DESK = """
history = ["history.csv"]
feed.stale_after = "3d"
books.desk = { positions = { A = 100 }, limits.net = { measure = "net", max = 50_000 } }
"""


def write_history(directory, days=300, factors=()):
    prices = PRICES[:days].copy()
    for row, factor in factors:
        prices[row, 0] *= factor
    write_prices(directory / "history.csv", bar_ticks(prices, DAY, FIRST * DAY))
    (directory / "desk.toml").write_text(DESK)


def var_of(monitor):
    return monitor.get("/books/desk")["risk"][0]["var"]


def test_history_is_screened_corrected_and_caught_up(start, tmp_path):
    write_history(tmp_path)
    fresh = start("run", "desk.toml", "--data-dir", "fresh").ready()
    right = var_of(fresh)
    fresh.stop()

    write_history(tmp_path, days=295, factors=[(100, 100), (200, 1.3), (280, 1.3)])
    monitor = start("run", "desk.toml").ready()
    assert f"the price of A at {format_day(FIRST + 100)}" in monitor.log
    before = var_of(monitor)
    sent = {"date": format_day(FIRST + 280), "price": float(PRICES[280, 0])}
    eventually(lambda: monitor.request("/instruments/A/corrections", sent) == (202, sent))
    eventually(lambda: var_of(monitor) < before)
    for bad in ({"date": "2999-01-01"}, {"date": "14/03/2024"}, {"price": 0}, {"price": "x"}):
        assert monitor.request("/instruments/A/corrections", sent | bad)[0] == 400
    assert monitor.request("/instruments/TYPO/corrections", sent)[0] == 404

    monitor.stop(signal.SIGKILL)
    write_history(tmp_path, factors=[(280, 1.3)])
    monitor = start("run", "desk.toml").ready()
    assert var_of(monitor) == pytest.approx(right, rel=1e-6)
    kinds = [event["type"] for event in monitor.get("/events")["events"] if "symbol" in event]
    assert kinds == ["bad_history", "correction"]


def test_fills_are_cancelled_wherever_fills_go_and_baskets_fill_apart(start, tmp_path):
    write_history(tmp_path)
    monitor = start("run", "desk.toml").ready()
    xadd(monitor, "tailwatch:ticks", {"id": "c-1", "book": "desk", "cancels": "f-1"})
    messages = [fill("f-1", "desk", "A", 5), fill("f-2", "desk", "A", 70, price=1000)]
    assert monitor.request("/fills", messages)[0] == 200
    assert monitor.request("/fills", fill("c-2", "desk", "A", 7, cancels="f-2"))[0] == 200
    assert held(monitor, "desk") == {"A": 107}
    again = {"id": "c-3", "book": "desk", "cancels": "f-2"}
    for sent, reason in ((again, "already_cancelled"), (again | {"price": 1}, "bad_fill")):
        assert monitor.request("/fills", sent)[1]["reasons"] == {reason: 1}

    def reserve(quantities, **options):
        trades = [{"symbol": symbol, "quantity": quantity} for symbol, quantity in quantities]
        order = {"trades": trades, "reserve": True, **options}
        return monitor.request("/books/desk/check", order)[1]["reason"]

    pair = list(zip("AB", (np.array([1e6, -1e6]) / PRICES[-1]).tolist(), strict=True))
    assert reserve([("A", 1e4), ("A", -1e4)]) == "bad_request"
    assert (reserve(pair), reserve(pair, all_or_none=True)) == ("limit_exceeded", "within_limits")
