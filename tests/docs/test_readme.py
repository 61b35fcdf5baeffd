"""The README's commands, as written but for the port, take a price file to live risk."""

import shlex
import time

import numpy as np
import pytest

from tests.support.manual import README, blocks, shell
from tests.support.markets import closes
from tests.support.monitor_process import Monitor, eventually

FIRST, INSTALL, LIVE, START = (
    [line.partition("#")[0].strip() for line in block.splitlines()]
    for block in blocks(README, "sh")
)


def test_first_commands_are_those_that_other_checks_run():
    """.ci/test_wheel.py installs the package and runs its demo."""
    assert FIRST == ["make demo", "make test"]
    assert INSTALL == ["pipx install '.[yahoo]'", "tailwatch demo"]
    # tests/e2e/sources/test_yahoo.py runs these.
    assert ["tailwatch init --source yahoo AAPL=100 MSFT=-50 > desk.toml", START[1]] == LIVE


@pytest.mark.slow
def test_price_file_gives_stale_risk_that_a_tick_makes_live(tmp_path):
    prices, days = closes(400, symbols=1)[:, 0], np.datetime64("today") + np.arange(-410, -10)
    rows = map("{},SPY,{:.2f}\n".format, days, prices * 167 / prices[-1])
    (tmp_path / "prices.csv").write_text("Date,Symbol,Close\n" + "".join(rows))
    init, run = START
    done = shell(init, tmp_path)
    assert done.returncode == 0, done.stdout

    monitor = Monitor(tmp_path, *shlex.split(run)[1:])
    try:
        book = eventually(lambda: monitor.ready().get("/books/desk"))
        assert book["status"] == "stale"
        assert all(0 < figure["var"] <= figure["cvar"] for figure in book["risk"])

        monitor.request("/ticks", {"symbol": "SPY", "timestamp": int(time.time()), "price": 167.41})
        eventually(lambda: monitor.get("/books/desk")["status"] == "ok")
        assert monitor.get("/books/desk")["value"] == pytest.approx(60 * 167.41)
    finally:
        monitor.stop()
