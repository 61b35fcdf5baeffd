"""The input that makes the stored states, and the input that carries on from them.

A step is `{"ticks": rows}`, `{"packed": count}` for the release's packed message, or a request.
Prices are of 2020, so a monitor takes them for a recording whatever the date.
"""

from pathlib import Path

import numpy as np

from riskcore import make_ticks
from tests.compatibility.market import SYMBOLS, simulate

CONFIG = Path(__file__).with_name("desk.toml")

_HOUR = len(SYMBOLS)  # rows
_ROWS = simulate(days=316, per_day=24, ends="2020-01-17")
HISTORY, _LIVE = _ROWS[: 300 * 24 * _HOUR], _ROWS[300 * 24 * _HOUR :]


def as_ticks(rows):
    symbols, times, prices = zip(*rows, strict=True)
    return make_ticks(symbols, np.array([each[:-1] for each in times], "datetime64[s]"), prices)


def _hours(start, stop):
    return {"ticks": _LIVE[start * _HOUR : stop * _HOUR]}


def _fill(identifier, book, symbol, quantity, **more):
    fill = {"id": identifier, "book": book, "symbol": symbol, "quantity": quantity, "price": 100}
    return {"route": "POST /fills", "body": fill | more}


def _check(book, symbol, quantity, **more):
    order = {"trades": [{"symbol": symbol, "quantity": quantity}]}
    return {"route": f"POST /books/{book}/check", "body": order | more}


_DIVIDEND = {"type": "dividend", "date": "2020-01-15", "amount": 0.05}

# What a checkpoint holds. It ends in mid-bar, at 09:30 on 13 January.
CHECKPOINTED = [
    _hours(0, 200),
    _fill("f-1", "credit", "AAA", 150),
    {"route": "PUT /books/macro/positions", "body": {"AAA": 250, "DDD": 800}},
    _hours(200, 298),
    {"route": "POST /instruments/DDD/actions", "body": _DIVIDEND},
    _fill("f-2", "rates", "BBB", 3000),  # violates its limit
    _fill("f-3", "desk", "BBB", -100),
    _check("desk", "AAA", 600, reserve=True, id="o-1", ttl_seconds=86_400),
    _fill("f-4", "desk", "AAA", 200, reservation="o-1"),
]
# What only the log holds, since the monitor is then killed.
LOGGED = [
    _hours(298, 301),
    {"route": "PUT /books/credit/positions", "body": {"AAA": 150, "CCC": -650, "DDD": 200}},
    _fill("f-5", "desk", "AAA", 50, reservation="o-1"),
]
# Under Kafka only a fill's answer proves that its book has caught up, so one precedes each check.
CARRIED_ON = [
    _check("desk", "AAA", 10),  # counts what is left of the reservation
    _check("rates", "BBB", 10),
    _fill("f-1", "credit", "AAA", 150),  # a repeat
    _fill("f-5", "desk", "AAA", 50, reservation="o-1"),  # another
    _hours(301, 372),
    {"packed": _HOUR},
    _fill("f-6", "desk", "AAA", 350, reservation="o-1"),  # uses it up
    _check("desk", "AAA", 10),
    _fill("f-7", "rates", "BBB", -3000),
    _check("rates", "BBB", 10),
]
PACKED = _hours(372, 373)["ticks"]
