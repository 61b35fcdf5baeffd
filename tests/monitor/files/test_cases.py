"""Exports in the shapes of real brokers and vendors. Their figures are invented."""

import json
from pathlib import Path

import pytest

from monitor.config import Config, load_config
from monitor.files.options import FileOptions
from monitor.files.source import read_ticks
from monitor.sources.history import read_history
from monitor.starter.files import starter_config
from riskcore import RiskEngine
from riskcore.books.settings import BookSettings
from riskcore.times import DAY
from tests.support.read_files import advice, holdings, latest, prices

CASES, LAYOUTS = (Path(__file__).with_name(name) for name in ("cases", "layouts"))
HEDGED = {"AAAA": 100, "BBBB": -30}
FUND = {"AAAA": 1_000_000, "BBBB": 30_000}


@pytest.mark.parametrize(
    ("name", "positions", "note"),
    [
        ("direction_column", HEDGED, "side from Direction"),
        ("side_short", HEDGED, "side from side"),
        ("ib_flex_lots", HEDGED, "lines 3, 4, 6 (lots under a summary)"),
        ("total_row_blank", HEDGED, "line 4 (a total)"),
        ("ib_statement", HEDGED, "line 6 (a total)"),
        ("schwab", HEDGED, "line 6 (cash); line 7 (a total)"),
        ("quoted_newline", HEDGED, "not used: note"),
        ("mt5_positions", {"AAABBB": 0.5, "CCCDDD": -1.2}, "in lots"),
        ("etf_footer", FUND, "line 4 (cash); line 5 (a note)"),
        ("spdr", FUND, "Local Currency (USD)"),
        ("degiro", {"ZZ0000000001": 100}, "line 2 (cash)"),
        ("blank_ticker", {"AAAA": 1000}, "line 3 (no symbol)"),
    ],
)
def test_a_brokers_positions(name, positions, note):
    read = holdings(CASES / f"pos_{name}.csv")
    assert read.positions == positions
    assert note in " ".join(read.notes)


def test_two_companies_with_one_ticker_are_refused_by_their_rows():
    message, flags = advice(holdings, CASES / "pos_ishares.csv")
    assert "line 6, 'AAA,ALPHA INC" in message
    assert "line 7, 'AAA,ANDERE AG" in message
    parted = holdings(CASES / "pos_ishares.csv", flags[0]).positions
    assert parted == {"AAA ALPHA INC": 1000, "AAA ANDERE AG": 500}


def test_thousands_are_settled_by_the_advised_flag():
    _, flags = advice(holdings, path := CASES / "pos_thousands.csv")
    assert [holdings(path, flag).positions["AAAA"] for flag in flags] == [1500, 1.5]


@pytest.mark.parametrize(
    ("name", "ends"),
    [
        ("binance_futures_aggtrades.csv", [("2024-03-13T00:00:00.720Z", 250.2)]),
        ("binance_spot_trades.csv", [("2025-01-01T00:00:00.720Z", 250.2)]),
        ("polygon_trades.csv", {"AAAA": ("2024-03-13T14:30:02.512Z", 101.4)}),
        (
            "wrds_taq.csv",
            {
                "AAAA": ("2024-03-13T09:30:02.523Z", 101.6),
                "BBBB": ("2024-03-13T09:30:03.723Z", 20.25),
            },
        ),
        ("chinese_akshare.csv", [("2024-03-15", 100.75)]),
        ("alpaca_short_keys.json", [("2024-03-14T04:00:00", 102.25)]),
        ("crsp_permno.csv", [("2024-03-15", 100.75)]),
        ("investing_pt_index.csv", [("2024-03-15", 100_750)]),
        ("databento_fixed.csv", {"AAAA": ("2024-03-15", 100.75)}),
        (
            "bloomberg_bdh_pairs.csv",
            {"AAAA US Equity": ("2024-03-15", 100.75), "BBBB LN Equity": ("2024-03-18", 649.1)},
        ),
        ("yf_multi_old.csv", {"AAAA": ("2024-03-14", 101.25), "BBBB": ("2024-03-14", 20.0)}),
        ("ib_bars.csv", [("2024-03-13T13:31:00", 102.25)]),
        ("alpha_vantage.json", {"AAAA": ("2024-03-14", 102.25)}),
    ],
)
def test_a_vendors_prices(name, ends):
    read = {symbol: rows[-1] for symbol, rows in prices(CASES / name).items()}
    assert (list(read.values()) if isinstance(ends, list) else read) == ends


