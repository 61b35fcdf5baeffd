"""A stand-in for a running monitor, behind the real HTTP server."""

from contextlib import asynccontextmanager

import msgspec

from monitor.web import listen, serve
from monitor.web.access import Tokens
from riskcore.results import BookSnapshot, RiskFigure, TailShape
from riskcore.times import MINUTE


def figure(**changes):
    fields = {"horizon": "1m", "method": "evt", "confidence": 0.99, "var": 151.2, "cvar": 203.9}
    fields |= {"frozen_var": 150.0, "observations": 912, "breaches": 10, "zone": "amber"}
    return RiskFigure(**fields | changes)


def book(name="equities", **changes):
    fields = {"as_of": "2013-10-09T19:59:59.900Z", "status": "ok", "reason": None, "limits": []}
    fields |= {"currency": "USD", "value": 75295.0, "pnl_today": -412.5, "price_age_seconds": 0.5}
    fields |= {"risk": [figure()], "tails": [TailShape("1m", "evt", 0.2)]}
    return BookSnapshot(book=name, **fields | changes)


class FakeService:
    max_clock_skew = MINUTE
    signed_symbols = frozenset()
    simulated = False

    def __init__(self):
        self.snapshots = [book()]
        self.missing = []  # names of books with no figures
        self.submitted = []
        self.failures = []  # raised one for each call, until none is left
        self.problems = []
        self.source_statuses = []

    async def submit_ticks(self, message):
        self._fail()
        self.submitted.append(message)

    async def finish_ticks(self):
        self.submitted.append("end")

    def symbols_past_the_limit(self, symbols):
        return set()

    async def books(self):
        self._fail()
        return [msgspec.json.encode(each) for each in self.snapshots]

    async def current_books(self):
        found = {each.book: msgspec.json.encode(each) for each in self.snapshots}
        return found | dict.fromkeys(self.missing)

    async def book(self, name):
        return next((msgspec.json.encode(b) for b in self.snapshots if b.book == name), None)

    async def instrument(self, symbol):
        return msgspec.json.encode({"symbol": symbol})

    async def events(self, limit, book, after):
        return [msgspec.json.encode([limit, book, after])]

    async def metrics(self):
        return b"tailwatch_ready 1\n"

    def sources(self):
        return self.source_statuses

    def health(self):
        return []

    def readiness(self):
        return self.problems

    def _fail(self):
        if self.failures:
            raise self.failures.pop(0)


@asynccontextmanager
async def serving(service, token=None, port=0, read_token=None):
    listening = listen("127.0.0.1", port)
    async with serve(service, listening, Tokens(token, read_token)):
        yield f"http://127.0.0.1:{listening.getsockname()[1]}"
