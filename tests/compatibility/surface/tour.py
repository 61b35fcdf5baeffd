"""Taking a monitor through all that it takes in and gives out, and noting the facts."""

import json
import shutil
import time
from contextlib import contextmanager
from pathlib import Path

import redis

from tests.compatibility.market import SYMBOLS, as_messages, simulate, write_history
from tests.compatibility.process import Monitor, wait_for
from tests.compatibility.surface.outputs import metric_facts, redis_facts, shape_facts
from tests.compatibility.surface.routes import route_facts

SUBJECTS = ("route", "answer", "message", "redis", "metric", "variable")

_TOKEN, _READ_TOKEN = "the-token", "the-read-token"
_TICK = {"symbol": "EEE", "timestamp": "2020-03-01T00:00:00Z", "price": 10}
_FILL = {"id": "f", "book": "desk", "symbol": "AAA", "quantity": 1, "price": 100}
_ORDER = {"trades": [{"symbol": "AAA", "quantity": 1}]}
_TICKS = {
    "price": _TICK,
    "array": [_TICK],
    "quote": {**_TICK, "price": None, "bid": 9.9, "ask": 10.1},
    "number-as-text": {**_TICK, "price": "10"},
    "other-field": {**_TICK, "venue": "X"},
    "date": {**_TICK, "timestamp": "2020-03-01"},
    "offset": {**_TICK, "timestamp": "2020-02-29T20:00:00.00-04:00"},
    "compact-time": {**_TICK, "timestamp": "20200301T000000Z"},
    **{f"epoch-e{n}": {**_TICK, "timestamp": 1583020800 * 10**n} for n in (0, 3, 6, 9)},
    "not-json": b"{",
    "no-price": {**_TICK, "price": None},
    "empty-symbol": {**_TICK, "symbol": ""},
    "negative-price": {**_TICK, "price": -1},
    "crossed": {**_TICK, "price": None, "bid": 11, "ask": 9},
    "no-time": {**_TICK, "timestamp": "never"},
    "future": {**_TICK, "timestamp": "2250-01-01"},
}
_FILLS = {
    "plain": _FILL,
    "repeat": _FILL,
    "array": [{**_FILL, "id": "g"}],
    "number-as-text": {**_FILL, "id": "h", "quantity": "1"},
    "side": {**_FILL, "id": "i", "side": "buy", "venue": "X"},
    "reservation": {**_FILL, "id": "j", "reservation": "filled"},
    "no-quantity": {**_FILL, "id": "k", "quantity": 0},
    "unknown-book": {**_FILL, "id": "l", "book": "none"},
    "expired": {**_FILL, "id": "m", "book": "options", "symbol": "PUT"},
}
_CHECK = "POST /books/desk/check"
_REQUESTS = {
    "check brief": (_CHECK, {**_ORDER, "reserve": True, "id": "brief", "ttl_seconds": 0.001}),
    "check filled": (_CHECK, {**_ORDER, "reserve": True, "id": "filled"}),
    "check cancelled": (_CHECK, {**_ORDER, "reserve": True, "id": "cancelled"}),
    "check too-much": (_CHECK, {"trades": [{"symbol": "AAA", "quantity": 1e6}]}),
    "check unknown-symbol": (_CHECK, {"trades": [{"symbol": "ZZZ", "quantity": 1}]}),
    "check unknown-book": ("POST /books/none/check", _ORDER),
    "check unreadable": (_CHECK, b"{"),
    "cancel held": ("DELETE /books/desk/reservations/cancelled", None),
    "cancel unknown": ("DELETE /books/desk/reservations/none", None),
    **{f"fill {name}": ("POST /fills", body) for name, body in _FILLS.items()},
    **{f"tick {name}": ("POST /ticks", body) for name, body in _TICKS.items()},
    "error book": ("GET /books/none", None),
    "error instrument": ("GET /instruments/none", None),
    "error route": ("GET /none", None),
    "error method": ("PUT /books", None),
    "error query": ("GET /events?limit=0", None),
    "error body": ("POST /instruments/AAA/actions", {}),
    "error positions": ("PUT /books/desk/positions", {"AAA": "many"}),
}


