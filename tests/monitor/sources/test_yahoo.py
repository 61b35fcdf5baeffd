"""The real yfinance, against a loopback server."""

import time

import pytest
import yfinance
from redis import Redis
from typer.testing import CliRunner

from monitor.cli import app
from monitor.errors import InputError, RunError
from monitor.sources import SourceError, UnknownSymbolError
from monitor.sources.base.source import Surroundings
from monitor.sources.kinds.yahoo import Yahoo
from monitor.sources.vendors import yahoo as yahoo_answers
from riskcore.times import DAY, format_day
from tests.support.local_worker import until
from tests.support.servers.feed_server import YahooServer

DESK = """
methods = ["evt_adaptive"]
[sources.stocks]
kind = "yahoo"
[books.desk]
positions = {}
"""


@pytest.fixture(scope="module", autouse=True)
def _own_cache(tmp_path_factory):
    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))


@pytest.fixture
def yahoo(market_data, monkeypatch):
    server = YahooServer(market_data)
    monkeypatch.setenv("TAILWATCH_SOURCE_URL", server.url)
    yield server
    server.close()


@pytest.fixture
def source(yahoo):
    return Yahoo(Yahoo.Settings(kind="yahoo"), Surroundings())


def holding(positions):
    return DESK.replace("{}", f"{{ {positions} }}")


