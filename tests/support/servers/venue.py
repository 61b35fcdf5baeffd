"""Exchanges on the loopback interface, for the real ccxt. Each plays what `data/feeds` has of it.

No candles were recorded, nor any account but Bybit's, so those are made up in the forms that ccxt
documents. Times are in milliseconds.
"""

import asyncio
import gzip
import hmac
import json
import random
import threading
import time
from collections import defaultdict
from contextlib import suppress
from decimal import Decimal
from itertools import count

from aiohttp import WSMsgType, web

KEY, SECRET, PASSWORD = "key-7fd1c09a", "secret-52be/77+e1", "password-0c44"
HOUR, DAY = 3_600_000, 86_400_000


def now():
    return int(time.time() * 1000)


def close_at(when, price, step):
    """The same whenever it is asked for."""
    return round(price * (1 + random.Random(when).gauss(0, 0.02 * (step / DAY) ** 0.5)), 6)


class Venue:
    """Serves on a thread of its own within `with`, and fails there if it was asked to trade."""

    id = ""

    def __init__(self, market_data):
        self.feeds = market_data / "feeds"
        self.requests = []  # paths, with their queries
        self.trades = defaultdict(list)  # by topic: what a subscriber is sent at once
        self.executions = []
        self.positions = defaultdict(Decimal)  # signed, by symbol and leg
        self.page = 100  # of candles, executions or positions, at most
        self.listed = 0  # there are no earlier candles
        self.refusal = None  # a status and headers, for every request
        self.silent = False
        self._forbidden = []
        self._sockets = {}  # each one's transport and topics
        self._ids = count(1)

    @property
    def environment(self):
        secrets = {"API_KEY": KEY, "SECRET": SECRET, "PASSWORD": PASSWORD}
        return {f"{self.id.upper()}_{name}": value for name, value in secrets.items()}

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._run(self._start())
        return self

    def __exit__(self, *_):
        self.drop()
        self._run(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        assert not self._forbidden, f"not a request to read: {self._forbidden}"

    def subscribed(self, topic):
        return any(topic in topics for _, topics in list(self._sockets.values()))

    def send(self, topic, *frames):
        """In one burst."""

        async def send():
            for socket, (_, topics) in list(self._sockets.items()):
                if topic in topics:
                    await self._send(socket, frames)

        self._run(send())

    def drop(self):
        async def drop():
            for transport, _ in self._sockets.values():
                transport.close()
            self._sockets.clear()

        self._run(drop())

    def execute(self, *executions, stream=True):
        """They join the account's history, and move its positions."""

        async def book():
            self.executions += executions
            for execution in executions:
                for place, quantity in self.effects(execution):
                    self.positions[place] += quantity

        self._run(book())
        if stream:
            self.send("account", *map(self.streamed, executions))

    def candles(self, price, step, start, end):
        first = -(-max(start, self.listed) // step) * step
        for when in range(first, min(end, now()) + 1, step):
            close = close_at(when, price, step)
            yield [when, *map(str, (close, close * 1.001, close * 0.999, close, 1, 1, 1, 1))]

    def recorded(self, name):
        with gzip.open(self.feeds / f"{name}.gz") as file:
            if name.endswith("jsonl"):
                return [json.loads(json.loads(line)["frame"]) for line in file]
            return json.load(file)

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(30)

    async def _start(self):
        application = web.Application()
        application.router.add_route("*", "/{path:.*}", self._serve)
        self._runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.05)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}"

    async def _stop(self):
        await self._runner.cleanup()
        unanswered = asyncio.all_tasks() - {asyncio.current_task()}
        for task in unanswered:
            task.cancel()
        await asyncio.gather(*unanswered, return_exceptions=True)

    async def _serve(self, request):
        self.requests.append(request.path_qs)
        if request.method != "GET" and request.path != "/fapi/v1/listenKey":
            self._forbidden.append(f"{request.method} {request.path}")
            return web.Response(status=405)
        if self.refusal:
            return web.Response(status=self.refusal[0], headers=self.refusal[1], text="refused")
        if request.headers.get("Upgrade") == "websocket":
            return await self._converse(request)
        if self.silent:
            await asyncio.Event().wait()
        answer = self.answer(request, request.query)
        return web.Response(status=404) if answer is None else web.json_response(answer)

    async def _converse(self, request):
        socket, topics = web.WebSocketResponse(compress=False), set()
        try:
            await socket.prepare(request)
        except ConnectionError:  # the client has left already
            return web.Response()
        if "listenKey" in request.query:
            topics.add("account")
        self._sockets[socket] = request.transport, topics
        try:
            async for frame in socket:
                if frame.type is WSMsgType.TEXT and not self.silent:
                    said = {"op": "ping"} if frame.data == "ping" else json.loads(frame.data)
                    verb = said.get("op") or said.get("method")
                    if verb not in ("ping", "login", "auth", "subscribe", "SUBSCRIBE"):
                        self._forbidden.append(frame.data)
                        continue
                    reply, wanted = self.reply(verb, said)
                    played = (trade for topic in wanted for trade in self.trades[topic])
                    await self._send(socket, [reply, *played])
                    topics.update(wanted)
        finally:
            self._sockets.pop(socket, None)
        return socket

    async def _send(self, socket, frames):
        with suppress(ConnectionError):
            for frame in frames:
                await socket.send_str(frame if isinstance(frame, str) else json.dumps(frame))


