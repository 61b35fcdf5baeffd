import asyncio
import io
import json
import os
import socket
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from agents.errors import BackloggedError, UnavailableError
from agents.messages.bounds import LARGEST_MESSAGE
from agents.messages.ticks import decode_ticks
from monitor.clients import monitor_client, watching
from monitor.commands.feed import feed as feed_command
from monitor.commands.status import status
from monitor.errors import InputError, RunError
from monitor.files.options import FileOptions
from riskcore.times import DAY
from tests.support.fake_service import serving

TICK = b'{"symbol": "SPY", "timestamp": 1381152600, "price": 167.41}'
STDIN = [Path("-")]
feed = partial(feed_command.__wrapped__, options=FileOptions())


@pytest.fixture
def prices(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("timestamp,symbol,price\n2013-10-07,A,1\n2013-10-08,A,2\n2013-10-09,A,3\n")
    return [path]


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110  (there is no event to wait on)
            await asyncio.sleep(0.01)


async def test_a_file_arrives_once_after_a_backlog_and_an_outage(service, url, prices, capsys):
    service.failures = [BackloggedError(), UnavailableError()]
    await asyncio.to_thread(feed, prices, url)
    [(ticks, _)] = decode_ticks(service.submitted, [time.time_ns()], 0).runs
    assert (ticks.prices.tolist(), ticks.span) == ([1, 2, 3], DAY)
    assert capsys.readouterr().out == "3 accepted, 0 rejected\n"


async def test_a_long_outage_ends_the_feed_with_its_cause(service, url, prices, monkeypatch):
    monkeypatch.setattr(monitor_client, "_LONGEST_OUTAGE", 0.1)
    service.failures = [UnavailableError("Redis is down")] * 100
    with pytest.raises(RunError, match="503: Redis is down"):
        await asyncio.to_thread(feed, prices, url)


async def test_bad_lines_are_reported_and_spoil_no_others(url, monkeypatch, capsys):
    halves = TICK.split(b",", 1)
    lines = [
        TICK + b"\r",
        b"",
        *halves,
        b"[%s,%s]" % (TICK, TICK),
        b"x" * LARGEST_MESSAGE * 2,
        TICK,
    ]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"\n".join(lines))))
    await asyncio.to_thread(feed, STDIN, url)
    printed = capsys.readouterr()
    assert printed.out == "4 accepted, 3 rejected (bad_json 2, too_large 1)\n"
    assert "bad_json: not JSON" in printed.err


async def test_a_line_is_forwarded_before_the_input_ends(service, url, monkeypatch):
    reader, writer = os.pipe()
    with os.fdopen(reader) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        feeding = asyncio.create_task(asyncio.to_thread(feed, STDIN, url))
        os.write(writer, TICK + b"\n")
        try:
            await until(lambda: service.submitted)
        finally:
            os.close(writer)
            await feeding
    assert service.submitted == [b"[%s]" % TICK]


async def test_a_feed_with_no_valid_tick_is_an_error(url, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"a,b\n")))
    with pytest.raises(InputError, match="every tick"):
        await asyncio.to_thread(feed, STDIN, url)


async def test_status_prints_a_table_or_json(url, capsys):
    await asyncio.to_thread(status, url=url)
    assert "151.20" in capsys.readouterr().out
    await asyncio.to_thread(status, as_json=True, url=url.removeprefix("http://"))
    assert json.loads(capsys.readouterr().out)["books"][0]["risk"][0]["var"] == 151.2


async def test_the_token_comes_from_the_environment(service, monkeypatch, capsys):
    async with serving(service, "secret") as url:
        monkeypatch.delenv("TAILWATCH_TOKEN", raising=False)
        with pytest.raises(RunError, match="set TAILWATCH_TOKEN"):
            await asyncio.to_thread(status, url=url)
        monkeypatch.setenv("TAILWATCH_TOKEN", "secret")
        await asyncio.to_thread(status, url=url)
    assert "equities" in capsys.readouterr().out


def test_an_absent_monitor_or_a_bad_url_is_named():
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="nothing is listening"):
            status(url=f"http://127.0.0.1:{unlistening.getsockname()[1]}")
    for url in ("ftp://127.0.0.1", "http://", "http://127.0.0.1:port"):
        with pytest.raises(InputError, match="--url"):
            status(url=url)


@pytest.mark.parametrize(("as_json", "gone"), [(False, "No figures"), (True, "unavailable")])
async def test_watching_says_when_the_monitor_is_gone(service, as_json, gone, monkeypatch, capsys):
    monkeypatch.setattr(watching, "_REFRESH_SECONDS", 0.01)
    async with serving(service) as url:
        watch = asyncio.create_task(watching.watch_books(url, as_json))
        await until(lambda: "151.2" in capsys.readouterr().out)
    await until(lambda: gone in capsys.readouterr().out)
    await asyncio.sleep(0.05)
    assert "151.2" not in capsys.readouterr().out
    async with serving(service, port=int(url.rpartition(":")[2])):
        await until(lambda: "151.2" in capsys.readouterr().out)
        watch.cancel()
        await asyncio.wait([watch])
