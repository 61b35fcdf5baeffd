"""The ccxt source, with the real ccxt against exchanges on the loopback interface."""

import asyncio
import gc
import importlib.util
import logging
import random
import socket
from contextlib import AsyncExitStack, aclosing
from datetime import UTC, datetime
from decimal import Decimal
from types import SimpleNamespace

import msgspec
import pytest

from agents.messages.fills import is_id
from monitor.sources.base.items import Bad, Fill, Tick
from monitor.sources.base.source import SourceError, Surroundings, UnknownSymbolError
from monitor.sources.kinds import exchange
from monitor.sources.kinds.exchange import Exchange
from monitor.sources.vendors.exchange import account as exchange_account
from monitor.sources.vendors.exchange import connection as exchange_connection
from monitor.sources.vendors.exchange.dialects import Dialect
from riskcore.errors import SettingsError
from riskcore.products.base.terms import InstrumentSettings
from riskcore.times import DAY, HOUR, MILLISECOND, MINUTE
from tests.support.servers import venue as venues
from tests.support.servers.venue import KEY, SECRET, Binance, Bybit, Okx, close_at, now

BTC, ETH = "BTC/USDT:USDT", "ETH/USDT:USDT"
RECORDED = ["BTC-USDT", "UNI-USD-SWAP", "BTC-USD-220527"]
MS_DAY = venues.DAY


@pytest.fixture
def okx(market_data):
    with Okx(market_data) as venue:
        yield venue


@pytest.fixture
def binance(market_data):
    with Binance(market_data) as venue:
        yield venue


@pytest.fixture
def bybit(market_data):
    with Bybit(market_data) as venue:
        yield venue


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    """ccxt spaces its requests out, which the loopback interface does not need."""

    async def at_once(self):
        while self.queue:
            if not (future := self.queue.popleft()[0]).done():
                future.set_result(None)
        self.running = False

    throttler = importlib.import_module("ccxt.async_support.base.throttler")
    monkeypatch.setattr(throttler.Throttler, "looper", at_once)
    monkeypatch.setattr(exchange_account, "EVERY", 0.1)
    monkeypatch.setattr(exchange_account, "SOON", 0.01)


@pytest.fixture
async def stack(caplog):
    """Fails a test whose sources leave a task, a session or an unread exception behind."""
    async with AsyncExitStack() as stack:
        yield stack
    await until(lambda: len(asyncio.all_tasks()) == 1)
    gc.collect()
    logged = caplog.get_records("call") + caplog.get_records("teardown")
    assert [record.getMessage() for record in logged if record.levelno >= logging.WARNING] == []


@pytest.fixture
def source_of(stack, monkeypatch):
    def source_of(venue, symbols=(), since=None, **settings):
        for name, value in venue.environment.items():
            monkeypatch.setenv(name, value)
        settings = {"kind": "ccxt", "exchange": venue.id, "url": venue.url} | settings
        source = Exchange(msgspec.convert(settings, Exchange.Settings), Surroundings())
        source.symbols = symbols
        source.since = (since or now() - venues.HOUR) * MILLISECOND
        stack.push_async_callback(source.close)
        return source

    return source_of


@pytest.fixture
def read(stack):
    def read(messages):
        stack.push_async_callback(messages.aclose)
        return Reader(messages)

    return read


@pytest.fixture
def follow(source_of, read):
    def follow(venue, symbols=(), position=None, held=None, **settings):
        source = source_of(venue, symbols, book="crypto", **settings)
        source.position, source.held = position, held or {}
        return read(source.fills())

    return follow