def test_a_named_price_column_is_taken_for_every_symbol():
    assert latest(CASES / "yf_multi_old.csv", "--price-column Close") == {
        "AAAA": 102.25,
        "BBBB": 20.1,
    }


def test_a_share_and_its_bond_are_not_one_series():
    message, (keep, part) = advice(prices, path := CASES / "nse_series.csv")
    assert "two prices for 2024-03-13, 101.5 and 1082" in message
    assert (keep, latest(path, keep)) == ("--where SERIES=EQ", {"AAAA": 100.75})
    assert latest(path, part) == {"AAAA EQ": 100.75, "AAAA N1": 1084}


def test_fixed_point_prices_ask_for_their_scale():
    _, flags = advice(prices, path := CASES / "lean_daily.csv")
    assert [latest(path, flag)["lean_daily"] for flag in flags] == [102.25, 1_022_500]


def test_a_minus_marks_a_quote():
    assert [price for _, price in prices(CASES / "crsp_prc.csv")["AAAA"]] == [101.5, 102.25, 100.75]


def test_one_row_with_a_time_leaves_a_file_daily():
    source = read_ticks([path := CASES / "daily_live_row.csv"])
    assert 'bars = ["1d"]' in starter_config([path], FileOptions(), source).text
    assert prices(path)["AAAA"][-1] == ("2024-03-13", 100.75)


@pytest.mark.parametrize("calendar", ["24/7", "XNYS"])
@pytest.mark.parametrize(("days", "warms"), [(1, True), (7, False)])
def test_weekly_prices_warm_no_daily_model(tmp_path, calendar, days, warms, capsys):
    read_ticks([CASES / "weekly.csv"])
    assert "7d apart" in capsys.readouterr().err
    times = [(15_001 + days * at) * DAY for at in range(500)]
    rows = (f"{time},{100 + at * at % 7}\n" for at, time in enumerate(times))
    (path := tmp_path / "A.csv").write_text("time,close\n" + "".join(rows))
    books = {"b": BookSettings(positions={"A": 1})}
    config = Config(books=books, calendar=calendar, history=(str(path),))
    (engine := RiskEngine(config)).warm_up(read_history(config), times[-1] + DAY)
    book = engine.snapshot("b")
    assert (book.risk[0].var is not None and not book.estimated) == warms


def test_local_midnights_written_in_utc_keep_their_dates():
    config = load_config(CASES / "daily_utc_shifted.toml")
    (history,) = read_history(config)
    (engine := RiskEngine(config)).warm_up([history], int(history.times[-1]) + DAY)
    (figure,) = (
        r for r in engine.snapshot("hedged").risk if (r.method, r.confidence) == ("evt", 0.99)
    )
    assert figure.var == pytest.approx(104.5, rel=0.01)


EXPECTED = json.loads((LAYOUTS / "expected.json").read_text(encoding="utf-8"))  # model-labelled
NEEDED = {"pos_sbi.csv": "--add-up", "b3.txt": "--decimal ,"}


@pytest.mark.parametrize("name", EXPECTED)
def test_other_layouts(name):
    path, flags, expected = LAYOUTS / name, NEEDED.get(name, ""), EXPECTED[name]
    read = holdings if "positions" in expected else prices
    if flags:
        assert flags in advice(read, path)[1]
    if read is holdings:
        assert holdings(path, flags).positions == expected["positions"]
        return
    series = prices(path, flags)
    assert len(series) == len(expected["series"])
    for symbol, each in expected["series"].items():
        rows = series[symbol] if len(series) > 1 else next(iter(series.values()))
        assert len(rows) == each["rows"]
        assert rows[-1][0].startswith(each["last_time"].removesuffix("Z")[:23])
        assert rows[-1][1] == pytest.approx(each["last_price"])
