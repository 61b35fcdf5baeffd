"""Playing a scenario to a RiskEngine, and keeping its `state()` as plain values."""

import tomllib

import msgspec
import numpy as np

from riskcore import EngineSettings, Fill, Positions, reduce_ticks
from tests.compatibility.market import SYMBOLS
from tests.compatibility.states.figures import lasting_events, stable
from tests.compatibility.states.scenario import as_ticks


def engine_settings(config):
    return msgspec.convert(tomllib.loads(config.read_text()), EngineSettings)


def play_engine(engine, settings, steps):
    """Return the decisions, the events and the figures reached. An engine reserves nothing."""
    decisions, events = [], []
    for step in steps:
        route, body = step.get("route", ""), step.get("body")
        if "ticks" in step:
            events += engine.apply(reduce_ticks(as_ticks(step["ticks"]), settings.timing))
        elif route == "POST /fills":
            events += engine.book(Fill(**body))
        elif route.endswith("/positions"):
            book = route.split("/")[2]
            events += engine.book(Positions(f"{book} {body}", book, body))
        elif route.endswith("/check"):
            trades = {each["symbol"]: each["quantity"] for each in body["trades"]}
            decisions.append(engine.check(route.split("/")[2], trades))
    shown = {
        "decisions": decisions,
        "events": lasting_events(msgspec.to_builtins(events)),
        "books": {book: engine.snapshot(book) for book in settings.books},
        "instruments": {symbol: engine.instrument(symbol) for symbol in SYMBOLS},
        "verdicts": engine.verdicts(),
    }
    return stable(msgspec.json.decode(msgspec.json.encode(shown)))


def to_plain(value):
    """Each container becomes a list that starts with its kind, so that none comes back another."""
    if isinstance(value, np.ndarray):
        return ["array", value.dtype.str, value.shape, value.tobytes()]
    if isinstance(value, dict):
        return ["dict", *([to_plain(key), to_plain(each)] for key, each in value.items())]
    if isinstance(value, list | tuple):
        return ["list" if isinstance(value, list) else "tuple", *map(to_plain, value)]
    return value


def from_plain(value):
    match value:
        case ["array", dtype, shape, content]:
            return np.frombuffer(content, dtype).reshape(shape).copy()
        case ["dict", *pairs]:
            return {from_plain(key): from_plain(each) for key, each in pairs}
        case ["list", *items]:
            return [from_plain(each) for each in items]
        case ["tuple", *items]:
            return tuple(from_plain(each) for each in items)
    return value