class Okx(Venue):
    """The recording is moved to end at the first subscription, and the expiries move with it."""

    id = "okx"

    def __init__(self, market_data):
        super().__init__(market_data)
        frames = [
            frame
            for frame in self.recorded("okx_ws.jsonl")
            if "data" in frame and frame["arg"]["channel"] == "trades"
        ]
        for frame in frames:
            self.trades[frame["arg"]["instId"]].append(frame)
        self._unmoved = [row for frame in frames for row in frame["data"]]
        self._end = max(int(row["ts"]) for row in self._unmoved)
        self.last = {row["instId"]: float(row["px"]) for row in self._unmoved}
        self.markets = {
            market["instId"]: market
            for answer in self.recorded("okx_rest.json").values()
            for market in answer["data"]
        }
        for market in self.markets.values():
            if market["expTime"]:
                market["expTime"] = str(int(market["expTime"]) + (now() - self._end) // DAY * DAY)

    def execution(self, symbol, quantity, price=30_000, fee=0, **fields):
        """`fee` is in the base coin."""
        number = str(next(self._ids))
        return {
            "instType": self.markets[symbol]["instType"],
            "instId": symbol,
            "tradeId": number,
            "billId": number,
            "ordId": number,
            "side": "buy" if quantity > 0 else "sell",
            "fillSz": str(abs(quantity)),
            "fillPx": str(price),
            "fee": str(-fee),
            "feeCcy": symbol.split("-")[0],
            "ts": str(now()),
        } | fields

    def effects(self, row):
        if row["instType"] != "SPOT":
            sign = 1 if row["side"] == "buy" else -1
            yield (row["instId"], "net"), sign * Decimal(row["fillSz"])

    def streamed(self, row):
        forced = row["tradeId"].startswith("-")
        order = row | {
            "category": "full_liquidation" if forced else "normal",
            "tradeId": "0" if forced else row["tradeId"],
            "fillTime": row["ts"],
            "fillFee": row["fee"],
            "fillFeeCcy": row["feeCcy"],
        }
        return {"arg": {"channel": "orders", "instType": "ANY"}, "data": [order]}

    def reply(self, verb, said):
        if verb != "subscribe":
            return "pong" if verb == "ping" else {"event": "login", "code": "0"}, []
        shift = now() - self._end
        while self._unmoved:
            row = self._unmoved.pop()
            row["ts"] = str(int(row["ts"]) + shift)
        topics = [arg.get("instId", "account") for arg in said["args"]]
        return {"event": "subscribe", "arg": said["args"][0]}, topics

    def answer(self, request, query):
        match request.path.removeprefix("/api/v5/"):
            case "public/instruments":
                rows = [m for m in self.markets.values() if m["instType"] == query["instType"]]
            case "market/candles" | "market/history-candles":
                bar = query["bar"].removesuffix("utc")
                step = int(bar[:-1]) * {"m": 60_000, "H": HOUR, "D": DAY}[bar[-1]]
                span = int(query["before"]) + 1, int(query["after"]) - 1
                rows = list(self.candles(self.last.get(query["instId"], 1.0), step, *span))
                rows = rows[::-1][: min(int(query["limit"]), self.page)]
            case "trade/fills-history":
                rows = [
                    row
                    for row in reversed(self.executions)
                    if row["instType"] == query["instType"]
                    and int(query["begin"]) <= int(row["ts"]) <= int(query.get("end", 2**62))
                    and int(row["billId"]) < int(query.get("after", 2**62))
                ][: self.page]
            case "account/balance":
                rows = [{"details": []}]
            case "account/positions":
                rows = [
                    {"instId": symbol, "posSide": leg, "mgnMode": "cross", "notionalUsd": "1"}
                    | {"pos": str(size if leg == "net" else abs(size)), "markPx": "1"}
                    | {"imr": "1", "upl": "0", "mmr": "1", "uplRatio": "0", "lever": "1"}
                    for (symbol, leg), size in self.positions.items()
                ]
            case _:
                return None
        return {"code": "0", "data": rows}


class Binance(Venue):
    """USD-M. It wants a symbol for an account's trades, and gives the oldest page of them."""

    id = "binanceusdm"

    def __init__(self, market_data):
        super().__init__(market_data)
        self.newest_first = False  # as other exchanges do
        self._markets = self.recorded("binanceusdm_rest.json")["/fapi/v1/exchangeInfo"]
        for frame in self.recorded("binanceusdm_ws.jsonl"):
            if frame["stream"].endswith("@aggTrade"):
                self.trades[frame["data"]["s"]].append(frame["data"])

    def execution(self, symbol, quantity, price=30_000, **fields):
        number = next(self._ids)
        return {
            "symbol": symbol,
            "id": number,
            "orderId": number,
            "side": "BUY" if quantity > 0 else "SELL",
            "qty": str(abs(quantity)),
            "price": str(price),
            "time": now(),
        } | fields

    def effects(self, row):
        yield (row["symbol"], "BOTH"), Decimal(row["qty"]) * (1 if row["side"] == "BUY" else -1)

    def streamed(self, row):
        order = {"s": row["symbol"], "S": row["side"], "x": "TRADE", "X": "FILLED", "o": "MARKET"}
        order |= {"i": row["orderId"], "t": row["id"], "l": row["qty"], "L": row["price"]}
        return {"e": "ORDER_TRADE_UPDATE", "o": order | {"T": row["time"], "ps": "BOTH"}}

    def reply(self, verb, said):
        topics = [stream.split("@")[0].upper() for stream in said["params"]]
        return {"result": None, "id": said["id"]}, topics

    def answer(self, request, query):
        match request.path.rsplit("/", 1)[1]:
            case "exchangeInfo":
                return self._markets
            case "listenKey":
                return {"listenKey": "listening"}
            case "leverageBracket":
                return []
            case "account":
                return {"assets": []}
            case "positionRisk":
                return [
                    {"symbol": symbol, "positionSide": leg, "positionAmt": str(size)}
                    | {"notional": str(size), "entryPrice": "1", "isolatedMargin": "0"}
                    for (symbol, leg), size in self.positions.items()
                ]
            case "userTrades":
                start = int(query["startTime"])
                end = int(query.get("endTime", now()))
                if end - start > 7 * DAY:
                    return {"code": -4165, "msg": "Maximum time interval is 7 days"}
                rows = [r for r in self.executions if r["symbol"] == query["symbol"]]
                rows = [row for row in rows if start <= row["time"] <= end]
                rows.sort(key=lambda row: (row["time"], row["id"]), reverse=self.newest_first)
                return rows[: self.page]


class Bybit(Venue):
    """It checks signatures, answers for one category, and gives the newest page first."""

    id = "bybit"

    def __init__(self, market_data):
        super().__init__(market_data)
        self.fixtures = fixtures = self.recorded("bybit_account.json")
        self.markets = {
            category: fixtures[f"http_get_instruments_{category}"]["result"]["list"]
            for category in ("linear", "inverse")
        }
        self.markets["spot"] = list(self.markets["linear"])  # it has the same names
        self.balances = {}
        self.secret = SECRET

    def execution(self, symbol, quantity, price=50_000, category="linear", **fields):
        row = self.fixtures["ws_account_execution"]["data"][0] | {
            "category": category,
            "symbol": symbol,
            "execId": f"execution-{next(self._ids)}",
            "side": "Buy" if quantity > 0 else "Sell",
            "execQty": str(abs(quantity)),
            "execPrice": str(price),
            "execTime": str(now()),
        }
        return row | fields

    def effects(self, row):
        if row["execType"] != "Funding" and row["category"] != "spot":
            with suppress(ArithmeticError):
                sign = 1 if row["side"] == "Buy" else -1
                yield (row["symbol"], 0), sign * Decimal(row["execQty"])

    def streamed(self, row):
        return self.fixtures["ws_account_execution"] | {"data": [row]}

    def trade(self, symbol, price):
        row = {"T": now(), "s": symbol, "S": "Buy", "v": "1", "p": str(price), "i": next(self._ids)}
        return {"topic": f"publicTrade.{symbol}", "data": [row]}

    def reply(self, verb, said):
        if verb == "auth":
            key, expires, signature = said["args"]
            known = self._signed(key, f"GET/realtime{expires}", signature)
            return {"op": verb, "success": known}, []
        topics = [t.removeprefix("publicTrade.") for t in said.get("args", ())]
        topics = ["account" if topic == "execution" else topic for topic in topics]
        return {"op": "pong" if verb == "ping" else verb, "success": True}, topics

    def answer(self, request, query):
        if not request.path.startswith("/v5/market/"):
            names = "TIMESTAMP", "API-KEY", "RECV-WINDOW", "SIGN"
            when, key, window, signature = (request.headers[f"X-BAPI-{name}"] for name in names)
            text = when + key + window + request.rel_url.raw_query_string
            if not self._signed(key, text, signature):
                # Bybit does repeat the key.
                return {"retCode": 10004, "retMsg": f"error sign! origin_string[{text}]"}
        category = query.get("category")
        match request.path.removeprefix("/v5/"):
            case "market/instruments-info":
                result = {"list": [] if "status" in query else self.markets.get(category, [])}
            case "market/tickers":
                result = {"list": [{"symbol": query["symbol"], "lastPrice": "3000"}]}
            case "market/kline":
                step = DAY if query["interval"] == "D" else int(query["interval"]) * 60_000
                start, limit = int(query["start"]), min(int(query["limit"]), self.page)
                start = max(start, self.listed)
                rows = self.candles(50_000, step, start, start + limit * step - 1)
                result = {"list": list(rows)[::-1]}
            case "user/query-api" | "account/info":
                result = {"unified": 0, "uta": 1}
            case "execution/list":
                start = int(query["startTime"])
                if (end := int(query.get("endTime", start + 7 * DAY))) > start + 7 * DAY:
                    return {"retCode": 10001, "retMsg": "the range cannot exceed 7 days"}
                rows = [
                    {name: value for name, value in row.items() if name != "category"}
                    for row in reversed(self.executions)
                    if row["category"] == category
                    and query.get("execType", row["execType"]) == row["execType"]
                    and start <= int(row["execTime"] or start) <= end
                ]
                result = self._paged(rows, query, "execId")
            case "position/list":
                like = self.fixtures["http_get_positions"]["result"]["list"][0]
                names = {
                    market["symbol"]
                    for market in self.markets[category]
                    if query.get("settleCoin", market["settleCoin"]) == market["settleCoin"]
                }
                rows = [
                    like
                    | {"symbol": symbol, "positionIdx": leg, "seq": f"{symbol}{leg}"}
                    | {"side": "Buy" if size > 0 else "Sell", "size": str(abs(size))}
                    for (symbol, leg), size in self.positions.items()
                    if size and symbol in names
                ]
                result = self._paged(rows, query, "seq")
            case "account/wallet-balance":
                wallet = self.fixtures["http_get_wallet_balance"]["result"]["list"][0]
                coins = [
                    coin | {"walletBalance": str(self.balances.get(coin["coin"], 0))}
                    for coin in wallet["coin"]
                ]
                result = {"list": [wallet | {"coin": coins}]}
            case _:
                return None
        return {"retCode": 0, "result": {"category": category, "nextPageCursor": ""} | result}

    def _paged(self, rows, query, key):
        if "cursor" in query:
            rows = rows[[row[key] for row in rows].index(query["cursor"]) + 1 :]
        size = min(int(query["limit"]), self.page)
        cursor = rows[size - 1][key] if len(rows) > size else ""
        return {"list": rows[:size], "nextPageCursor": cursor}

    def _signed(self, key, text, signature):
        expected = hmac.new(self.secret.encode(), text.encode(), "sha256").hexdigest()
        return key == KEY and signature == expected