@contextmanager
def toured(directory):
    """Gives a function that returns the facts so far; some take a moment to be published."""
    rows = simulate(days=350, per_day=1, ends="2020-02-20")
    history, live = rows[: 300 * len(SYMBOLS)], rows[300 * len(SYMBOLS) :]
    write_history(directory / "history.csv", history)
    config = shutil.copy(Path(__file__).with_suffix(".toml"), directory)
    tokens = {"TAILWATCH_TOKEN": _TOKEN, "TAILWATCH_READ_TOKEN": _READ_TOKEN}
    with (
        Monitor(directory, config, variables=tokens) as monitor,
        redis.Redis.from_url(monitor.redis_url) as client,
    ):
        facts = route_facts(monitor.get("/openapi.json")) | _token_facts(monitor)
        _send_prices(monitor, live)
        for name, (route, body) in _REQUESTS.items():
            facts[f"answer {name}"] = _outcome(*monitor.request(route, body))
        facts |= _log_facts(monitor, client) | _channel_facts(client) | _stream_facts(monitor)
        yield lambda: facts | redis_facts(client) | metric_facts(monitor.get("/metrics"))


def _send_prices(monitor, rows):
    """With a jump from the history, a split of each kind, a dividend and a crash."""
    wait_for(lambda: all(monitor.request(f"GET /instruments/{s}")[0] == 200 for s in SYMBOLS))
    for kind, date, amount in (("split", "2020-01-20", 2), ("dividend", "2020-01-25", 0.1)):
        action = {"type": kind, "date": date, "amount": amount}
        monitor.request("POST /instruments/BBB/actions", action)
    jumps = {
        "AAA": ("2020-02-10", 0.9),
        "BBB": ("2020-01-20", 0.5),
        "CCC": ("2020-01-15", 0.5),
        "DDD": ("2019", 1.8),
    }
    rows = [[s, at, price * (jumps[s][1] if at >= jumps[s][0] else 1)] for s, at, price in rows]
    monitor.request("POST /ticks", as_messages(rows))
    wait_for(lambda: monitor.metric("tailwatch_ticks_total") == len(rows))


def _outcome(status, body):
    if status == 202 and body.get("applied") is False:  # a fill, on a busy machine
        status = 200
    codes = {key: body[key] for key in ("error", "decision", "reason") if key in body}
    return {"status": status, **codes, **dict.fromkeys(body.get("reasons", ()), "counted")}


def _token_facts(monitor):
    def status(route, token):
        return _outcome(*monitor.request(route, token=token))

    return {
        "variable TAILWATCH_TOKEN given": status("GET /events", _TOKEN),
        "variable TAILWATCH_TOKEN wrong": status("GET /events", "wrong"),
        "variable TAILWATCH_READ_TOKEN reads": status("GET /events", _READ_TOKEN),
        "variable TAILWATCH_READ_TOKEN writes": status("POST /ticks/end", _READ_TOKEN),
    }


def _log_facts(monitor, client):
    """Whether what a producer adds to the two input streams is applied."""
    client.xadd("tailwatch:ticks", {"data": json.dumps({**_TICK, "symbol": "FFF"})})
    client.xadd("tailwatch:fills", {"data": json.dumps({**_FILL, "id": "x", "quantity": 1000})})
    wait_for(lambda: monitor.request("GET /instruments/FFF")[0] == 200)
    wait_for(lambda: monitor.get("/books/desk/positions")["own"]["AAA"] > 1000)
    return {f"redis tailwatch:{name} data": {"is": "applied"} for name in ("ticks", "fills")}


def _channel_facts(client):
    books, deadline = {}, time.monotonic() + 10
    with client.pubsub(ignore_subscribe_messages=True) as channel:
        channel.subscribe("tailwatch:updates")
        while "desk" not in books and time.monotonic() < deadline:
            if message := channel.get_message(timeout=1):
                books[json.loads(message["data"]).get("book")] = json.loads(message["data"])
    if "desk" not in books:
        return {}
    fields = {f"redis tailwatch:updates json {name}": {} for name in books["desk"]}
    return {"redis tailwatch:updates": {"kind": "channel"}, **fields}


def _stream_facts(monitor):
    """The outermost fields of each kind of server-sent event. Within are snapshots and events."""
    facts = {}
    with monitor.open("GET /stream") as response:
        for number in range(20):
            kind, data, _ = (response.readline().decode().partition(": ")[2] for _ in range(3))
            outer = {k: [] if isinstance(v, list) else v for k, v in json.loads(data).items()}
            facts |= shape_facts(f"message stream {kind.strip()}", [outer])
            if kind.strip() == "events":
                break
            monitor.request("POST /fills", {**_FILL, "id": f"s{number}", "book": "none"})
    return facts
