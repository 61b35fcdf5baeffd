"""Changing the configuration of a running monitor."""

import signal
import time

import pytest

from tests.support.monitor_process import eventually

DESK = (
    'books.desk = {{ positions = "desk.csv", limits.size = {{ measure = "gross", max = {} }} }}\n'
)


def test_books_and_limits_reload_and_a_bad_file_changes_nothing(start, tmp_path):
    config, positions = tmp_path / "desk.toml", tmp_path / "desk.csv"
    config.write_text(DESK.format(2000) + "books.gone = {}")
    positions.write_text("symbol,quantity\nA,10\n")
    monitor = start("run", config).ready()
    monitor.request("/ticks", {"symbol": "A", "timestamp": time.time(), "price": 100})

    def use():
        return monitor.get("/books/desk")["limits"][0]["utilization"]

    eventually(lambda: use() == 0.5)
    config.write_text(DESK.format(500) + "books.new.positions = { A = -1 }")
    eventually(lambda: use() == 2 and monitor.get("/books/new").get("value") == -100)
    assert monitor.request("/books/gone")[0] == 404
    eventually(lambda: monitor.metric("tailwatch_book_value", book="gone") is None)
    for file, bad, cause in [
        (config, DESK.format(-1), "books.desk.limits.size.max is -1"),
        (positions, "symbol,quantity\nA,many\n", "line 2 is 'A,many'"),
    ]:
        good = file.read_text()
        file.write_text(bad)
        monitor.wait_for_log(cause)
        assert (use(), monitor.metric("tailwatch_configuration_current")) == (2, 0)
        file.write_text(good)
        eventually(lambda: monitor.metric("tailwatch_configuration_current"))
    config.write_text(config.read_text().replace("500", "1020"))  # 98% used, and never passed
    eventually(lambda: monitor.get("/books/desk")["limits"][0]["state"] == "warning")
    monitor.process.send_signal(signal.SIGHUP)
    positions.write_text("symbol,quantity\nA,1\n")
    eventually(lambda: use() == pytest.approx(100 / 1020))
    config.write_text('bars = ["1m"]\n' + config.read_text())
    monitor.wait_for_log("the change to bars takes effect at the next start")
    states = [event["state"] for event in monitor.get("/events")["events"]]
    assert states == ["ok", "violated", "warning", "ok"]
