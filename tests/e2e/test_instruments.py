"""A running monitor gives an option's figures everywhere, and keeps them through a crash."""

import signal
import time
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.support.monitor_process import eventually, tailwatch
from tests.support.order_desk import fill, open_market, write_desk


def test_an_occ_option_in_the_snapshot_the_metrics_the_page_and_a_stress_test(
    start, page, tmp_path
):
    put = f"A{datetime.now(UTC) + timedelta(days=5):%y%m%d}P00100000"
    monitor = open_market(start("run", write_desk(tmp_path)))
    assert monitor.request("/fills", fill("sale", "left", put, -1, price=2))[0] == 200
    assert monitor.get("/books/left")["pnl_today"] == pytest.approx(0, abs=0.1)
    monitor.request("/ticks", {"symbol": put, "timestamp": time.time_ns(), "price": 2.5})
    eventually(lambda: monitor.get("/books/left")["pnl_today"] == pytest.approx(-50, abs=0.1))
    monitor.stop(signal.SIGKILL)

    monitor = start("run", "desk.toml").ready()
    book = monitor.get("/books/left")
    assert (book["status"], book["value"]) == ("ok", pytest.approx(-250, abs=0.1))
    for name, amount in book["greeks"].items():
        exported = monitor.metric(f"tailwatch_book_{name}", book="left", currency="USD")
        assert exported == pytest.approx(amount, rel=1e-3) != 0
    assert monitor.metric("tailwatch_book_expiring_positions", book="left") == 1
    assert "\t" not in monitor.get("/metrics")  # no hidden factor
    status, shocked = monitor.request("/books/left/stress", {"volatility": 1})
    assert (status, shocked["loss"]) == (200, pytest.approx(250, rel=0.01))
    assert put in tailwatch("status", "--url", monitor.url).stdout

    page.goto(f"{monitor.url}/#book=left")
    expect(page.locator(".greeks")).to_contain_text("USD per volatility point", timeout=20_000)
    expect(page.locator(".expiring")).to_contain_text(put)
    expect(page.locator("#book-events")).to_contain_text("expiry ahead")
    assert page.errors == []
