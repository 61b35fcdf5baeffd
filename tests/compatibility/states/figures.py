"""What a monitor shows of its state, and how that differs from what a release showed."""

import json
import math

import redis

from tests.compatibility.market import SYMBOLS

# The clock gives these, or they are words for people.
_UNSTABLE = ("price_age_seconds", "expires_at", "message", "cursor")
_METRICS = ("ticks_total", "fills_total", "fills_rejected_total", "refits_total", "dependency_up")
# Fits end at a tolerance, so their last digits depend on the machine's mathematical library.
_TOLERANCE = 1e-6


def figures(monitor):
    books = {book["book"]: book for book in monitor.get("/books").get("books", ())}
    events = monitor.get("/events?limit=1000")["events"]
    with redis.Redis.from_url(monitor.redis_url) as client:
        audit = [json.loads(entry[b"data"]) for _, entry in client.xrange("tailwatch:audit")]
    shown = {
        "books": books,
        "positions": {book: monitor.get(f"/books/{book}/positions").get("own") for book in books},
        "instruments": {symbol: monitor.get(f"/instruments/{symbol}") for symbol in SYMBOLS},
        "events": lasting_events(events),
        # The first release did not audit violations, whose limit events are compared above.
        "audit": [_without(e, ["timestamp"]) for e in audit if e["type"] != "violation"],
        "metrics": {
            " ".join([each.name, *each.labels.values()]): each.value
            for each in monitor.samples()
            if each.name.removeprefix("tailwatch_") in _METRICS
        },
    }
    return stable(shown)


def lasting_events(events):
    """By type and book. An `intraday_breach` depends on batches, and a limit's id on the clock."""
    kept = {}
    for event in events:
        if event["type"] != "intraday_breach":
            unstable = ["id", "timestamp"] if event["type"] == "limit" else []
            name = f"{event['type']} {event.get('book', '')}".strip()
            kept.setdefault(name, []).append(_without(event, unstable))
    return kept


def stable(value):
    if isinstance(value, dict):
        return {key: stable(each) for key, each in _without(value, _UNSTABLE).items()}
    return [stable(each) for each in value] if isinstance(value, list) else value


def differences(released, current, path=""):
    """In words. A field that only `current` has is an addition, and no difference."""
    if isinstance(released, dict) and isinstance(current, dict):
        missing = [f"{path}/{key} is gone" for key in released if key not in current]
        parts = {key: (each, current[key]) for key, each in released.items() if key in current}
    elif isinstance(released, list) and isinstance(current, list):
        if len(released) != len(current):
            return [f"{path} had {len(released)} entries, and has {len(current)}"]
        missing, parts = [], dict(enumerate(zip(released, current, strict=True)))
    else:
        return [] if _same(released, current) else [f"{path} was {released!r}, and is {current!r}"]
    return missing + [d for key, pair in parts.items() for d in differences(*pair, f"{path}/{key}")]


def _same(released, current):
    if isinstance(released, float) and isinstance(current, float):
        return math.isclose(released, current, rel_tol=_TOLERANCE, abs_tol=1e-12)
    return released == current


def _without(fields, names):
    return {key: value for key, value in fields.items() if key not in names}
