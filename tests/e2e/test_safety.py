"""Tokens, and the limits on what a caller can make the monitor hold."""

import json
import time
import urllib.request

from tests.support.monitor_process import eventually, tailwatch


def test_a_host_beyond_loopback_is_refused_without_a_token(tmp_path):
    result = tailwatch("demo", "--host", "0.0.0.0", cwd=tmp_path)
    assert (result.returncode, "set TAILWATCH_TOKEN" in result.stderr) == (2, True)


def test_the_read_only_token_asks_and_changes_nothing_and_symbols_are_capped(start, tmp_path):
    (tmp_path / "desk.toml").write_text("feed.max_symbols = 2\nbooks.desk.positions = { A = 1 }")
    monitor = start("run", "desk.toml", TAILWATCH_TOKEN="full", TAILWATCH_READ_TOKEN="viewer")
    monitor.ready()

    def status(token, path, body=None, method=None):
        data = None if body is None else json.dumps(body).encode()
        headers = {"Authorization": f"Bearer {token}"}
        try:
            request = urllib.request.Request(monitor.url + path, data, headers, method=method)
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                request
            ) as reply:
                return reply.status
        except urllib.error.HTTPError as error:
            return error.code

    def tick(symbol):
        return {"symbol": symbol, "timestamp": time.time(), "price": 5}

    def fill(symbol, **others):
        return {"id": symbol, "book": "desk", "symbol": symbol, "quantity": 1, "price": 5, **others}

    order = {"trades": [{"symbol": "A", "quantity": 1}]}
    assert status("full", "/ticks", [tick("A"), tick("B")]) == 202
    eventually(lambda: status("viewer", "/instruments/B") == 200)
    assert status("wrong", "/metrics") == 401
    assert status("viewer", "/metrics") == 200
    assert status("viewer", "/books/desk/check", order) == 200
    assert status("viewer", "/books/desk/stress", {"shocks": {"A": -0.1}}) == 200
    assert status("viewer", "/books/desk/check", {**order, "reserve": True}) == 403
    assert status("viewer", "/ticks", tick("A")) == 403
    assert status("viewer", "/fills", fill("A")) == 403
    assert status("viewer", "/books/desk/positions", {}, "PUT") == 403
    assert status("full", "/ticks", tick("C")) == 400
    assert status("full", "/fills", fill("A", side="SELL")) == 400
    assert [status("full", "/fills", fill(symbol)) for symbol in "ABC"] == [200, 200, 400]
