"""Real `tailwatch` processes with the real ccxt, against exchanges on the loopback interface."""

import json
import signal
from decimal import Decimal
from urllib.parse import quote

import pytest

from tests.support.monitor_process import environment, eventually, tailwatch
from tests.support.servers.venue import KEY, SECRET, Bybit, Okx

ACCOUNT = """
bars = ["1d"]
calendar = "24/7"

[sources.bybit]
kind = "ccxt"
exchange = "bybit"
url = "{url}"
book = "crypto"
symbols = {{ "BTC/USDT:USDT" = "BTC" }}

[books.crypto]
currency = "USDT"
positions = {{ BTC = 1 }}
"""


def status(monitor):
    return eventually(lambda: monitor.get("/sources").get("sources"))[0]


def exposures(monitor):
    positions = monitor.get("/books/desk/positions").get("positions", ())
    return {position["symbol"]: position["exposure"] for position in positions}


def test_two_commands_give_live_risk_on_okx_with_all_74_trades(start, market_data, tmp_path):
    with Okx(market_data) as okx:
        held = "BTC-USDT=2", "UNI-USD-SWAP=-300", "BTC-USD-220527=50"
        variables = {"TAILWATCH_SOURCE_URL": okx.url}
        made = tailwatch("init", "--source", "ccxt:okx", *held, env=environment(**variables))
        assert made.returncode == 0, made.stderr
        (tmp_path / "desk.toml").write_text(made.stdout)
        monitor = start("run", "desk.toml", **variables).ready()

        # An inverse contract is for a sum of dollars: 10 of UNI, and 100 of BTC.
        expected = {"BTC-USDT": 2 * 30_227.6, "UNI-USD-SWAP": -300 * 10, "BTC-USD-220527": 50 * 100}
        eventually(lambda: status(monitor)["ticks"] >= 74)
        eventually(lambda: exposures(monitor) == pytest.approx(expected))
        eventually(lambda: monitor.get("/books/desk").get("status") == "ok")
        source = status(monitor)
        assert (source["state"], source["ticks"], source["rejected"]) == ("up", 74, 0)
        eventually(lambda: monitor.metric("tailwatch_ticks_total") == 74, 10)
        eventually(lambda: monitor.metric("tailwatch_source_up", source="okx") == 1, 10)
        assert monitor.get("/books/desk")["risk"][0]["var"] > 0
        assert monitor.stop() == 0
        assert not any(word in monitor.log for word in ("Traceback", "Unclosed", "ERROR"))


@pytest.fixture
def bybit(market_data):
    with Bybit(market_data) as venue:
        venue.positions["BTCUSDT", 0] = Decimal(1)
        venue.trades["BTCUSDT"] = [venue.trade("BTCUSDT", 50_000)]
        yield venue


def test_fills_apply_once_in_a_burst_while_disconnected_and_across_a_kill(
    bybit, redis_server, start, tmp_path
):
    def run():
        return start("run", "desk.toml", "--redis", redis_server.url, **bybit.environment).ready()

    def trade(count):
        sizes = ((n + 1) / 8 * (-1 if n % 3 == 0 else 1) for n in range(count))
        bybit.execute(*(bybit.execution("BTCUSDT", size) for size in sizes))

    def assert_applied_once():
        total = {"BTC": float(bybit.positions["BTCUSDT", 0])}
        eventually(lambda: monitor.get("/books/crypto/positions").get("own") == total)
        eventually(lambda: monitor.metric("tailwatch_fills_total") == len(bybit.executions), 10)

    (tmp_path / "desk.toml").write_text(ACCOUNT.format(url=bybit.url))
    monitor = first = run()
    eventually(lambda: bybit.subscribed("account") and status(monitor)["state"] == "up")
    trade(250)
    assert_applied_once()

    bybit.refusal = 503, {}
    bybit.drop()
    trade(120)
    eventually(lambda: status(monitor)["problem"])
    bybit.refusal = None
    assert_applied_once()

    eventually(lambda: bybit.subscribed("account"))
    trade(50)
    monitor.stop(signal.SIGKILL)
    trade(30)
    monitor = run()
    assert_applied_once()
    # Once it is up, it has read all of them again.
    eventually(lambda: status(monitor)["state"] == "up")
    assert_applied_once()
    assert status(monitor)["differences"] == []

    book = float(bybit.positions["BTCUSDT", 0])
    bybit.positions["BTCUSDT", 0] += 700

    def differences():
        bybit.send("account", bybit.streamed(bybit.executions[-1]))  # prompts a comparison
        return status(monitor)["differences"]

    assert eventually(differences, every=0.3) == [
        {"symbol": "BTC", "book": book, "venue": book + 700}
    ]
    assert monitor.metric("tailwatch_fills_total") == len(bybit.executions)

    # Bybit repeats the key when it refuses a signature.
    bybit.secret = "another"
    eventually(lambda: differences() and "BYBIT_SECRET" in (status(monitor)["problem"] or ""))
    eventually(lambda: "refuses the key" in monitor.log)
    shown = [first.log, monitor.log, monitor.get("/metrics"), json.dumps(status(monitor))]
    for text in (*shown, monitor.stored()):
        assert not any(secret in text for secret in (KEY, SECRET, quote(SECRET, safe="")))
