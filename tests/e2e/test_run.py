"""`tailwatch run` and `demo`, as a user starts them."""

import json
import os
import signal
import socket
import time
from pathlib import Path

import pytest
import redis

from riskcore.times import MINUTE, SECOND
from tests.support.markets import bar_ticks, closes
from tests.support.monitor_process import counts, eventually, tailwatch, write_prices
from tests.support.servers.redis_server import free_port

DESK = """
bars = ["1m"]
[books.equities]
positions = { SPY = 1000, IBM = -500, BAC = 5000, AIG = -1000 }
"""


def tick(symbol, price, **others):
    return {"symbol": symbol, "timestamp": time.time(), "price": price, **others}


@pytest.fixture
def desk(tmp_path):
    (tmp_path / "desk.toml").write_text(DESK)
    return tmp_path / "desk.toml"


def test_replayed_trades_reach_redis_and_metrics_with_the_backtests_counts(
    start, desk, market_data
):
    files = sorted(market_data.glob("intraday/trades_us_*.csv.gz"))
    monitor = start("run", desk, *(part for file in files for part in ("--replay", file)))
    monitor.wait_for_log("replayed 1,684,116 ticks")
    with redis.Redis.from_url(monitor.redis_url) as client:
        book = json.loads(client.get("tailwatch:book:equities"))
        ids = [json.loads(entry[b"data"])["id"] for _, entry in client.xrange("tailwatch:events")]
    backtest = json.loads(tailwatch("backtest", *files, "--config", desk, "--json").stdout)
    assert counts(book["risk"]) == counts(backtest["results"], "equities")
    headline = book["risk"][2]
    assert headline["cvar"] > headline["var"] > 0
    assert headline["observations"] > 1500
    labels = {"book": "equities", "horizon": "1m", "method": "evt", "confidence": "0.99"}
    assert monitor.metric("tailwatch_var", **labels) == headline["var"]
    assert monitor.metric("tailwatch_breaches_total", **labels) == headline["breaches"] > 0
    assert monitor.metric("tailwatch_ticks_total") == 1_684_115
    # One trade in BAC at 13.56, amid others at 13.86 and 13.87 within the same second.
    assert monitor.metric("tailwatch_ticks_rejected_total", reason="bad_print") == 1
    breaches = sum(row["breaches"] for row in book["risk"] if row["method"] == "evt")
    assert sum(each.startswith("breach:") for each in set(ids)) == breaches
    assert len(set(ids)) == len(ids)


def test_live_ticks_by_http_and_stream_then_silence(start, tmp_path):
    prices, now = closes(400, 2, volatility=0.001), time.time_ns() // SECOND * SECOND
    write_prices(tmp_path / "past.csv", bar_ticks(prices, SECOND, now - 400 * SECOND))
    (tmp_path / "live.toml").write_text(
        'bars = ["1s"]\nhistory = ["past.csv"]\nfeed = { grace = "200ms", stale_after = "4s" }\n'
        "books.pair.positions = { A = 10, B = -5 }\n"
    )
    monitor = start("run", "live.toml").ready()
    client = redis.Redis.from_url(monitor.redis_url)
    updates = client.pubsub(ignore_subscribe_messages=True)
    updates.subscribe("tailwatch:updates")
    a, b = prices[-1]
    client.xadd("tailwatch:ticks", {"data": b"{not json"})
    client.xadd("tailwatch:ticks", {"data": json.dumps(tick("B", b))})
    status, receipt = monitor.request("/ticks", [tick("A", -1), tick("A", 0.9 * a)])
    assert (status, receipt["accepted"], receipt["rejected"]) == (202, 1, 1)

    def settled():  # no later tick comes, so only the wall clock can close the bar
        book = monitor.get("/books/pair")
        return book["risk"][2]["breaches"] == 1 and book

    book = eventually(settled)
    assert book["value"] == pytest.approx(9 * a - 5 * b)
    assert eventually(lambda: monitor.get("/instruments/A").get("price") == pytest.approx(0.9 * a))
    events = eventually(
        lambda: [e for e in monitor.get("/events")["events"] if e["type"] == "breach"]
    )
    assert events[0]["loss"] == pytest.approx(a)
    rejected = [json.loads(entry[b"data"]) for _, entry in client.xrange("tailwatch:rejected")]
    assert [each["reason"] for each in rejected] == ["bad_json", "bad_price"]
    assert monitor.metric("tailwatch_ticks_rejected_total", reason="bad_price") == 1
    assert json.loads(eventually(updates.get_message)["data"])["book"] == "pair"
    assert 0 < client.ttl("tailwatch:book:pair") <= 15
    eventually(lambda: monitor.get("/books/pair")["status"] == "stale")


