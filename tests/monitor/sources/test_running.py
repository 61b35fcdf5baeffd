"""What the framework does for any source, shown with a mapped WebSocket and a real Redis."""

import asyncio
import gzip
import json
import time

import pytest
from redis import Redis

from monitor.sources.running import channel
from riskcore.times import DAY
from tests.support.local_worker import until
from tests.support.markets import bar_ticks, closes
from tests.support.monitor_process import write_prices
from tests.support.servers.feed_server import FeedServer
from tests.support.servers.venue import Okx

KEY = "s3cr3t/key+value"


@pytest.fixture
def config(tmp_path, feed):
    """Two books with models, and the head of a source's table."""
    start = (time.time_ns() // DAY - 400) * DAY
    days = closes(400, seed=1)
    write_prices(tmp_path / "closes.csv", bar_ticks(days / days[-1] * 100, DAY, start))

    def text(keys="", more=""):
        return f"""
        methods = ["ewma"]
        history = ["closes.csv"]
        [books.firm]
        [books.desk]
        parent = "firm"
        positions = {{ A = 100 }}
        limits.gross = {{ measure = "gross", max = 1e9 }}
        [books.other]
        positions = {{ B = 100 }}
        [sources.vendor]
        kind = "websocket"
        url = "{feed.ws_url}/trades?key=${{VENDOR_KEY}}"
        {keys}
        {more}
        """

    return text


@pytest.fixture(autouse=True)
def _key(monkeypatch):
    monkeypatch.setenv("VENDOR_KEY", KEY)


def tick(symbol, price=100.0):
    return {"symbol": symbol, "price": price, "timestamp": time.time_ns()}


def fill(number, quantity=1):
    return {"id": number, "book": "desk", "symbol": "A", "quantity": quantity, "price": 100}


def all_that_is_stored(redis_server):
    client = Redis.from_url(redis_server.url)
    client.config_set("rdbcompression", "no")
    return b"".join(key + client.dump(key) for key in client.scan_iter())


async def test_a_source_that_is_down_makes_only_its_own_books_stale_until_it_is_back(
    desk, config, feed
):
    second = FeedServer()
    feed.greeting, second.greeting = (lambda _: [tick("A")]), [tick("B")]
    more = f'[sources.second]\nkind = "websocket"\nurl = "{second.ws_url}"'
    async with desk(config(more=more)) as running:
        await running.book_is("ok")
        await running.book_is("ok", "other")
        feed.status = 503
        feed.drop()
        stale = await running.book_is("stale")
        assert stale["reason"] == "source vendor is down: the feed answered 503: it is failing"
        assert stale["limits"][0]["state"] == "unknown"
        assert (await running.book_is("stale", "firm"))["reason"] == stale["reason"]
        assert running.book("other")["status"] == "ok"
        assert (await running.check("desk", "A", 1))["reason"] == "stale_price"
        assert (await running.check("other", "A", 1))["reason"] == "stale_price"
        assert (await running.check("desk", "A", -100))["decision"] == "allow"
        assert (await running.check("other", "B", 1))["decision"] == "allow"
        metrics = running.worker.metrics.render().decode()
        assert 'tailwatch_source_up{source="vendor"} 0' in metrics
        assert 'tailwatch_source_up{source="second"} 1' in metrics

        second.send(tick("A"))  # a second feed of the same symbol covers for it
        await running.book_is("ok")
        feed.status = None
        assert (await running.source_is("up", "vendor")).problem is None
    second.close()


async def test_a_connection_that_is_back_at_once_makes_nothing_stale(desk, config, feed):
    feed.greeting = lambda _: [tick("A")]
    async with desk(config("send = ['hello ${VENDOR_KEY}']")) as running:
        await running.book_is("ok")
        feed.drop()
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline or feed.connections < 2:
            assert not running.worker.shards.outages.prices
            await asyncio.sleep(0.01)
        assert feed.received == [f"hello {KEY}"] * 2


async def test_a_silent_connection_is_made_anew_and_its_last_words_are_shown_without_the_key(
    desk, config, feed, redis_server, caplog
):
    feed.greeting = [{"error": f"no such key: {KEY}"}]
    async with desk(config('silent_after = "300ms"')) as running:
        status = await running.source_is("down")
        assert status.problem.startswith("it is silent, with no tick for 300ms")
        assert '{"error": "no such key: ${VENDOR_KEY}"}' in status.problem
        await until(lambda: feed.connections > 1)
        feed.greeting = [{"symbol": "A", "price": f"is {KEY}"}, f"<html>{KEY}"]
        await until(lambda: Redis.from_url(redis_server.url).xlen("tailwatch:rejected"))
        shown = running.worker.metrics.render() + caplog.text.encode()
    assert b"${VENDOR_KEY}" in (stored := all_that_is_stored(redis_server))
    assert b"s3cr3t" not in shown + stored


async def test_silence_is_no_fault_while_its_market_is_closed(desk, config, feed):
    hour = (time.gmtime().tm_hour + 12) % 23
    hours = f'{{ timezone = "UTC", open = "{hour:02}:00", close = "{hour:02}:30" }}'
    async with desk(f"calendar = {hours}\n" + config('silent_after = "100ms"')) as running:
        await running.source_is("up")
        await asyncio.sleep(0.8)
        assert (running.source().state, feed.connections) == ("up", 1)


@pytest.mark.parametrize(
    ("status", "words"),
    [(401, "401: access is refused, as for a wrong key"), (429, "429: too many requests")],
)
async def test_a_refusal_is_named_and_a_rate_limit_is_waited_out(desk, config, feed, status, words):
    feed.status = status
    async with desk(config()) as running:
        assert words in (await running.source_is("down")).problem
        await asyncio.sleep(1)
        assert len(feed.requests) == 1 if status == 429 else 2 <= len(feed.requests) <= 4


async def test_bad_messages_are_counted_and_sampled_and_spoil_nothing_else(
    desk, config, feed, redis_server
):
    bad = [b"\xff\xfe", "[" * 100_000, tick("A", -1), tick({"a": 1}), {"symbol": "A"}]
    feed.greeting = [*bad, [tick("A", "x"), tick("THEIRS", "10100")], {"heartbeat": 1}]
    async with desk(config('symbols = { THEIRS = "A" }\nscale = 0.01')) as running:
        await until(lambda: running.book()["value"] == 10_100, 20)
        await until(lambda: running.source().rejected == sum(running.tally.rejected.values()) == 6)
        assert running.tally.rejected == {
            "bad_json": 2,
            "bad_price": 2,
            "bad_symbol": 1,
            "missing_field": 1,
        }
        entries = Redis.from_url(redis_server.url).xrange("tailwatch:rejected")
        samples = [json.loads(fields[b"data"]) for _, fields in entries]
        assert len(samples) == 6
        assert all(each["detail"].startswith("source vendor: ") for each in samples)
        assert (running.source().ticks, feed.connections) == (1, 1)


async def test_a_backlog_stops_the_reading_and_loses_nothing(desk, config, feed, monkeypatch):
    monkeypatch.setattr(channel, "_MOST_WAITING", 50)
    async with desk(config('silent_after = "1s"')) as running:
        await until(lambda: feed.listeners)
        with monkeypatch.context() as busy:
            busy.setattr(type(running.worker.transport), "backlogged", True)
            feed.send(*(tick("A") for _ in range(1000)))
            await asyncio.sleep(1.3)
            assert running.tally.ticks == 0
        await until(lambda: running.tally.ticks == 1000, 20)
        assert feed.connections == 1


FILLS = "gives = 'fills'\nsend = ['{\"from\": {since}}']\nbooks = { desk = 'desk' }"


async def test_fills_apply_once_across_a_lost_connection_and_a_restart(desk, config, feed):
    made = [fill(number, number) for number in range(1, 301)]
    feed.greeting = lambda connection: made[: 100 * connection]
    async with desk(config(FILLS)) as running:
        await until(lambda: running.tally.fills == 100)
        feed.status = 503
        feed.drop()
        await running.source_is("down")
        await until(lambda: "503" in running.book("firm")["reason"])
        assert running.book("firm")["reason"].startswith("source vendor: fills may be missing")
        assert running.book("firm")["status"] == "stale"
        assert "vendor" not in (running.book("other")["reason"] or "")
        await running.worker.transport.append(json.dumps(tick("A")).encode())
        await until(lambda: running.tally.ticks)
        assert (await running.check("desk", "A", 1))["reason"] == "catching_up"
        assert (await running.check("desk", "A", -1))["reason"] == "closes_position"
        feed.status = None
        await until(lambda: running.tally.fills == 200)
        await running.book_is("ok")
    async with desk(config(FILLS)) as running:
        await until(lambda: running.tally.fills == 300)
        assert running.positions() == {"A": 100 + 300 * 301 // 2}
    assert len(set(feed.received)) == 1  # each asked from the first start


async def test_a_bust_is_audited_once_under_the_sources_name(desk, config, feed, redis_server):
    bust = {"id": "c-1", "book": "desk", "cancels": 1}
    feed.greeting = lambda connection: [fill(1), bust, bust, fill(2, 5)]
    async with desk(config(FILLS)) as running:
        await until(lambda: running.positions() == {"A": 105})
    entries = Redis.from_url(redis_server.url).xrange("tailwatch:changes")
    changes = [json.loads(fields[b"data"]) for _, fields in entries]
    assert [(each["type"], each["by"]) for each in changes] == [("bust", "source vendor")]


async def test_a_mapping_that_rejects_every_fill_takes_the_source_down(desk, config, feed):
    feed.greeting = [fill(number) for number in range(10)]
    async with desk(config(FILLS + "\nfields.quantity = 'qty'")) as running:
        assert "it has no quantity at qty" in (await running.source_is("down")).problem
        await until(lambda: running.tally.rejected_fills == {"malformed": 10})


async def test_a_replay_is_played_once_and_is_left_out_of_the_history(desk, config, tmp_path):
    text = config().split("[sources")[0] + "[sources.old]\nkind = 'replay'\nfiles = ['closes.csv']"
    for _ in range(2):
        async with desk(text + "\nsymbols = { B = 'A', A = 'C' }\nscale = { A = 2 }") as running:
            await running.source_is("ended")
            assert running.tally.ticks == 800
            assert running.book()["value"] == pytest.approx(100 * 200)
            assert b"tailwatch_source_up{" not in running.worker.metrics.render()


async def test_the_deribit_recording_gives_each_option_the_venues_own_volatility(
    desk, feed, market_data
):
    lines = gzip.decompress((market_data / "feeds" / "deribit_ws.jsonl.gz").read_bytes())
    feed.greeting = [json.loads(line)["frame"] for line in lines.splitlines()]
    quotes = (json.loads(frame)["params"]["data"] for frame in feed.greeting)
    last = {each["instrument_name"]: each for each in quotes if each["mark_price"] > 1e-4}
    tables = []
    for name, quote in last.items():
        _, date, strike, kind = name.split("-")
        expiry = time.strftime("%Y-%m-%dT08:00:00Z", time.strptime(date, "%d%b%y"))
        tables.append(f"""
            [instruments.{name}]
            option = "{"call" if kind == "C" else "put"}"
            underlying = "{quote["underlying_index"]}"
            strike = {strike}
            expiry = {expiry}
            [books.{name}]
            positions = {{ {name} = 1 }}""")
    text = f"""
        [sources.deribit]
        kind = "websocket"
        url = "{feed.ws_url}"
        rows = "params.data"
        fields = [
            {{ symbol = "underlying_index", price = "underlying_price" }},
            {{ symbol = "instrument_name", price = "mark_price", unit = "underlying_price" }},
        ]
    """
    async with desk(text + "".join(tables)) as running:
        await until(lambda: running.tally.ticks == 2 * 89, 20)
        assert (running.source().rejected, len(last)) == (0, 9)
        for name, quote in last.items():
            book = running.book(name)
            dollars = quote["mark_price"] * quote["underlying_price"]
            assert book["value"] == pytest.approx(dollars, rel=0.01), name
            assert book["greeks"]["vega"] == pytest.approx(quote["greeks"]["vega"], rel=0.01), name
            delta = book["greeks"]["delta"] / quote["underlying_price"]
            assert delta == pytest.approx(quote["greeks"]["delta"], abs=0.001), name


@pytest.mark.parametrize("currency", ["USDT", "USD"])
async def test_a_market_that_is_quoted_in_a_coin_is_converted_by_that_coins_price(
    desk, market_data, currency
):
    with Okx(market_data) as okx:
        text = f"""
            [sources.okx]
            kind = "ccxt"
            exchange = "okx"
            url = "{okx.url}"
            [books.desk]
            currency = "{currency}"
            positions = {{ "BTC/USDT" = 0.5, "ETH/BTC" = 3 }}
        """
        async with desk(text) as running:
            value = await until(lambda: running.book()["value"], 20)
            engine = running.worker.shards.replica.engine
            coin, ether = (engine.instrument(each).price for each in ("BTC/USDT", "ETH/BTC"))
            assert value == pytest.approx((0.5 + 3 * ether) * coin)
            await until(lambda: bool(running.source().notes) == (currency == "USD"))
            assert running.source().unknown == {}