class Reader:
    def __init__(self, messages):
        self.stream, self.messages = messages, []

    def records(self, kind):
        return [r for message in self.messages for r in message.records if isinstance(r, kind)]

    @property
    def quantities(self):
        return [fill.quantity for fill in self.records(Fill)]

    async def until(self, condition):
        async with asyncio.timeout(30):
            while not condition():
                self.messages.append(await anext(self.stream))
        return self

    async def taken(self, count, kind=Tick):
        return (await self.until(lambda: len(self.records(kind)) >= count)).records(kind)

    async def reconciled(self):
        """The report of a fetch that began after this call."""
        began, seen = now(), len(self.messages)

        def reported():
            last = self.messages[-1] if len(self.messages) > seen else None
            return last and not last.behind and (last.position or 0) > began

        return (await self.until(reported)).messages[-1]

    async def streaming(self, venue):
        await self.until(lambda: any(not message.behind for message in self.messages))
        await until(lambda: venue.subscribed("account"))
        return self

    async def failure(self):
        with pytest.raises(SourceError) as raised:
            await self.until(lambda: False)
        return raised.value


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110 (it depends on another thread)
            await asyncio.sleep(0.005)


async def names(source, ids):
    return [(await source.describe(each)).name for each in ids]


def settings_of(**settings):
    return Exchange.Settings(kind="ccxt", exchange="okx", **settings)


# Settings


def test_fills_are_given_only_with_a_book():
    assert list(Exchange(settings_of(), Surroundings()).gives) == ["ticks"]
    assert list(Exchange(settings_of(book="b"), Surroundings()).gives) == ["ticks", "fills"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"credentials": {"api_key": "x"}}, "credentials has 'api_key'; choose from apiKey"),
        ({"books": {"a": "b"}}, "write book"),
        ({"url": "okx"}, "url is not a URL"),
    ],
)
def test_a_wrong_setting_is_named(settings, cause):
    with pytest.raises(SettingsError, match=cause):
        Exchange(settings_of(**settings), Surroundings())


def test_without_ccxt_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(SettingsError, match=r"pip install 'tailwatch\[ccxt\]'"):
        Exchange(settings_of(), Surroundings())


async def test_a_misspelt_exchange_gets_the_nearest_name(source_of, okx):
    with pytest.raises(SourceError, match="called 'binanse'; did you mean binance"):
        await source_of(okx, exchange="binanse").describe("BTC/USDT")


async def test_the_sandbox_and_options_reach_ccxt_under_the_environments_url(
    source_of, okx, read, monkeypatch
):
    monkeypatch.setenv("TAILWATCH_SOURCE_URL", okx.url)
    options = {"fetchMarkets": {"types": ["spot"]}}
    await read(source_of(okx, ["BTC/USDT"], url=None, sandbox=True, options=options).ticks()).taken(
        1
    )
    assert okx.requests == [
        "/api/v5/public/instruments?instType=SPOT",
        "/ws/v5/public?brokerId=9999",
    ]


# Terms


async def test_each_kind_of_market_has_terms_that_an_instrument_takes(source_of, okx):
    source = source_of(okx)
    expiry = datetime.fromtimestamp(int(okx.markets["BTC-USD-220527"]["expTime"]) / 1000, UTC)
    inverse = {"kind": "future", "inverse": True, "currency": "USD"}
    expected = {
        "ETH-BTC": ("ETH/BTC", {"kind": "share", "currency": "BTC"}),
        BTC: (BTC, {"kind": "future", "multiplier": 0.01, "currency": "USDT"}),
        "UNI-USD-SWAP": ("UNI/USD:UNI", inverse | {"multiplier": 10}),
        "BTC-USD-220527": (
            f"BTC/USD:BTC-{expiry:%y%m%d}",
            inverse | {"multiplier": 100, "expiry": expiry},
        ),
    }
    listings = await asyncio.gather(*map(source.describe, expected))
    for listing, (name, terms) in zip(listings, expected.values(), strict=True):
        assert (listing.name, listing.terms) == (name, terms | {"calendar": "24/7"})
        msgspec.convert(listing.terms, InstrumentSettings)
    assert sum("SPOT" in request for request in okx.requests) == 1
    assert await names(source, [source.rate_symbol("BTC", "USDT")]) == ["BTC/USDT"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"instType": "OPTION", "stk": "5", "optType": "C", "expTime": "9" * 13}, "is an option"),
        ({"settleCcy": "BTC"}, "is a quanto contract, paid in BTC"),
        ({"state": "suspend"}, "is not trading on okx"),
        ({"instType": "FUTURES", "expTime": "1653638400000"}, "is not trading on okx"),
        ({"ctVal": ""}, "has no contract size"),
        ({"uly": "UNI-U.S", "settleCcy": "U.S"}, "is priced in 'U.S'"),
    ],
)
async def test_a_market_that_cannot_be_followed_is_refused_with_the_cause(
    source_of, okx, changes, cause
):
    okx.markets = {"UNI-USD-SWAP": okx.markets["UNI-USD-SWAP"] | changes}
    with pytest.raises(UnknownSymbolError, match=cause):
        await source_of(okx).describe("UNI-USD-SWAP")


