"""A small desk with limits, and the calls that an order gateway makes to it."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import redis

from riskcore.times import DAY
from tests.support.markets import ticks_of
from tests.support.monitor_process import eventually, write_prices

# Every price is 100. OLD has only a history, NEW only a price, and SILENT neither.
_DESK = """
history = ["history.csv"]
model = { window = 250, min_bars = 100 }
feed = { stale_after = "1h" }
instruments.NEW.multiplier = 1
instruments.SILENT.multiplier = 1
instruments.TWIN.proxy = "A"

[instruments.GONE]
option = "put"
underlying = "A"
strike = 100
expiry = 2020-01-17
implied_volatility = 0.2

[books]
firm.limits.size = { measure = "gross", max = 100_000 }
left.parent = "firm"
right.parent = "firm"
risky = { positions = { A = 100 }, limits.var = { measure = "var", max = 2000 } }
small = { positions = { A = 10 }, limits.size = { measure = "gross", max = 10_000 } }
watched = { positions = { A = 10 }, limits.size = { measure = "gross", max = 10_000 } }
free.positions = { A = 1 }
loaded.positions = { A = 1 }
"fx/spot desk".positions = { B = 1 }
"""


def write_desk(directory):
    returns = 0.01 * np.random.default_rng(0).standard_normal((3, 260))
    prices, first = np.cumprod(1 + returns, axis=1), time.time_ns() // DAY - 262
    rows = [
        (symbol, (first + day) * DAY, float(100 * path[day] / path[-1]))
        for day in range(260)
        for symbol, path in zip(("A", "B", "OLD"), prices, strict=True)
    ]
    write_prices(directory / "history.csv", ticks_of(*rows))
    (directory / "desk.toml").write_text(_DESK)
    return directory / "desk.toml"


def open_market(monitor):
    now = time.time_ns()
    ticks = [{"symbol": s, "timestamp": now, "price": 100} for s in ("A", "B", "NEW", "TWIN")]
    assert monitor.ready().request("/ticks", ticks)[0] == 202
    for book in ("risky", "small", "watched", "left"):
        eventually(lambda book=book: check(monitor, book, "A", 1)["decision"] == "allow")
    return monitor


def check(monitor, book, symbol, quantity, **options):
    order = {"trades": [{"symbol": symbol, "quantity": quantity}], **options}
    status, decision = monitor.request(f"/books/{book}/check", order)
    assert status == 200, decision
    return decision


def reserve_at_once(calls):
    """The reservations made for each (monitor, book, symbol, quantity), or None if denied."""
    with ThreadPoolExecutor(len(calls)) as threads:
        decisions = list(threads.map(lambda call: check(*call, reserve=True), calls))
    assert {each["reason"] for each in decisions} == {"within_limits", "limit_exceeded"}
    return [each["reservation"] for each in decisions]


def fill(identifier, book, symbol, quantity, **fields):
    sent = {"id": identifier, "book": book, "symbol": symbol, "quantity": quantity, "price": 100}
    return sent | fields


def held(monitor, book):
    return monitor.get(f"/books/{book}/positions").get("own", {})


def entries(monitor, stream):
    with redis.Redis.from_url(monitor.redis_url) as client:
        return [json.loads(fields[b"data"]) for _, fields in client.xrange(stream)]


def xadd(monitor, stream, message):
    with redis.Redis.from_url(monitor.redis_url) as client:
        client.xadd(stream, {"data": json.dumps(message)})
