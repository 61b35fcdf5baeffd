"""How to ask an exchange about an account, where ccxt's unified methods are not enough."""

from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from monitor.sources.vendors.exchange.connection import Connection, Market, Trade

Position = dict[str, Any]


class Category(NamedTuple):
    """Markets for which an exchange answers together."""

    type: str
    sub_type: str | None = None


class Dialect:
    """Any exchange. Its stream only says when to fetch, since a streamed fill may have another
    id than its fetched copy, and would then count twice.
    """

    one_stream = False  # has the fills of every symbol

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.client = client = connection.client
        # Binance's stream would fetch these in a task that nobody awaits.
        self.set_options("watchPositions", fetchPositionsSnapshot=False)
        parse = client.parse_trades

        def parse_each(trades: Any, market: Any = None, *_: Any, **__: Any) -> list[Trade]:
            """ccxt fails a whole page for one bad trade, and hides one that has no time."""
            parsed = []
            for trade in client.to_array(trades):
                try:
                    parsed += parse([trade], market)
                except Exception:
                    parsed.append({"info": trade})
            return parsed

        client.parse_trades = parse_each

    def category(self, market: Market) -> Category:
        if not market["contract"]:
            return Category("spot")
        return Category(market["type"], "inverse" if market["inverse"] else "linear")

    def categories(self) -> dict[Category, Market]:
        """With a market of each."""
        return {self.category(m): m for m in self.client.markets.values() if not m["option"]}

    def market(self, trade: Trade) -> Market | None:
        market: Market | None = self.client.markets.get(trade.get("symbol"))
        return market

    def is_as_fetched(self, streamed: Trade) -> bool:
        return False

    def is_fill(self, trade: Trade) -> bool:
        return "funding" not in str(trade.get("type")).lower()

    def fees(self, trade: Trade) -> list[dict[str, Any]]:
        return trade.get("fees") or [trade.get("fee") or {}]

    def set_options(self, method: str, **options: object) -> None:
        if isinstance(present := self.client.options.get(method) or {}, dict):
            self.client.options[method] = present | options

    def select(self, method: str, category: Category) -> None:
        """As parameters, these would reach an exchange that has no use for them."""
        self.set_options(method, defaultType=category.type, subType=category.sub_type)

    async def positions(self, category: Category) -> list[Position]:
        self.select("fetchPositions", category)
        return [
            position
            for position in await self.client.fetch_positions()
            if (market := self.client.markets.get(position["symbol"]))
            and self.category(market) == category
        ]

    async def pages(
        self, symbol: str | None, start: int, end: int | None, limits: dict[str, Any]
    ) -> AsyncIterator[list[Trade]]:
        """All from `start` to `end`, which are included, or else to now. Trades may repeat.

        A page may be the oldest or the newest of its range, and may be full at any length. So
        the ranges on both sides of it are asked for again, until they have nothing new.
        """
        bounded = limits.get("untilDays") is not None
        ranges, seen, longest = [(start, end)], set[str](), 0
        while ranges:
            start, end = ranges.pop()
            until = {"until": end} if bounded and end is not None else {}
            page = await self.client.fetch_my_trades(symbol, start, limits.get("limit"), until)
            yield page
            timed = [t for t in page if start <= (t.get("timestamp") or -1) <= (end or 2**62)]
            keys = {f"{t.get('symbol')} {t.get('side')} {t.get('id')}" for t in timed}
            if not timed or (keys <= seen and len(page) < longest):
                continue
            seen, longest = seen | keys, max(longest, len(page))
            first, last = min(t["timestamp"] for t in timed), max(t["timestamp"] for t in timed)
            # A page may end within a millisecond. If it has no other, that one is stepped over.
            step = int(first == last)
            if end is None or last + step <= end:
                ranges.append((last + step, end))
            if bounded and start <= first - step:
                ranges.append((start, first - step))