async def test_an_id_of_two_markets_is_refused_with_both(source_of, bybit):
    with pytest.raises(UnknownSymbolError, match=f"ambiguous on bybit; write BTC/USDT or {BTC}"):
        await source_of(bybit).describe("BTCUSDT")


async def test_an_unknown_symbol_is_named_and_is_found_once_listed(source_of, bybit, monkeypatch):
    source, inverse = source_of(bybit), bybit.markets.pop("inverse")
    with pytest.raises(UnknownSymbolError, match="does not list BTC/USD:BTC; it has BTC/USDT"):
        await source.describe("BTC/USD:BTC")
    bybit.markets["inverse"] = inverse
    monkeypatch.setattr(exchange, "GAPS_KEPT", 0)
    assert await names(source, ["BTCUSD"]) == ["BTC/USD:BTC"]


# History


async def test_bar_sizes_are_the_exchanges_up_to_a_day(source_of, bybit):
    sizes = await source_of(bybit).bar_sizes()
    assert {MINUTE, HOUR, DAY} <= set(sizes)
    assert max(sizes) == DAY


@pytest.mark.parametrize(("name", "price"), [("okx", None), ("bybit", 50_000)])
@pytest.mark.parametrize("listed", [1000, 250], ids=["listed_before", "listed_since"])
async def test_history_in_short_pages_has_every_bar_since_the_listing(
    request, source_of, name, price, listed
):
    venue, today = request.getfixturevalue(name), now() // MS_DAY * MS_DAY
    venue.listed, price = today - listed * MS_DAY, price or venue.last["BTC-USDT"]
    bars = await source_of(venue).history("BTC/USDT", DAY, (today - 900 * MS_DAY) * MILLISECOND)
    days = range(today - min(listed, 900) * MS_DAY, bars[-1].time // MILLISECOND + 1, MS_DAY)
    assert days[-1] >= today
    assert [bar[:2] for bar in bars] == [
        (d * MILLISECOND, close_at(d, price, MS_DAY)) for d in days
    ]
    assert all(bar.low < bar.close < bar.high for bar in bars)


async def test_a_day_that_starts_at_local_midnight_is_stamped_at_midnight_utc(source_of, okx):
    today, candles = now() // MS_DAY * MS_DAY, okx.candles
    okx.candles = lambda *span: ([row[0] - 8 * venues.HOUR, *row[1:]] for row in candles(*span))
    bars = await source_of(okx).history("BTC/USDT", DAY, (today - 5 * MS_DAY) * MILLISECOND)
    yesterday = today - MS_DAY
    closes = {bar.time: bar.close for bar in bars}
    assert closes[yesterday * MILLISECOND] == close_at(yesterday, okx.last["BTC-USDT"], MS_DAY)


async def test_a_market_with_no_candles_has_an_empty_history(source_of, okx):
    okx.listed = now() + MS_DAY
    assert await source_of(okx).history("BTC/USDT", HOUR, now() * MILLISECOND - 30 * DAY) == []


# Ticks


async def test_all_74_okx_trades_of_a_burst_become_ticks(source_of, okx, read):
    source = source_of(okx)
    source.symbols = await names(source, RECORDED)
    reader = read(source.ticks())
    ticks = await reader.taken(74)
    for symbol, name in zip(RECORDED, source.symbols, strict=True):
        rows = [row for frame in okx.trades[symbol] for row in frame["data"]]
        expected = [Tick(name, int(row["ts"]) * MILLISECOND, float(row["px"])) for row in rows]
        assert [tick for tick in ticks if tick.symbol == name] == expected
    assert all(float(m.raw["px"]) == m.records[0].price for m in reader.messages)


async def test_all_91_binance_trades_of_a_burst_become_ticks(source_of, binance, read):
    source = source_of(binance)
    source.symbols = await names(source, binance.trades)
    reader = read(source.ticks())
    await reader.taken(91)
    sent = [trade["a"] for trades in binance.trades.values() for trade in trades]
    assert sorted(message.raw["a"] for message in reader.messages) == sorted(sent)


async def test_a_malformed_message_is_reported_and_the_next_is_read(source_of, bybit, read):
    sent = ["{not json", bybit.trade("BTCUSDT", ""), bybit.trade("BTCUSDT", 7)]
    bybit.trades["BTCUSDT"] = sent
    reader = read(source_of(bybit, [BTC]).ticks())
    assert [tick.price for tick in await reader.taken(1)] == [7]
    unreadable, priceless = reader.records(Bad)
    assert "ccxt cannot read it" in unreadable.detail
    assert priceless == Bad("the trade has no price", "missing_field")


async def test_a_slow_consumer_gets_the_newest_ticks(source_of, bybit, read, monkeypatch):
    monkeypatch.setattr(exchange_connection, "MOST_WAITING", 5)
    bybit.trades["BTCUSDT"] = [bybit.trade("BTCUSDT", 1)]
    reader = read(source_of(bybit, [BTC]).ticks())
    await reader.taken(1)
    rows = [bybit.trade("BTCUSDT", price)["data"][0] for price in range(2, 51)]
    bybit.send("BTCUSDT", {"topic": "publicTrade.BTCUSDT", "data": rows})
    assert [tick.price for tick in await reader.taken(6)] == [1, 46, 47, 48, 49, 50]


async def test_a_delisted_symbol_does_not_stop_the_others(source_of, okx, read):
    okx.markets["UNI-USD-SWAP"]["state"] = "suspend"
    await read(source_of(okx, ["GONE/USDT", "UNI/USD:UNI", "BTC/USDT"]).ticks()).taken(69)
    assert not okx.subscribed("UNI-USD-SWAP")


@pytest.mark.parametrize("last_words", [0, 3], ids=["idle", "right_after_trades"])
async def test_a_dropped_connection_raises_and_the_next_works(source_of, bybit, read, last_words):
    bybit.trades["BTCUSDT"] = [bybit.trade("BTCUSDT", 1)]
    source = source_of(bybit, [BTC])
    reader = read(source.ticks())
    await reader.taken(1)
    bybit.send("BTCUSDT", *[bybit.trade("BTCUSDT", 2)] * last_words)
    bybit.drop()
    assert "lost the connection to bybit" in str(await reader.failure())
    assert len(reader.records(Tick)) == 1 + last_words
    await read(source.ticks()).taken(1)


# Failures


@pytest.mark.parametrize(("headers", "pause"), [({"Retry-After": "17"}, 17), ({}, 60)])
async def test_a_429_says_how_long_to_wait_and_is_not_remembered(source_of, bybit, headers, pause):
    source, bybit.refusal = source_of(bybit), (429, headers)
    with pytest.raises(SourceError, match=r"too many requests.* 429 ") as raised:
        await source.describe(BTC)
    assert raised.value.retry_after == pause
    assert not isinstance(raised.value, UnknownSymbolError)
    bybit.refusal = None
    assert await names(source, [BTC]) == [BTC]


async def test_a_429_for_the_stream_says_how_long_to_wait(source_of, bybit, read):
    source = source_of(bybit, [BTC])
    await source.describe(BTC)
    bybit.refusal = 429, {"Retry-After": "23"}
    error = await read(source.ticks()).failure()
    assert ("too many requests" in str(error), error.retry_after) == (True, 23)


async def test_an_empty_list_of_markets_is_no_unknown_symbol(source_of, bybit):
    bybit.markets = {}
    with pytest.raises(SourceError, match="bybit lists no markets"):
        await source_of(bybit).describe(BTC)


async def test_an_unreachable_exchange_is_named(source_of, bybit):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        source = source_of(bybit, url=f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(SourceError, match=r"cannot reach bybit: .*127\.0\.0\.1"):
            await source.describe(BTC)


async def test_an_exchange_that_does_not_answer_is_named(source_of, bybit, monkeypatch):
    monkeypatch.setattr(exchange_connection, "ANSWER_WITHIN", 0.1)
    bybit.silent = True
    with pytest.raises(SourceError, match="bybit does not answer"):
        await source_of(bybit).describe(BTC)


async def test_a_silent_stream_is_named(source_of, bybit, read):
    source = source_of(bybit, [BTC], options={"ws": {"keepAlive": 30}})
    await source.describe(BTC)
    bybit.silent = True
    assert "bybit does not answer" in str(await read(source.ticks()).failure())


async def test_an_exchange_that_streams_no_trades_says_so(source_of, bybit, read):
    source = source_of(bybit, [BTC])
    await source.describe(BTC)
    source._shared.client.has["watchTrades"] = False
    assert str(await read(source.ticks()).failure()) == "ccxt cannot stream trades from bybit"


async def test_a_missing_key_is_named_by_its_variable(follow, okx, monkeypatch):
    reader = follow(okx)
    monkeypatch.delenv("OKX_PASSWORD")
    assert str(await reader.failure()) == "okx needs a key that can read; set OKX_PASSWORD"


async def test_a_wrong_key_is_named_by_its_variables_and_never_shown(
    follow, bybit, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    reader = follow(bybit)
    monkeypatch.setenv("BYBIT_SECRET", "a-wrong-secret")
    error = await reader.failure()
    assert "bybit refuses the key in BYBIT_API_KEY, BYBIT_SECRET" in str(error)
    assert "${BYBIT_API_KEY}" in str(error)
    assert not any(secret in f"{error} {caplog.text}" for secret in (KEY, "a-wrong-secret"))


async def test_credentials_in_the_settings_replace_the_default_variables(
    source_of, bybit, read, monkeypatch
):
    source = source_of(bybit, book="b", credentials={"apiKey": "desk-key", "secret": SECRET})
    source.surroundings.secrets.note("desk-key", "DESK_KEY")
    error = str(await read(source.fills()).failure())
    assert "refuses the key in DESK_KEY, credentials.secret" in error


# Fills


async def test_a_burst_of_fills_is_given_once_each_to_a_slow_consumer(follow, bybit, monkeypatch):
    monkeypatch.setattr(exchange_connection, "MOST_WAITING", 10)
    reader = await follow(bybit).streaming(bybit)
    # More than ccxt's own cache holds.
    bybit.execute(*(bybit.execution("BTCUSDT", n) for n in range(1, 1201)))
    await reader.reconciled()
    await reader.reconciled()
    assert sorted(reader.quantities) == list(range(1, 1201))


@pytest.mark.parametrize(
    ("name", "symbol", "fields"),
    [
        ("bybit", "BTCUSDT", {"category": "spot", "execFee": "0.002"}),
        ("okx", "BTC-USDT", {"fee": 0.002}),
    ],
)
async def test_streamed_and_fetched_copies_are_alike_and_net_of_a_fee_in_the_coin(
    request, follow, monkeypatch, name, symbol, fields
):
    venue = request.getfixturevalue(name)
    reader = await follow(venue).streaming(venue)
    execution = venue.execution(symbol, 2, 61_000, **fields)
    venue.send("account", venue.streamed(execution))  # and it is not yet in the history
    streamed = await reader.taken(1, Fill)
    assert [(f.symbol, f.quantity, f.price) for f in streamed] == [("BTC/USDT", 1.998, 61_000)]
    venue.execute(execution, stream=False)
    await reader.reconciled()
    assert reader.records(Fill) == streamed == await follow(venue).taken(1, Fill)


async def test_fills_during_a_dropped_connection_come_before_it_is_caught_up(follow, bybit):
    first = await follow(bybit).streaming(bybit)
    position = (await first.reconciled()).position
    bybit.drop()
    assert "lost the connection to bybit" in str(await first.failure())
    bybit.execute(bybit.execution("BTCUSDT", 1), bybit.execution("BTCUSD", -2, category="inverse"))
    second = follow(bybit, position=position)
    await second.until(lambda: any(not message.behind for message in second.messages))
    assert sorted(second.quantities) == [-2, 1]
    assert [message.position for message in second.messages[:-1]].count(None) == len(
        second.messages
    ) - 1


async def test_a_fill_that_reaches_the_history_late_is_still_found(follow, bybit):
    reader = follow(bybit)
    await reader.reconciled()
    await reader.reconciled()
    bybit.execute(bybit.execution("BTCUSDT", 3, execTime=str(now() - 20_000)), stream=False)
    await reader.reconciled()
    assert reader.quantities == [3]


async def test_a_restart_reads_from_its_position_and_never_before_since(follow, bybit):
    since = now() - 3 * MS_DAY
    times = {1: since - 1, 2: since, 3: since + MS_DAY + 1}
    bybit.execute(*(bybit.execution("BTCUSDT", q, execTime=str(t)) for q, t in times.items()))
    for position, expected in {None: [2, 3], since + 1: [2, 3], since + MS_DAY: [3]}.items():
        reader = follow(bybit, since=since, position=position)
        await reader.reconciled()
        assert reader.quantities == expected


async def test_weeks_of_fills_come_in_order_each_before_a_position_past_it(follow, bybit):
    since = now() - 30 * MS_DAY
    symbols = [("BTCUSDT", "linear"), ("BTCUSD", "inverse")] * 15
    for day, (symbol, category) in enumerate(symbols):
        when = str(since + day * MS_DAY)
        bybit.execute(bybit.execution(symbol, day + 1, category=category, execTime=when))
    reader = follow(bybit, since=since)
    await reader.reconciled()
    assert reader.quantities == list(range(1, 31))
    position = 0
    for message in reader.messages:
        assert not message.records or int(message.raw["execTime"]) > position
        position = message.position or position
    assert sum(bool(message.position and message.behind) for message in reader.messages) == 4


async def test_an_absence_longer_than_the_exchanges_memory_is_refused(follow, okx):
    error = await follow(okx, since=now() - 100 * MS_DAY).failure()
    assert "okx keeps 90 days of fills, and 100 are needed" in str(error)


@pytest.mark.parametrize(
    ("name", "symbol", "stamp"), [("bybit", "BTCUSDT", "execTime"), ("okx", "BTC-USDT-SWAP", "ts")]
)
async def test_several_pages_of_fills_in_one_millisecond_all_come(
    request, follow, name, symbol, stamp
):
    venue, when = request.getfixturevalue(name), str(now() - 5000)
    venue.page = 4
    venue.execute(*(venue.execution(symbol, n, **{stamp: when}) for n in range(1, 15)))
    reader = follow(venue)
    assert (await reader.reconciled()).holdings == {BTC: 105}
    assert sorted(reader.quantities) == list(range(1, 15))


@pytest.mark.parametrize("newest_first", [False, True])
async def test_short_pages_in_either_order_are_read_to_the_end(follow, binance, newest_first):
    binance.page, binance.newest_first, start = 4, newest_first, now() - 5000
    # Pages end inside a millisecond, and one millisecond fills a page.
    times = [0, 1, 1, 2, 2, 2, 3, 5, 5, 5, 5, 6, 7, 7, 7, 8, 8, 9]
    binance.execute(
        *(binance.execution("BTCUSDT", n, time=start + t) for n, t in enumerate(times, 1))
    )
    reader = follow(binance)
    await reader.until(lambda: any(not message.behind for message in reader.messages))
    assert sorted(reader.quantities) == list(range(1, 19))


async def test_paging_by_time_misses_nothing_unless_a_millisecond_overflows_a_page():
    for seed in range(500):
        draw = random.Random(seed)
        size, order = draw.randint(1, 6), draw.choice([1, -1])
        times = [t for t in range(1, 20) for _ in range(draw.choice([0, 1, draw.randint(0, size)]))]
        trades = [{"id": n, "timestamp": when} for n, when in enumerate(times)]

        async def fetch(symbol, since, limit, params, trades=trades[::order], size=size):
            return [t for t in trades if since <= t["timestamp"] <= params.get("until", 99)][:size]

        client = SimpleNamespace(fetch_my_trades=fetch, options={}, parse_trades=None)
        dialect = Dialect(SimpleNamespace(client=client))
        pages = dialect.pages(None, 1, draw.choice([None, 19]), {"untilDays": 7})
        assert {t["id"] async for page in pages for t in page} == set(range(len(times))), seed


async def test_an_exchange_that_needs_a_symbol_is_asked_for_all_that_are_known(follow, binance):
    for symbol in ("BTCUSDT", "ETHUSDT"):  # closed again, so not among its positions
        binance.execute(binance.execution(symbol, 1, id=1), binance.execution(symbol, -1, id=1))
    binance.execute(binance.execution("SUSHIUSDT", -5))
    reader = follow(binance, [BTC], held={ETH: 0})
    assert (await reader.reconciled()).holdings == {"SUSHI/USDT:USDT": -5}
    assert sorted(reader.quantities) == [-5, -1, -1, 1, 1]
    assert len({fill.id for fill in reader.records(Fill)}) == 5


async def test_another_exchanges_stream_prompts_a_fetch_and_is_not_itself_counted(
    follow, binance, monkeypatch
):
    monkeypatch.setattr(exchange_account, "EVERY", 3600)
    reader = await follow(binance, [BTC]).streaming(binance)
    await reader.until(lambda: sum(m.position is not None for m in reader.messages) == 2)
    binance.execute(execution := binance.execution("BTCUSDT", 2), stream=False)
    binance.send("account", binance.streamed(execution | {"id": 999}))
    assert [fill.id for fill in await reader.taken(1, Fill)] == [f"binanceusdm:{BTC}:buy:1"]


async def test_an_exchange_with_no_stream_of_fills_is_polled(follow, bybit, monkeypatch):
    import ccxt.pro

    described = ccxt.pro.bybit.describe
    lacking = {"has": {"watchMyTrades": False}}
    monkeypatch.setattr(ccxt.pro.bybit, "describe", lambda e: e.deep_extend(described(e), lacking))
    reader = follow(bybit)
    await reader.reconciled()
    bybit.execute(bybit.execution("BTCUSDT", 4))
    await reader.taken(1, Fill)
    assert "/v5/private" not in bybit.requests


@pytest.mark.parametrize("stream", [True, False], ids=["streamed", "fetched"])
async def test_liquidations_and_deleveraging_are_fills_and_funding_is_not(follow, bybit, stream):
    reader = await follow(bybit).streaming(bybit)
    deleveraged = bybit.fixtures["ws_account_execution_adl"]["data"][0] | {"execTime": str(now())}
    funding = bybit.execution("BTCUSDT", 9, execType="Funding")
    liquidated = bybit.execution("BTCUSDT", -2, execType="BustTrade")
    bybit.execute(deleveraged, funding, liquidated, stream=stream)
    await reader.reconciled()
    assert sorted((f.symbol, f.quantity) for f in reader.records(Fill)) == [(BTC, -2), (BTC, -0.5)]


async def test_an_okx_liquidation_with_two_ids_counts_once(follow, okx):
    reader = await follow(okx).streaming(okx)
    okx.execute(okx.execution("BTC-USDT-SWAP", -3, tradeId="-41"), okx.execution("BTC-USDT", 1))
    await reader.taken(2, Fill)
    await reader.reconciled()
    assert sorted(reader.quantities) == [-3, 1]


async def test_each_malformed_trade_is_reported_once_and_spoils_no_other(follow, bybit):
    faults = [{"execQty": "many"}, {"execPrice": "0"}, {"side": ""}, {"execId": ""}]
    faults += [{"execTime": ""}, {"symbol": "NOSUCH"}, {"execFee": "?"}]
    bybit.execute(*(bybit.execution("ETHUSDT", 1) | fault for fault in faults))
    bybit.execute(bybit.execution("BTCUSDT", 2, execId="x" * 200))
    reader = follow(bybit)
    await reader.reconciled()
    await reader.reconciled()
    (fill,) = [fill for fill in reader.records(Fill) if fill.symbol == BTC]
    assert is_id(fill.id)
    assert len(reader.records(Bad)) + len(reader.records(Fill)) == len(faults) + 1
    assert {bad.detail for bad in reader.records(Bad)} >= {
        "the trade has no positive amount",
        "the trade has no positive price",
        "the trade has no positive timestamp",
        "the trade has no side",
        "the trade has no id",
        "the trade is in NOSUCH, which is not among the markets",
    }


async def test_a_contract_listed_after_connecting_is_not_taken_for_its_spot_market(
    follow, bybit, monkeypatch
):
    monkeypatch.setattr(exchange_account, "RELIST_AFTER", 0)
    contract = bybit.markets["linear"].pop()
    reader = await follow(bybit).streaming(bybit)
    bybit.markets["linear"].append(contract)
    bybit.execute(bybit.execution("ETHUSDT", 3))
    await reader.reconciled()
    assert [(fill.symbol, fill.quantity) for fill in reader.records(Fill)] == [(ETH, 3)]


@pytest.mark.parametrize(("ether", "counted"), [(7, {"ETH/USDT": 7}), (0.01, {})])
async def test_holdings_net_hedged_legs_and_count_every_coin_but_money_and_dust(
    follow, bybit, ether, counted
):
    bybit.page, bybit.balances = 1, {"BTC": 1.5, "ETH": ether, "USDT": 1000}
    legs = {("BTCUSDT", 1): "0.3", ("BTCUSDT", 2): "-0.1", ("ETHUSDT", 0): -5, ("BTCUSD", 0): 40}
    bybit.positions |= {leg: Decimal(size) for leg, size in legs.items()}
    report = await follow(bybit, held={"BTC/USDT": 1.0}).reconciled()
    assert report.holdings == {BTC: 0.2, ETH: -5, "BTC/USD:BTC": 40, "BTC/USDT": 1.5} | counted


async def test_two_symbols_of_one_coin_share_its_balance(follow, bybit):
    bybit.markets["spot"].append(
        bybit.markets["spot"][0] | {"symbol": "BTCEUR", "quoteCoin": "EUR"}
    )
    bybit.balances = {"BTC": 1.5}
    held = {"BTC/USDT": 1.0, "BTC/EUR": 0.5}
    assert (await follow(bybit, held=held).reconciled()).holdings == held


async def test_holdings_from_before_a_fill_are_not_reported_after_it(follow, bybit):
    answer = bybit.answer

    def trade_meanwhile(request, query):
        if request.path == "/v5/execution/list" and not bybit.executions:
            bybit.executions.append(bybit.execution("BTCUSDT", 1, execTime=str(now() + 1)))
            bybit.positions["BTCUSDT", 0] += 1
        return answer(request, query)

    bybit.answer = trade_meanwhile
    reader = follow(bybit)
    await reader.until(lambda: any(m.holdings is not None for m in reader.messages))
    assert reader.messages[-1].holdings == {BTC: 1}


@pytest.mark.parametrize("held", [BTC, "BTC/USD:BTC"])
async def test_a_category_closed_to_the_account_matters_only_if_it_is_held(follow, bybit, held):
    answer = bybit.answer

    def deny(request, query):
        closed = query.get("category") == "inverse" and "/market/" not in request.path
        return {"retCode": 10005, "retMsg": "denied"} if closed else answer(request, query)

    bybit.answer = deny
    reader = follow(bybit, held={held: 1})
    if held == BTC:
        assert (await reader.reconciled()).holdings == {}
    else:
        assert "refuses the key" in str(await reader.failure())


async def test_closing_while_connecting_leaves_nothing_behind(source_of, bybit, stack):
    bybit.silent = True
    async with aclosing(source_of(bybit, book="b").fills()) as fills:
        waiting = asyncio.ensure_future(anext(fills))
        await until(lambda: bybit.requests)
        waiting.cancel()
        with pytest.raises(asyncio.CancelledError):
            await waiting
