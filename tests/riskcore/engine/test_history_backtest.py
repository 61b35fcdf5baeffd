"""Today's positions on the kept closes, against the backtest of a user's own files."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from monitor.backtest.run import run_backtest
from monitor.config import Config
from monitor.files.source import read_ticks
from riskcore.books.changes import Fill
from riskcore.books.settings import BookSettings
from riskcore.engine import tested_books
from riskcore.engine.engine import RiskEngine
from riskcore.engine.history_backtest import backtest_on_history, backtested_figure
from riskcore.engine.tested_books import basis_of, batches, closes_of, subject_of
from riskcore.feed.ticks import Ticks
from riskcore.model import ModelSettings
from riskcore.products.base.terms import InstrumentSettings as Terms
from riskcore.times import DAY, format_day

MODEL = ModelSettings(window=250, min_bars=100)
FIRST = 16_000
PRICES = 100 * np.cumprod(1 + 0.01 * np.random.default_rng(5).standard_t(4, (520, 4)), axis=0)
A, B, C, D = PRICES.T
LAST = FIRST + len(PRICES) - 1


def configured(books, **more):
    books = {
        n: b if isinstance(b, BookSettings) else BookSettings(positions=b) for n, b in books.items()
    }
    return Config(books=books, **{"model": MODEL, "confidence": (0.9,)} | more)


def warmed(config, **series):
    """Every series ends on the same day."""
    days = np.concatenate([LAST - np.arange(len(each))[::-1] for each in series.values()])
    codes = np.arange(len(series)).repeat([len(each) for each in series.values()])
    order, prices = days.argsort(kind="stable"), np.concatenate([*series.values()])
    engine = RiskEngine(config)
    ticks = Ticks(tuple(series), codes[order], days[order] * DAY, prices[order], DAY)
    engine.warm_up([ticks], (LAST + 2) * DAY)
    return engine


def lights(engine):
    view, found = engine.view(), {}
    subjects = filter(None, (subject_of(view, name) for name in engine.settings.books))
    for batch in batches(list(subjects)):
        closes = dict(closes_of(view, sorted({s for each in batch for s in each.closes})))
        found |= backtest_on_history(engine.settings, batch, closes, lambda: None)
    return found


def assert_equals_the_backtest_of_files(config, table, directory):
    """`table` has a date and a column for each symbol. Returns the lights."""

    def ticks(name, rows):
        rows.write_csv(directory / name)
        return read_ticks([directory / name])

    engine = RiskEngine(config)
    engine.warm_up(ticks("all.csv", table).by_span(), 2**61)
    found, kept = lights(engine), table.tail(config.model.window + 251)
    history = ticks("old.csv", kept.head(-250)).by_span()
    verdicts = run_backtest(config, ticks("new.csv", kept.tail(250)), history).verdicts()
    wanted = [
        v for v in verdicts if (v.horizon, v.method, v.confidence) == backtested_figure(config)
    ]
    assert {v.book: (v.observations, v.breaches, v.zone) for v in wanted} == {
        name: (each.observations, each.breaches, each.zone) for name, each in found.items()
    }
    assert all(each.observations == 0 for each in engine.verdicts())
    return found


@pytest.mark.parametrize("method", ["evt", "evt_adaptive"])
def test_on_real_prices_it_equals_the_backtest_of_files(market_data, tmp_path, method):
    table = pl.read_csv(market_data / "daily" / "us_20_stocks.csv.gz")
    chosen = pl.col("symbol").is_in(["AAPL", "XOM", "JPM"]) & (pl.col("timestamp") < "2020-07-01")
    table = table.filter(chosen).pivot("symbol", index="timestamp").tail(1400)
    books = {
        "tech": BookSettings(positions={"AAPL": 100}, parent="firm"),
        "pair": BookSettings(positions={"XOM": 200, "JPM": -80}, parent="firm"),
        "firm": BookSettings(),
    }
    config = Config(books=books, methods=(method, "historical"), calendar="XNYS")
    found = assert_equals_the_backtest_of_files(config, table, tmp_path)
    assert found["firm"].observations == 250
    assert (found["firm"].confidence, found["firm"].last_day) == (0.99, "2020-06-30")
    assert sum(each.breaches for each in found.values()) > 5


def test_currencies_futures_and_cash_equal_the_backtest_of_files(tmp_path):
    days = [date(2020, 1, 1) + timedelta(each) for each in range(len(A))]
    table = pl.DataFrame({"date": days, "SAP": A, "EURUSD": B / 90, "F1": C, "COIN": D})
    terms = {
        "SAP": Terms(currency="EUR"),
        "euros": Terms(kind="cash", currency="EUR"),
        "dollars": Terms(kind="cash"),
        "F1": Terms(kind="future", multiplier=50, series="F", expiry="2030-03-15"),
        "F2": Terms(kind="future", multiplier=50, series="F", expiry="2030-06-15"),
        "COIN": Terms(kind="future", inverse=True),
    }
    books = {"abroad": {"SAP": 10, "dollars": 1e6}, "cash": {"euros": 1e4}}
    books |= {"future": {"F1": -2}, "inverse": {"COIN": 1e4}}
    config = configured(books, instruments=terms, fx={"EUR/USD": "EURUSD"})
    found = assert_equals_the_backtest_of_files(config, table, tmp_path)
    assert min(each.breaches for each in found.values()) > 10


def test_a_declared_split_is_not_applied_twice():
    split = np.where(np.arange(len(A)) < 300, A, A / 4)
    terms = {"A": Terms(splits={format_day(FIRST + 300): 4.0})}
    book = {"book": {"A": 40, "B": -10}}
    adjusted = lights(warmed(configured(book), A=A / 4, B=B))
    assert lights(warmed(configured(book, instruments=terms), A=split, B=B)) == adjusted != {}
    assert lights(warmed(configured(book), A=split, B=B)) == {}  # and an undeclared one is doubted


def test_a_crash_on_the_last_day_is_judged_by_the_forecast_before_it():
    config = configured({"book": {"A": 1}}, confidence=(0.999,))
    calm, crash = (lights(warmed(config, A=np.append(A[:-1], A[-2] * x))) for x in (1, 0.8))
    assert crash["book"].breaches == calm["book"].breaches + 1


def test_a_young_symbol_counts_by_its_size_and_not_by_the_other_books():
    books = {"little": {"A": 100, "C": 3}, "much": {"A": 1, "C": 1}, "other": {"B": 1}}
    series = {"A": A, "B": B, "C": C[-130:]}
    found = lights(warmed(configured(books), **series))
    assert found.keys() == {"little", "other"}
    assert found["little"].observations == 250
    assert lights(warmed(configured({"little": books["little"]}), **series)) == {
        "little": found["little"]
    }


@pytest.mark.parametrize(("days", "judged"), [(200, None), (201, 100)])
def test_too_few_days_give_no_light(days, judged):
    light = lights(warmed(configured({"book": {"A": 1}}), A=A[-days:])).get("book")
    assert (light and light.observations) == judged


def test_options_that_matter_and_symbols_with_no_past_give_no_light():
    put = Terms(
        option="put", underlying="A", strike=90, expiry="2030-01-18", implied_volatility=0.2
    )
    books = {"plain": {"A": 1000}, "slight": {"A": 1000, "P": 1}, "hedged": {"A": 1000, "P": 500}}
    books |= {"unpriced": {"A": 1000, "Z": 50}, "empty": {}}
    found = lights(warmed(configured(books, instruments={"P": put}), A=A))
    assert found == dict.fromkeys(["plain", "slight"], found["plain"])


def test_a_backtest_holds_a_bounded_number_of_closes(monkeypatch):
    monkeypatch.setattr(tested_books, "MOST_CLOSES", 2 * 501)
    books = {"a": {"A": 1}, "ab": {"A": 1, "B": 1}, "c": {"C": 1}, "all": dict.fromkeys("ABC", 1)}
    view = warmed(configured(books), A=A, B=B, C=C).view()
    *subjects, too_large = (subject_of(view, name) for name in books)
    assert too_large is None
    assert [[each.name for each in batch] for batch in batches(subjects)] == [["a", "ab"], ["c"]]


@pytest.mark.parametrize(
    ("symbol", "share", "serves"),
    [("A", 0.01, True), ("A", -0.03, False), ("B", 0.01, True), ("B", 0.03, False)],
)
def test_a_result_serves_until_the_positions_change_materially(symbol, share, serves):
    engine = warmed(configured({"book": {"A": 1000}}), A=A, B=B)
    basis, price = basis_of(engine.view(), "book"), {"A": A, "B": B}[symbol][-1]
    engine.book(Fill("1", "book", symbol, share * 1000 * A[-1] / price, price))
    assert basis.serves(engine.view(), "book") == serves