def test_a_finished_replay_leaves_its_figures_marked_stale_and_is_not_counted_again(
    tmp_path, redis_server
):
    prices = write_prices(tmp_path / "prices.csv", bar_ticks(closes(400, 1), MINUTE))
    (tmp_path / "one.toml").write_text('bars = ["1m"]\nbooks.one.positions = { A = 1 }')
    arguments = ["--replay", prices, "--exit-when-done", "--redis", redis_server.url, "--port", 0]
    with redis.Redis.from_url(redis_server.url) as client:
        for replayed in ("replayed 400 ticks", "replayed 0 ticks"):
            result = tailwatch("run", tmp_path / "one.toml", *arguments, cwd=tmp_path)
            assert (result.returncode, replayed in result.stderr) == (0, True), result.stderr
            book = json.loads(client.get("tailwatch:book:one"))
            assert (book["status"], book["risk"][0]["observations"]) == ("stale", 149)
            assert client.ttl("tailwatch:book:one") == -1
            assert client.xlen("tailwatch:ticks") == 0
    assert not (tmp_path / ".tailwatch").exists()


def test_the_demo_starts_warm_and_ctrl_c_leaves_no_process(start):
    monitor = start("demo").ready()
    eventually(lambda: {book["status"] for book in monitor.get("/books")["books"]} == {"ok"})
    monitor.wait_for_log("(?s)SIMULATED.*growth")
    with redis.Redis.from_url(monitor.redis_url) as client:
        server, directory = client.info()["process_id"], client.config_get("dir")["dir"]
    assert monitor.stop() == 0
    assert not Path(f"/proc/{server}").exists()
    assert not Path(directory).exists()
    assert "Traceback" not in monitor.log


def test_each_failure_to_start_is_one_line_that_names_the_cause(desk, tmp_path):
    (tmp_path / "bad.toml").write_text("confidence = [99]\n" + DESK)
    (tmp_path / "lost.toml").write_text('history = ["gone.csv"]\n' + DESK)
    closed = free_port()
    with socket.create_server(("127.0.0.1", 0)) as busy:
        for arguments, code, cause in [
            (["bad.toml"], 2, "confidence has 99"),
            (["lost.toml"], 2, "gone.csv"),
            ([desk, "--replay", "absent.csv"], 2, "absent.csv"),
            ([desk, "--port", busy.getsockname()[1]], 1, "port is in use"),
            ([desk, "--redis", f"redis://:secret@127.0.0.1:{closed}"], 1, f"127.0.0.1:{closed}"),
            ([desk, "--redis", "localhost"], 2, "redis://"),
        ]:
            result = tailwatch("run", "--port", 0, *arguments, cwd=tmp_path)
            lines = [line for line in result.stderr.splitlines() if "compiling" not in line]
            assert (result.returncode, len(lines)) == (code, 1), result.stderr
            assert cause in lines[0]
            assert "secret" not in lines[0]


def test_the_monitor_stops_when_its_embedded_server_does(start, desk):
    monitor = start("run", desk).ready()
    with redis.Redis.from_url(monitor.redis_url) as client:
        os.kill(client.info()["process_id"], signal.SIGKILL)
    assert monitor.process.wait(30) == 1
    assert "the embedded server has ended" in monitor.log


def test_a_redis_that_takes_no_writes_keeps_the_monitor_unready(start, desk, redis_server):
    monitor = start("run", desk, "--redis", redis_server.url).ready()
    with redis.Redis.from_url(redis_server.url) as client:
        client.config_set("maxmemory", 1)
        eventually(lambda: monitor.request("/readyz")[0] == 503)
        for _ in range(15):
            time.sleep(0.1)
            assert "maxmemory" in monitor.request("/readyz")[1]["message"]
        client.config_set("maxmemory", 0)
    monitor.ready()