class _WithCursor(Dialect):
    """A cursor also reaches the fills of a millisecond that has more than a page of them."""

    one_stream = True

    def cursor(self, page: list[Trade]) -> dict[str, str]:
        raise NotImplementedError

    async def pages(
        self, symbol: str | None, start: int, end: int | None, limits: dict[str, Any]
    ) -> AsyncIterator[list[Trade]]:
        until = {} if end is None else {"until": end}
        cursors: list[dict[str, str]] = [{}]
        while True:
            page = await self.client.fetch_my_trades(symbol, start, 100, until | cursors[-1])
            yield page
            if (cursor := self.cursor(page)) in cursors:
                return
            cursors.append(cursor)


class Bybit(_WithCursor):
    # Funding is among the others. BustTrade is a liquidation.
    _FILLS = "Trade AdlTrade BustTrade BlockTrade MovePosition FutureSpread Settle Delivery".split()

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self.set_options("watchMyTrades", execType=self._FILLS)
        fetch = self.client.privateGetV5ExecutionList

        async def fetch_all(request: dict[str, Any]) -> Any:
            """ccxt asks for no liquidations, and guesses whether BTCUSDT is the spot market."""
            answer = await fetch({key: v for key, v in request.items() if key != "execType"})
            for row in answer["result"]["list"]:
                if isinstance(row, dict):
                    row["category"] = request["category"]
            return answer

        self.client.privateGetV5ExecutionList = fetch_all

    def category(self, market: Market) -> Category:
        category = super().category(market)
        return category._replace(type="swap") if market["contract"] else category

    def market(self, trade: Trade) -> Market | None:
        """ccxt takes a newly listed contract for the spot market of the same name."""
        market, spot = super().market(trade), _info(trade).get("category") == "spot"
        return market if market and market["spot"] == spot else None

    def is_as_fetched(self, streamed: Trade) -> bool:
        return "execType" in _info(streamed)  # the fast stream has neither this nor the fee

    def is_fill(self, trade: Trade) -> bool:
        return _info(trade).get("execType", "Trade") in self._FILLS

    def cursor(self, page: list[Trade]) -> dict[str, str]:
        cursor = next(filter(None, (_info(row).get("nextPageCursor") for row in page)), None)
        return {"cursor": cursor} if cursor else {}

    async def positions(self, category: Category) -> list[Position]:
        self.select("fetchPositions", category)
        requests: list[dict[str, str]] = [{}]
        if category.sub_type == "linear":
            coins = {m["settle"] for m in self.client.markets.values() if m["swap"] and m["linear"]}
            requests = [{"settleCoin": coin} for coin in sorted(coins)]
        positions = []
        for request in requests:  # which grow by their next pages
            positions += (page := await self.client.fetch_positions(None, request))
            if (following := request | self.cursor(page)) not in requests:
                requests.append(following)
        return positions


class Okx(_WithCursor):
    def category(self, market: Market) -> Category:
        return Category(market["type"])

    def categories(self) -> dict[Category, Market]:
        found = super().categories()
        return found | {Category("margin"): m for c, m in found.items() if c.type == "spot"}

    def is_as_fetched(self, streamed: Trade) -> bool:
        """A liquidation or a deleveraging has no id from the order book."""
        return _info(streamed).get("category") == "normal"

    def fees(self, trade: Trade) -> list[dict[str, Any]]:
        """OKX writes a charge as negative, and ccxt turns the sign only of a fetched one."""
        if (fee := self.client.safe_number(_info(trade), "fillFee")) is None:
            return super().fees(trade)
        return [trade["fee"] | {"cost": -fee}]

    def cursor(self, page: list[Trade]) -> dict[str, str]:
        bills = [bill for row in page if (bill := str(_info(row).get("billId"))).isdecimal()]
        return {"after": min(bills, key=int)} if bills else {}


DIALECTS: dict[str, type[Dialect]] = {"bybit": Bybit, "okx": Okx}


def dialect_of(connection: Connection) -> Dialect:
    """A regional branch, such as bybiteu, is a subclass in ccxt."""
    names = (ancestor.__name__ for ancestor in type(connection.client).__mro__)
    return next((DIALECTS[name] for name in names if name in DIALECTS), Dialect)(connection)


def _info(row: dict[str, Any]) -> dict[str, Any]:
    return info if isinstance(info := row.get("info"), dict) else {}
