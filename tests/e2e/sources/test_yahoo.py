"""`init --source yahoo`, then `run`, with the real yfinance against the recordings."""

import signal

import pytest

from tests.support.monitor_process import environment, eventually, tailwatch
from tests.support.servers.feed_server import YahooServer


@pytest.fixture
def yahoo(market_data):
    server = YahooServer(market_data)
    yield server
    server.close()


@pytest.fixture
def variables(yahoo, tmp_path):
    return {"TAILWATCH_SOURCE_URL": yahoo.url, "XDG_CACHE_HOME": str(tmp_path / "cache")}


def once_it_is(monitor, status, value=None):
    def probe():
        book = monitor.get("/books/desk")
        worth = value is None or book.get("value") == pytest.approx(value)
        return book.get("status") == status and worth and book

    return eventually(probe, 30)


def test_two_commands_give_live_risk_which_follows_new_holdings_and_outlives_the_vendor(
    yahoo, variables, start, tmp_path
):
    made = tailwatch(
        "init", "--source", "yahoo", "AAPL=100", "MSFT=-50", env=environment(**variables)
    )
    assert made.returncode == 0, made.stderr
    (config := tmp_path / "desk.toml").write_text(made.stdout)
    monitor = start("run", config, **variables).ready()
    eventually(lambda: yahoo.subscribed == {"AAPL", "MSFT"})
    yahoo.send("not JSON", yahoo.frame("AAPL", 245.5), yahoo.frame("MSFT", 415.25))
    value = 100 * 245.5 - 50 * 415.25
    book = once_it_is(monitor, "ok", value)
    assert book["coverage"] == 1
    assert all(figure["var"] > 0 for figure in book["risk"])
    eventually(lambda: monitor.metric("tailwatch_source_up", source="yahoo") == 1)
    eventually(lambda: monitor.metric("tailwatch_source_rejected_total", source="yahoo") == 1)

    # A London share, in pence, brings its exchange rate with it.
    fill = {"id": 1, "book": "desk", "symbol": "OCDO.L", "quantity": 1000, "price": 3.05}
    assert monitor.request("/fills", fill)[0] == 200
    eventually(lambda: yahoo.subscribed == {"AAPL", "MSFT", "OCDO.L", "GBPUSD=X"})
    yahoo.send(*(yahoo.frame("GBPUSD=X", 1.25) for _ in range(2)))
    yahoo.send(yahoo.frame("OCDO.L", 306.0))
    value += 1000 * 3.06 * 1.25
    book = once_it_is(monitor, "ok", value)
    assert book["coverage"] == 1
    assert not monitor.metric("tailwatch_ticks_rejected_total", reason="late")

    # With the vendor away, a restart has the terms and the models, and says that prices are old.
    yahoo.status = 429
    monitor.stop(signal.SIGKILL)
    monitor = start("run", config, **variables).ready()
    stale = once_it_is(monitor, "stale", value)
    assert "source yahoo is down: Yahoo's stream answered 429" in stale["reason"]
    assert stale["risk"][0]["var"] == pytest.approx(book["risk"][0]["var"], rel=0.01)
    assert monitor.metric("tailwatch_source_up", source="yahoo") == 0
    shown = tailwatch("status", "--url", monitor.url, env=environment(COLUMNS="200")).stdout
    assert "yahoo: Yahoo's stream answered 429: too many requests" in shown
    assert "Traceback" not in monitor.log