@pytest.mark.parametrize(
    ("symbol", "currency", "calendar", "scale", "first_day", "first_close"),
    [
        ("AAPL", "USD", "XNYS", 1, "2020-08-31", 129.04),
        ("OCDO.L", "GBP", "XLON", 0.01, "2020-01-02", 1259.5),
        ("WSU.DE", "EUR", "XETR", 1, "2023-08-04", 34.45),
    ],
)
async def test_a_recorded_chart_gives_its_terms_and_its_unadjusted_closes_on_their_local_days(
    yahoo, source, symbol, currency, calendar, scale, first_day, first_close
):
    yahoo.as_recorded = True
    listing = await source.describe(symbol)
    assert (listing.terms, listing.scale) == ({"currency": currency, "calendar": calendar}, scale)
    first = (await source.history(symbol, DAY, 0))[0]
    assert (first.time % DAY, format_day(first.time // DAY)) == (0, first_day)
    assert first.close == pytest.approx(first_close)
    assert first.split == (4 if symbol == "AAPL" else 1)


async def test_a_currencys_close_is_the_rate_as_its_day_ends(yahoo, source):
    """The euro fell from 1.122 to 1.117 on 2 January 2020. Yahoo's closes have that a day late."""
    yahoo.as_recorded = True
    bars = await source.history((await source.describe("EURUSD")).name, DAY, 0)
    closes = {format_day(bar.time // DAY): round(bar.close, 3) for bar in bars}
    assert (closes["2020-01-01"], closes["2020-01-02"]) == (1.122, 1.117)


async def test_the_recorded_frame_is_a_tick(yahoo, source):
    yahoo.greeting, source.symbols = [{"message": yahoo.recorded_frame}], ["BTC-USD"]
    messages = source.ticks()
    await anext(messages)
    [tick] = (await anext(messages)).records
    await messages.aclose()
    assert (tick.symbol, tick.timestamp) == ("BTC-USD", "1736509140000")
    assert tick.price == pytest.approx(94745.08)


async def test_an_exchange_that_is_not_in_the_table_keeps_the_hours_that_yahoo_gives(yahoo, source):
    yahoo.add("NEW.XX", "WSU.DE", exchangeName="XXX")
    hours = {"timezone": "Europe/Berlin", "open": "09:00", "close": "17:30"}
    assert (await source.describe("NEW.XX")).terms["calendar"] == hours


def test_every_calendar_in_the_table_is_one_that_exists():
    import exchange_calendars

    named = {each for each in yahoo_answers._CALENDARS.values() if isinstance(each, str)}
    assert named - {"FX", "24/7"} <= set(exchange_calendars.get_calendar_names())


@pytest.mark.parametrize(
    ("status", "words"), [(429, "429: too many requests"), (503, "503"), (401, "401")]
)
async def test_a_refusal_is_named_and_never_taken_for_an_unknown_symbol(
    yahoo, source, status, words
):
    yahoo.status = status
    with pytest.raises(SourceError, match=words) as raised:
        await source.describe(f"S{status}")
    assert not isinstance(raised.value, UnknownSymbolError)
    assert (raised.value.retry_after >= 30) == (status == 429)


async def test_an_unknown_symbol_and_an_empty_answer_are_named_and_spoil_no_other(yahoo, desk):
    yahoo.empty.add("MSFT")
    async with desk(holding('AAPL = 1000, MSFT = 1, NOPE = 1, "GC=F" = 1')) as running:
        await until(lambda: yahoo.subscribed == {"AAPL", "MSFT"})
        yahoo.send(yahoo.frame("AAPL", 245.0), yahoo.frame("MSFT", 415.0))
        status = await running.source_is("up")
        assert status.unknown["NOPE"] == "Yahoo has no prices of NOPE"
        assert "no contract size" in status.unknown["GC=F"]
        assert "MSFT" in status.notes[0]
        assert "no 1d history" in status.notes[0]
        await until(lambda: running.tally.ticks == 2 and "young" in str(running.book()))
        reasons = {
            each["symbol"]: each["reason"] for each in (await running.book_is("ok"))["estimated"]
        }
        assert reasons == {"MSFT": "young", "NOPE": "no_price", "GC=F": "no_price"}
        yahoo.empty.clear()
        await until(lambda: not running.source().notes)
        await until(lambda: "MSFT" not in str(running.book()["estimated"]))


async def test_a_delayed_price_in_pence_counts_beside_live_ones(yahoo, desk):
    async with desk(holding('AAPL = 10, "OCDO.L" = 1000')) as running:
        await until(lambda: yahoo.subscribed == {"AAPL", "OCDO.L", "GBPUSD=X"})
        yahoo.send(yahoo.frame("AAPL", 245.0), yahoo.frame("GBPUSD=X", 1.25))
        yahoo.send(yahoo.frame("AAPL", 245.0), yahoo.frame("OCDO.L", 306.0, age_seconds=1790))
        await until(lambda: running.tally.ticks == 4, 20)
        await until(lambda: running.book()["value"] == pytest.approx(2450 + 3060 * 1.25), 20)
        assert (await running.book_is("ok"))["coverage"] == 1


async def test_a_fill_in_a_new_currency_violates_no_limit_while_its_terms_are_awaited(yahoo, desk):
    yahoo.add("7203.T", "WSU.DE", currency="JPY", exchangeName="JPX", regularMarketPrice=2500)
    yahoo.add("JPYUSD=X", "EURUSD=X", regularMarketPrice=1 / 150)
    text = holding("AAPL = 100") + 'limits.gross = { measure = "gross", max = 100_000 }'
    async with desk(text) as running:
        await until(lambda: yahoo.subscribed == {"AAPL"})
        yahoo.status = 503
        fill = b'{"id": 1, "book": "desk", "symbol": "7203.T", "quantity": 1000, "price": 2500}'
        await running.worker.transport.append(fill)
        await until(lambda: running.tally.fills and running.source().notes)
        assert running.book()["reason"] == "no source has given the terms of 7203.T yet"
        assert running.book()["limits"][0]["state"] == "unknown"
        yahoo.status = None
        await until(lambda: running.book()["gross"] == pytest.approx(24_487 + 2.5e6 / 150), 20)


async def test_a_multiplier_that_turns_pence_into_pounds_is_not_applied_twice(yahoo, desk):
    text = (
        holding('"OCDO.L" = 1000') + 'currency = "GBP"\n[instruments."OCDO.L"]\nmultiplier = 0.01'
    )
    async with desk(text) as running:
        await until(lambda: running.book()["value"], 20)
        assert running.book()["value"] == pytest.approx(3053, rel=1e-6)


async def test_a_restart_fetches_only_the_new_days_and_reaches_the_figures_of_a_first_start(
    yahoo, desk, redis_server
):
    async def var_of_a_start():
        async with desk(holding("AAPL = 100")) as running:
            await until(
                lambda: running.book()["value"] == pytest.approx(100 * yahoo.closes("AAPL")[1][-1])
            )
            return running.book()["risk"][2]["var"]

    yahoo.last_day -= 10
    earlier = await var_of_a_start()
    yahoo.last_day += 10
    caught_up = await var_of_a_start()
    first, second = yahoo.history_requests("AAPL")
    assert time.time() - second < 30 * 86_400 < 1400 * 86_400 < time.time() - first
    redis_server.command("FLUSHALL")
    assert caught_up == pytest.approx(await var_of_a_start(), rel=0.03)
    assert caught_up != earlier


async def test_what_is_no_longer_held_is_forgotten_at_a_start_with_its_delay(yahoo, desk):
    async with desk(holding('AAPL = 1, "OCDO.L" = 1, "GC=F" = 1')) as running:
        await until(lambda: running.worker.settings.feed.grace == "1802s")
    async with desk(holding("AAPL = 1")) as running:
        await until(lambda: running.worker.settings.feed.grace == "2s")
        assert (list(running.worker.settings.instruments), running.source().unknown) == (
            ["AAPL"],
            {},
        )


async def test_listings_that_redis_has_lost_are_stored_again(yahoo, desk, redis_server):
    async with desk(holding("AAPL = 1")) as running:
        await until(lambda: running.book()["value"])
        client, key = Redis.from_url(redis_server.url), "tailwatch:source:listings:stocks"
        stored = client.hgetall(key)
        client.delete(key, "tailwatch:source:state:stocks")
        await until(lambda: client.hgetall(key) == stored != {}, 20)


async def test_a_split_that_a_price_leaps_for_is_applied_before_that_price(yahoo, desk):
    yahoo.add("OPEN", "BTC-USD", regularMarketPrice=200.0)
    async with desk(holding("OPEN = 100")) as running:
        await until(lambda: yahoo.listeners and running.book()["value"])
        yahoo.splits["OPEN"], seen = (time.time_ns() // DAY, 1.25), set()
        yahoo.send(*(yahoo.frame("OPEN", 160.0, age) for age in (0.002, 0.001, 0)))
        await until(lambda: seen.add(round(running.book()["value"])) or running.tally.ticks == 3)
        await until(lambda: running.positions() == {"OPEN": 125}, 20)
        assert seen | {round((await running.book_is("ok"))["value"])} == {20_000}
        assert running.book()["pnl_today"] == pytest.approx(0, abs=0.01)


async def test_closes_that_are_adjusted_for_no_listed_split_are_not_taken(yahoo, desk):
    async with desk(holding("AAPL = 100")) as running:
        value = await until(lambda: running.book()["value"])
    yahoo.meta("AAPL")["regularMarketPrice"] /= 2
    async with desk(holding("AAPL = 100")) as running:
        [note] = await until(lambda: running.source().notes)
        assert "now divided by 2, and no split is listed" in note
        assert running.book()["value"] == value


async def test_a_future_of_unknown_size_that_a_fill_opens_makes_its_book_stale(yahoo, desk):
    async with desk(holding("AAPL = 1000")) as running:
        fill = b'{"id": 1, "book": "desk", "symbol": "GC=F", "quantity": 3, "price": 3000}'
        await running.worker.transport.append(fill)
        await until(lambda: "GC=F is not followed: Yahoo gives no" in str(running.book()["reason"]))
        assert running.book()["status"] == "stale"


@pytest.mark.parametrize("name", ["stocks", "renamed"])
async def test_a_split_while_the_monitor_was_stopped_multiplies_the_position(
    name, yahoo, desk, monkeypatch
):
    ex_date = int(yahoo.closes("AAPL")[0][-2])
    yahoo.last_day, value = ex_date - 1, 100 * yahoo.closes("AAPL")[1][-1]
    with monkeypatch.context() as then:
        then.setattr("monitor.sources.running.fetching._today", lambda: ex_date - 1)
        async with desk(holding("AAPL = 100")) as running:
            await until(lambda: running.book()["value"])
            before = running.book()["risk"][2]["var"]
    yahoo.last_day, yahoo.splits["AAPL"] = time.time_ns() // DAY - 1, (ex_date, 4)
    async with desk(holding("AAPL = 100").replace("stocks", name)) as running:
        await until(lambda: running.positions() == {"AAPL": 400}, 20)
        await until(lambda: running.book()["value"] == pytest.approx(value), 20)
        assert not running.book()["risk"][2].get("doubtful")
        assert running.book()["risk"][2]["var"] == pytest.approx(before, rel=0.2)


def init(*arguments):
    return CliRunner().invoke(app, ["init", "--source", *map(str, arguments)])


def test_init_takes_the_commonest_currency_and_sizes_its_limit_in_it(yahoo):
    made = init("yahoo", "OCDO.L=100000", "GBPUSD=X=0", "AAPL=1", "MSFT=1").stdout
    assert 'currency = "USD"' in made
    assert "max = 40000" in made  # a tenth of 305,300 pounds at 1.26


def test_init_reads_a_brokers_file_and_marks_what_yahoo_lacks(yahoo, tmp_path):
    (file := tmp_path / "held.csv").write_text("Symbol,Quantity\nAAPL,100\nNOPE,5\n")
    made = init("yahoo", "--positions", file)
    assert '"NOPE" = 5  # no prices' in made.stdout
    assert "Yahoo has no prices of NOPE" in made.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["yahoo", "AAPL=100", "APPL=5"], "Yahoo has no prices of APPL"),
        (["yahoo", "AAPL"], "'AAPL' is not SYMBOL=QUANTITY"),
        (["yahoo", "AAPL=nan"], "is not SYMBOL=QUANTITY"),
        (["yahoo", "AAPL=1", "AAPL=2"], "AAPL is given twice"),
        (["yahoo"], "needs holdings"),
        (["ccxt", "X=1"], "ccxt:EXCHANGE"),
    ],
)
def test_init_names_a_slip(yahoo, arguments, words):
    error = init(*arguments).exception
    assert isinstance(error, InputError)
    assert words in str(error)


def test_init_says_when_yahoo_limits_its_rate(yahoo):
    yahoo.status = 429
    error = init("yahoo", "AAPL=1").exception
    assert isinstance(error, RunError)
    assert "429" in str(error)
