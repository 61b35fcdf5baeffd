"""A loopback server that plays a WebSocket feed, and Yahoo's charts and stream."""

import asyncio
import base64
import copy
import gzip
import json
import threading
import time
import zlib
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from aiohttp import web
from yfinance.pricing_pb2 import PricingData

from riskcore.markets.sessions import load_calendar
from riskcore.times import DAY

_CALENDARS = {"NMS": "XNYS", "LSE": "XLON", "GER": "XETR", "CCY": "FX", "JPX": "XTKS"}
_NOT_FOUND = {"code": "Not Found", "description": "No data found, symbol may be delisted"}


class FeedServer:
    """It runs on a thread. Any path that it does not know is a WebSocket."""

    def __init__(self):
        self.greeting = []  # frames for each new connection, or a function of its number
        self.status = None  # with which every request is refused
        self.received, self.requests = [], []
        self.connections = 0
        self._sockets = set()
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._runner = self._call(self._start())
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}"
        self.ws_url = "ws" + self.url.removeprefix("http")

    @property
    def listeners(self):
        return len(self._sockets)

    def send(self, *frames):
        async def send():
            for socket in list(self._sockets):
                await self._send(socket, frames)

        self._call(send())

    def drop(self):
        async def drop():
            for socket in list(self._sockets):
                await socket.close()

        self._call(drop())

    def close(self):
        self.drop()
        self._call(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(120)

    async def _start(self):
        app = web.Application()
        app.router.add_route("*", "/{path:.*}", self._handle)
        await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        return runner

    async def _send(self, socket, frames):
        for frame in frames:
            if isinstance(frame, bytes):
                await socket.send_bytes(frame)
            else:
                await socket.send_str(frame if isinstance(frame, str) else json.dumps(frame))

    async def _handle(self, request):
        self.requests.append(request)
        if self.status:
            return web.Response(status=self.status, text="Too Many Requests" * (self.status == 429))
        if request.headers.get("Upgrade", "").lower() != "websocket":
            return self.answer(request)
        await (socket := web.WebSocketResponse(compress=False)).prepare(request)
        self.connections += 1
        greeting = self.greeting(self.connections) if callable(self.greeting) else self.greeting
        try:
            await self._send(socket, greeting)
            self._sockets.add(socket)
            async for message in socket:
                self.received.append(message.data)
        finally:
            self._sockets.discard(socket)
        return socket

    def answer(self, request):
        return web.Response(status=404)


class YahooServer(FeedServer):
    """The recorded charts have under 50 bars. Unless `as_recorded`, each has its recorded terms,
    and made-up sessions that end yesterday at its recorded price."""

    def __init__(self, market_data):
        feeds = market_data / "feeds"
        self.charts = json.loads(gzip.decompress((feeds / "yahoo_chart.json.gz").read_bytes()))
        self.recorded_frame = (feeds / "yahoo_stream_frame.txt").read_text().strip()
        self.as_recorded = False
        self.empty = set()  # symbols whose history has no rows
        self.splits = {}  # by symbol: the ex-date's number, and the ratio
        self.last_day = time.time_ns() // DAY - 1
        self.add("MSFT", "AAPL", regularMarketPrice=414.77)
        self.add("GBPUSD=X", "EURUSD=X", regularMarketPrice=1.26)
        self.add("BTC-USD", "EURUSD=X", exchangeName="CCC", instrumentType="CRYPTOCURRENCY")
        self.meta("BTC-USD").update(regularMarketPrice=94_000.0, exchangeTimezoneName="UTC")
        super().__init__()

    def add(self, symbol, like, **changes):
        self.charts[symbol] = copy.deepcopy(self.charts[like])
        self.meta(symbol).update(symbol=symbol, **changes)

    def meta(self, symbol):
        return self.charts[symbol]["chart"]["result"][0]["meta"]

    def frame(self, symbol, price, age_seconds=0):
        """The recorded message, for another symbol, price and time."""
        quote = PricingData.FromString(base64.b64decode(self.recorded_frame))
        quote.id, quote.price, quote.time = symbol, price, int((time.time() - age_seconds) * 1000)
        return {"type": "pricing", "message": base64.b64encode(quote.SerializeToString()).decode()}

    @property
    def subscribed(self):
        return set(json.loads(self.received[-1])["subscribe"]) if self.received else set()

    def history_requests(self, symbol):
        mine = (each for each in self.requests if each.path.endswith(f"/{symbol}"))
        return [int(each.query["period1"]) for each in mine if "period1" in each.query]

    def closes(self, symbol):
        """The days' numbers and their closes."""
        meta, today = self.meta(symbol), time.time_ns() // DAY
        days = np.arange(today - 1600, today)
        days = days[load_calendar(_CALENDARS.get(meta["exchangeName"])).closes_of(days)[0]]
        moves = np.random.default_rng(zlib.crc32(symbol.encode())).standard_t(5, len(days)) / 100
        moves[-12:] /= 10
        path = np.exp(np.cumsum(moves) - moves.sum()) / self.splits.get(symbol, (0, 1))[1]
        return days[days <= self.last_day], meta["regularMarketPrice"] * path[days <= self.last_day]

    def answer(self, request):
        if request.path.endswith("getcrumb"):
            return web.Response(text="crumb")
        if "/chart/" not in request.path:
            return web.json_response({"quoteResponse": {"result": [], "error": None}})
        if (symbol := request.path.rpartition("/")[2]) not in self.charts:
            return web.json_response({"chart": {"result": None, "error": _NOT_FOUND}}, status=404)
        if self.as_recorded:
            return web.json_response(self.charts[symbol])
        result = {"meta": self.meta(symbol), "indicators": {"quote": [{}], "adjclose": [{}]}}
        if symbol not in self.empty or "period1" not in request.query:
            result |= self._rows(
                symbol, int(request.query.get("period1", time.time() - 30 * 86400))
            )
        return web.json_response({"chart": {"result": [result], "error": None}})

    def _rows(self, symbol, since):
        zone = ZoneInfo(self.meta(symbol)["exchangeTimezoneName"])

        def stamp(day):
            date = np.datetime64(int(day), "D").item()
            opens = datetime(date.year, date.month, date.day, 9, 30, tzinfo=zone)
            return int(min(opens.timestamp(), time.time() - 2))

        days, closes = self.closes(symbol)
        if (ex_date := self.splits.get(symbol, (0, 1))[0]) > self.last_day:  # an unfinished bar
            days, closes = np.append(days, ex_date), np.append(closes, closes[-1])
        opens = np.append(closes[0], closes[:-1])
        kept = (days + 1) * 86400 > since
        high, low = np.maximum(opens, closes) * 1.003, np.minimum(opens, closes) / 1.003
        quote = {"open": opens, "close": closes, "high": high, "low": low, "volume": 0 * days + 9}
        rows = {
            "timestamp": [*map(stamp, days[kept])],
            "indicators": {
                "quote": [{name: each[kept].tolist() for name, each in quote.items()}],
                "adjclose": [{"adjclose": (0.9 * closes[kept]).tolist()}],
            },
        }
        if symbol in self.splits:
            when, ratio = stamp(self.splits[symbol][0]), self.splits[symbol][1]
            split = {"date": when, "numerator": ratio, "denominator": 1, "splitRatio": f"{ratio}:1"}
            rows["events"] = {"splits": {str(when): split}}
        return rows
