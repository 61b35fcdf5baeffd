"""Real data, with all its traps."""

import json
from dataclasses import replace

import msgspec
import numpy as np
import polars as pl
import pytest

from monitor.backtest.run import long_and_short, run_backtest
from monitor.config import Config
from monitor.files.source import read_ticks
from riskcore import BookSettings, InstrumentSettings
from riskcore.books.limit_settings import LimitSettings
from riskcore.markets.sessions import load_calendar
from riskcore.times import DAY, MINUTE, format_instant
from tests.support.markets import Run
from tests.support.monitor_process import tailwatch

pytestmark = pytest.mark.slow

LATEST = {
    "yahoo_classic_mxx": (1759.400024, "1992-12-30"),
    "yfinance_3row_header": (7427.950195, "2018-03-08"),
    "investing_en": (6582.69, "2026-04-02"),
    "investing_es": (115.33, "2026-04-02"),
    "nasdaq_com": (273.36, "2020-02-28"),
    "stooq_pl": (1989.57, "2016-03-10"),
    "metatrader5": (1.08793, "2024-01-18"),
    "binance_klines_noheader": (0.00002865, "2021-11-27"),
    "histdata_ticks": (1.12147, "2020-01-01"),
    "dukascopy_ticks": (4511.6815, "2023-09-03T22:27:10.328Z"),
    "fred_dot_missing": (48.34, "2020-12-17"),
}


def test_every_vendor_file_gives_its_latest_price_with_no_flags(market_data):
    files = sorted((market_data / "vendor").iterdir())
    assert {file.stem for file in files} == set(LATEST)
    result = tailwatch("analyze", *files, "--json")
    series = json.loads(result.stdout)["series"]
    assert len(series) == len(LATEST)
    for price, when in LATEST.values():
        same_day = [each["last_price"] for each in series if each["last"].startswith(when)]
        assert pytest.approx(price) in same_day


def judged(path, bar, **settings):
    """The engine, and each judged period's start, loss and breach at 99%."""
    source, rows = read_ticks([path]), []
    config = msgspec.structs.replace(
        long_and_short(source.symbols),
        bars=(bar,),
        methods=("evt",),
        confidence=(0.99,),
        **settings,
    )

    def note(judgement):
        rows.extend(
            (judgement.start, *pair)
            for pair in zip(judgement.loss, judgement.loss > judgement.var[:, 0, 0], strict=True)
        )

    engine = run_backtest(config, source, (), note)
    starts, losses, breaches = map(np.array, zip(*rows, strict=True))
    return engine, starts, losses, breaches


@pytest.mark.lengthy
def test_equity_bars_are_calibrated_in_every_half_hour_with_their_splits_declared(market_data):
    splits = {"AAPL": {"2020-08-31": 4}, "TSLA": {"2020-08-31": 5, "2022-08-25": 3}}
    instruments = {name: InstrumentSettings(splits=each) for name, each in splits.items()}
    path = market_data / "intraday/bars15m_us_equities.csv.gz"
    _, starts, losses, breaches = judged(path, "15m", calendar="XNYS", instruments=instruments)
    assert breaches.mean() == pytest.approx(0.01, rel=0.15)
    assert losses.max() < 0.4
    calendar = load_calendar("XNYS")
    since_open = {start: calendar.next_open(start)[1] for start in set(starts.tolist())}
    halves = np.array([since_open[start] for start in starts.tolist()]) // (30 * MINUTE)
    assert max(breaches[halves == half].mean() for half in range(13)) < 0.02


@pytest.fixture
def thin_stocks(market_data, tmp_path):
    """The first third of the rows, since each of their many bars takes its time."""
    table = pl.read_csv(market_data / "intraday/bars1m_us_sparse_2024.csv.gz").sort("timestamp")
    table.head(len(table) // 3).write_csv(path := tmp_path / "thin.csv")
    return path


@pytest.mark.parametrize(
    "thin", [False, pytest.param(True, marks=pytest.mark.lengthy)], ids=["crypto", "thin"]
)
def test_minute_bars_are_calibrated_and_no_real_move_is_filtered(market_data, thin_stocks, thin):
    path = thin_stocks if thin else market_data / "intraday/bars1m_crypto_202502.csv.gz"
    engine, *_, breaches = judged(path, "1m")
    assert breaches.mean() == pytest.approx(0.01, rel=0.15)
    assert engine.tally.rejected == {}


@pytest.mark.lengthy
def test_thin_stocks_are_calibrated_over_several_bars(thin_stocks):
    breaches = judged(thin_stocks, "1m", horizons=("5m",), calendar="XNYS")[3]
    assert breaches.mean() == pytest.approx(0.01, rel=0.15)


def test_bovespas_largest_day_is_not_filtered(market_data):
    assert judged(market_data / "daily/brazil_bovespa.csv", "1d")[2].max() > 0.33


def test_a_print_ten_times_too_high_changes_no_figure_and_no_limit_state(market_data):
    (ticks,) = read_ticks([market_data / "intraday/trades_us_20131008.csv.gz"]).by_span()
    limits = {
        "gross": LimitSettings(measure="gross", max=5e5),
        "var": LimitSettings(measure="var", max=5e3),
    }
    config = Config(
        bars=("1m",),
        books={"desk": BookSettings(positions={"SPY": 1000, "IBM": -500}, limits=limits)},
    )
    spy = np.flatnonzero(ticks.codes == ticks.symbols.index("SPY"))
    at = (
        next(i for i in spy[np.flatnonzero(np.diff(ticks.times[spy] // MINUTE))] if i > 400_000) + 1
    )
    clean, dirty = (Run(config).feed(ticks[:at]) for _ in range(2))
    dirty.feed(replace(ticks[at - 1 : at], prices=10 * ticks.prices[at - 1 : at]))
    assert dirty.engine.snapshot("desk") == clean.engine.snapshot("desk")
    assert {limit.state for limit in dirty.engine.snapshot("desk").limits} == {"ok"}
    assert dirty.feed(ticks[at:]).finish().judged == clean.feed(ticks[at:]).finish().judged
    assert dirty.engine.tally.rejected == {"bad_print": 1}


def test_wti_runs_through_april_2020_in_one_book_with_brent(market_data):
    config = Config(
        books={"oil": BookSettings(positions={"WTI": 1000, "BRENT": -500})},
        instruments={"WTI": InstrumentSettings(returns="difference")},
    )
    source = read_ticks([market_data / "daily/eia_oil.csv"], symbols=config.file_symbols)
    run = Run(config).feed(source.by_span()[0]).finish()
    days = {format_instant(row[2])[:10]: row for row in run.judged}
    assert days["2020-04-20"][-1] == pytest.approx(1000 * (18.31 + 36.98) - 500 * (19.75 - 17.36))
    assert days["2020-04-21"][3][0][2] > 3 * days["2020-04-20"][3][0][2]
    assert np.isfinite([row[4] for row in run.judged]).all()
    assert (source.skipped, run.engine.snapshot("oil").status) == ({}, "ok")


def test_fx_quotes_run_across_their_weekend(market_data):
    _, starts, _, breaches = judged(
        market_data / "intraday/quotes_fx_201405.csv.gz", "1m", calendar="FX"
    )
    assert np.diff(starts).max() > 1.9 * DAY
    assert breaches.mean() == pytest.approx(0.01, rel=0.25)
