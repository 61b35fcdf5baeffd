"""Daily highs and lows, as multiples of the close."""

import csv
import gzip
from datetime import date, datetime, timedelta
from unittest.mock import patch

import numpy as np
import pytest

from monitor.files.options import FileOptions
from monitor.files.prices import reading, runs
from monitor.files.source import read_ticks
from riskcore.times import DAY, MINUTE, format_instant

DAYS = [date(2024, 1, 1) + timedelta(n) for n in range(60)]
UNKNOWN = (np.nan, np.nan)


def bars(seed, level=100):
    """Each day's open, high, low and close, in cents."""
    steps = np.random.default_rng(seed).normal(0, 0.002, (len(DAYS), 50))
    paths = (level * np.exp(steps.cumsum())).reshape(steps.shape).round(2)
    return paths[:, 0], paths.max(1), paths.min(1), paths[:, -1]


def multiples(bar):
    return np.column_stack([bar[1] / bar[3], bar[2] / bar[3]])


A, B = bars(1), bars(2, 2000)
OPEN, HIGH, LOW, CLOSE = A
YEAR = np.full(len(DAYS), HIGH.max() + 1), np.full(len(DAYS), LOW.min() - 1)
COLUMNS = {
    **dict(zip("ohlc", A, strict=True)),
    **dict(zip("OHLC", B, strict=True)),
    # Adjusted by so little that the unadjusted high and low often enclose it.
    **{f"a{part}": 0.998 * values for part, values in zip("ohlc", A, strict=True)},
    **{"yh": YEAR[0], "yl": YEAR[1], "up": HIGH + 0.05, "down": LOW - 0.05},
}


def rows(columns, times=DAYS):
    cells = zip(times, *(COLUMNS[name] for name in columns.split()), strict=True)
    return [",".join(map(str, row)) for row in cells]


@pytest.fixture
def write(tmp_path):
    def write(*lines, name="A.csv"):
        (path := tmp_path / name).write_text("\n".join(lines).strip() + "\n", encoding="utf-8")
        return path

    return write


def read(*paths, **options):
    """The ticks of the longest span. Asking for extremes must change nothing else."""
    plain, source = (read_ticks(paths, FileOptions(**options), extremes=e) for e in (False, True))
    assert (source.fingerprint, source.skipped) == (plain.fingerprint, plain.skipped)
    assert all(each.extremes is None for each in plain.by_span())
    return source.by_span()[0]


def assert_extremes(ticks, expected, symbol=None):
    assert ticks.extremes.dtype == np.float32
    mine = ticks.codes == ticks.symbols.index(symbol) if symbol else slice(None)
    np.testing.assert_allclose(ticks.extremes[mine], expected, rtol=2e-7)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Date,Open,High,Low,Close", "o h l c"),
        ("Date,Low,Price,High", "l c h"),
        ("Date,Open,High,Low,Close,Adj Close", "o h l c ac"),
        ("date,high,low,last,close,adjclose", "h l o c ac"),
        ("date,adjhigh,adjlow,adjclose", "ah al ac"),
        ("date,close,high,low,adjClose,adjHigh,adjLow", "c h l ac ah al"),
        ("Date,52 Week High,52 Week Low,Day High,Day Low,Close", "yh yl h l c"),
        ("Date,Ask High,Bid Low,High Price,Low Price,Close Price", "up down h l c"),
        ("Date,PX_HIGH,PX_LOW,PX_LAST", "h l c"),
        ("date,2. high,3. low,4. close,5. adjusted close", "h l c ac"),
        ("Date,High,Low,Close (USD)", "h l c"),
        ("Date,b_high,b_low,a_high,a_low,a_close", "up down h l c"),
        ("t,o,h,l,c", "o h l c"),
        ("Fecha,Máximo,Mínimo,Precio de cierre,Cierre ajustado", "h l c ac"),
        ("Date,Plus haut,Plus bas,Clôture", "h l c"),
        ("日付,始値,高値,安値,終値,調整後終値", "o h l c ac"),
        ("日期,最高价,最低价,收盘价", "h l c"),
        ("Päivä,Avaus,Ylin,Alin,Päätös", "o h l c"),
        ("Päivä,Avaus,Ylin,Alin,Päätös,Katto,Lattia", "o h l c yh yl"),
        ("", "o h l c"),
    ],
)
def test_the_high_and_low_of_the_closes_own_bar_are_found(write, header, columns):
    assert_extremes(read(write(header, *rows(columns))), multiples(A))


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("Date,Close", "c", {}),
        ("Date,Open,High,Close", "o h c", {}),
        *(
            (f"Date,Open,{each.format('High')},{each.format('Low')},Close", "o up down c", {})
            for each in ("52 Week {}", "{} (52w)", "{}52", "Year{}", "Bid {}", "Prev {}", "msft {}")
        ),
        ("日期,开盘,52周最高,52周最低,收盘", "o up down c", {}),
        ("日期,最高价,最低价,收盘价(前复权)", "h l ac", {}),
        ("Date,Open,Upper band,Lower band,Close", "o yh yl c", {}),
        ("", "o yh yl c", {"price_column": "5"}),
        ("Date,Open,High,Low,Adj Close", "o h l ac", {}),
        ("Date,Open,Adj High,Adj Low,Close", "o up down c", {}),
        ("Date,High,High,Low,Close", "up h l c", {}),
        ("Date,High,Low,Mid", "h l c", {}),
        ("Date,High,Low,Bid,Ask", "up down c h", {}),
        ("Date,High,Low,Bid", "h l c", {"price_column": "Bid"}),
        ("Date,Open,High,Low,Close", "o h l c", {"price_column": "Open"}),
        ("", "o h l c", {"price_column": "2"}),
        ("Date,H,L,C", "h l c", {"price_column": "C"}),
        ("Date,Open,High,Low,Close", "o h l c", {"wide": True}),
        ("Date,High,Low,Close", "h l c", {"price_column": "High"}),
    ],
)
def test_other_highs_and_other_prices_give_none(write, header, columns, options):
    assert read(write(header, *rows(columns)), **options).extremes is None


def test_returns_give_none(write):
    path = write("Date,High,Low,Close", *(f"{day},0.03,0.01,0.02" for day in DAYS))
    assert read(path, returns=True, percent=False, price_column="Close").extremes is None


def test_two_rows_without_a_header_are_taken_in_the_usual_order(write):
    path = write("2024-03-13,101.1,101.9,100.9,101.5", "2024-03-14,101.6,102.9,101.2,102.25")
    assert_extremes(read(path), np.array([[101.9, 100.9], [102.9, 101.2]]) / [[101.5], [102.25]])


@pytest.mark.parametrize(
    "lines",
    [
        [
            "Date,Symbol,High,Low,Close",
            *rows("h l c", [f"{day},A" for day in DAYS]),
            *rows("H L C", [f"{day},B" for day in DAYS]),
        ],
        [
            "Price,Close,Close,High,High,Low,Low",
            "Ticker,A,B,B,A,A,B",
            "Date,,,,,,",
            *rows("c C H h l L"),
        ],
        [
            "Date,A.High,A.Low,A.Close,A.Adjusted,B.High,B.Low,B.Close,B.Adjusted",
            *rows("h l c ac H L C C"),
        ],
        ["Date,Close_A,Close_B,High_A,High_B,Low_B,Low_A", *rows("c C h H L l")],
    ],
)
def test_each_symbol_has_its_own(write, lines):
    ticks = read(write(*lines))
    assert_extremes(ticks, multiples(A), "A")
    assert_extremes(ticks, multiples(B), "B")


def test_a_symbol_without_them_does_not_borrow_its_neighbours(write):
    ticks = read(write("Date,B_Close,A_High,A_Low,A_Close", *rows("c h l c")))
    assert_extremes(ticks, multiples(A), "A")
    assert_extremes(ticks, [UNKNOWN] * len(DAYS), "B")


def test_numbers_and_order_are_read_as_the_prices_are(write):
    cells = zip(DAYS, *B[1:], strict=True)
    lines = [f"{day};{high:,.2f} €;{low:,.2f} €;{close:,.2f} €" for day, high, low, close in cells]
    swapped = [each.translate(str.maketrans(".,", ",.")) for each in reversed(lines)]
    assert_extremes(read(write("Datum;Hoch;Tief;Schluss", *swapped), scale=0.01), multiples(B))


@pytest.mark.parametrize(
    ("high", "low", "expected"),
    [
        *((bad, "99", UNKNOWN) for bad in ("", "null", "x", "inf", "1e300", "99.9", '"101,5"')),
        *(("101", bad, UNKNOWN) for bad in ("", "nan", "0", "-99", "1e-300", "100.1")),
        ("99", "101", UNKNOWN),
        ("100", "100", UNKNOWN),
        ("100.01", "100.01", UNKNOWN),
        ("99.99", "99", (1, 0.99)),
        ("101", "100.01", (1.01, 1)),
    ],
)
def test_a_bad_high_or_low_costs_only_its_own_rows_extremes(write, high, low, expected):
    lines = [*rows("h l c"), f"2024-03-01,{high},{low},100", ",101,99,", "2024-03-02,101,99,"]
    assert_extremes(read(write("Date,High,Low,Close", *lines)), [*multiples(A), expected])


@pytest.mark.parametrize(("repeats", "expected"), [("first", A), ("last", B)])
@pytest.mark.parametrize("apart", [False, True])
def test_a_repeated_row_keeps_its_own(write, repeats, expected, apart):
    parts = [rows("h l c"), rows("H L C")] if apart else [rows("h l c") + rows("H L C")]
    paths = [write("Date,High,Low,Close", *p, name=f"{n}.csv") for n, p in enumerate(parts)]
    assert_extremes(read(*paths, name="A", repeats=repeats), multiples(expected))


@pytest.mark.parametrize("in_memory", [0, 1000])
@pytest.mark.parametrize("repeats", [None, "last"])
def test_files_with_and_without_them_merge(write, in_memory, repeats):
    minutes = [datetime(2024, 1, 9, 10, minute) for minute in range(60)]
    paths = [
        write("Date,High,Low,Close", *rows("h l c")[:40]),
        write("Date,Close", *rows("C"), name="B.csv"),
        write("Date,Symbol,Close", *rows("c", [f"{d},A" for d in DAYS])[40:], name="later.csv"),
        write("Date,Close", *rows("C")[:5], name="B.txt"),
        write("Date,High,Low,Close", *rows("h l c", minutes), name="C.csv"),
        write("Date,Symbol,Close", f"{DAYS[-1]},A,{CLOSE[-1]}", name="last.csv"),
    ]
    with patch.multiple(runs, _IN_MEMORY=in_memory, _MERGED_AT_ONCE=1, _SMALLEST_READ=7):
        source = read_ticks(paths, FileOptions(repeats=repeats), extremes=True)
        daily, intraday = source.by_span()
    assert_extremes(daily, [*multiples(A)[:40], *[UNKNOWN] * (20 if repeats else 21)], "A")
    assert_extremes(daily, [UNKNOWN] * (60 if repeats else 65), "B")
    assert (intraday.span, intraday.extremes) == (MINUTE, None)


def test_intraday_highs_are_not_even_parsed(write):
    minutes = [datetime(2024, 1, 9, 0, minute) for minute in range(60)]
    with patch.object(reading, "extremes_of", side_effect=AssertionError):
        assert read(write("Date,High,Low,Close", *rows("h l c", minutes))).extremes is None


def test_weekly_bars_give_none(write, capsys):
    weeks = [DAYS[0] + timedelta(weeks=n) for n in range(60)]
    ticks = read(write("Date,High,Low,Close", *rows("h l c", weeks)))
    assert (ticks.span, ticks.extremes) == (7 * DAY, None)
    assert "highs and lows" not in capsys.readouterr().err


def test_daily_rows_that_only_the_whole_file_shows_to_be_so(write):
    lines = [f"{day} 21:00,S{n},102,99,100" for day in DAYS[:3] for n in range(250)]
    assert_extremes(read(write("Time,Symbol,High,Low,Close", *lines)), [(1.02, 0.99)] * 750)


def test_the_note_names_the_columns(write, capsys):
    path = write("Date,Open,High,Low,Close,Adj Close", *rows("o h l c ac"))
    read_ticks([path], extremes=True)
    assert "from High and Low, relative to Close; not used: Open)" in capsys.readouterr().err


def test_a_slice_of_ticks_keeps_its_extremes(write):
    assert_extremes(read(write("Date,High,Low,Close", *rows("h l c")))[5:9], multiples(A)[5:9])


def expected_of(high, low, close):
    return (high / close, low / close) if 0 < low <= close <= high != low else UNKNOWN


@pytest.mark.parametrize(
    ("name", "skip", "places", "form"),
    [
        ("yahoo_classic_mxx", 1, (2, 3, 4), "%Y-%m-%d"),
        ("yfinance_3row_header", 3, (2, 3, 1), "%Y-%m-%d"),
        ("investing_en", 1, (3, 4, 1), "%m/%d/%Y"),
        ("investing_es", 1, (3, 4, 1), "%d.%m.%Y"),
        ("nasdaq_com", 1, (4, 5, 1), "%m/%d/%Y"),
        ("stooq_pl", 1, (2, 3, 4), "%Y-%m-%d"),
    ],
)
def test_vendors_daily_exports(market_data, name, skip, places, form):
    path = market_data / "vendor" / f"{name}.csv"
    plain = str.maketrans(",", ".", ".") if name == "investing_es" else str.maketrans("", "", "$,")
    expected = {
        datetime.strptime(row[0], form): expected_of(
            *(float(row[at].translate(plain)) for at in places)
        )
        for row in list(csv.reader(path.read_text("utf-8").splitlines()))[skip:]
        if "null" not in row
    }
    assert_extremes(read(path), [expected[day] for day in sorted(expected)])


@pytest.mark.parametrize(
    "name",
    [
        "metatrader5",
        "binance_klines_noheader",
        "histdata_ticks",
        "dukascopy_ticks",
        "fred_dot_missing",
    ],
)
def test_vendors_other_exports_give_none(market_data, name):
    assert read(market_data / "vendor" / f"{name}.csv").extremes is None


@pytest.mark.slow
def test_twenty_years_of_sixteen_stocks(market_data):
    path = market_data / "daily" / "us_16_stocks_ohlc.csv.gz"
    with gzip.open(path, "rt") as file:
        expected = {
            (row["timestamp"], row["symbol"]): expected_of(
                *(float(row[name]) for name in ("high", "low", "close"))
            )
            for row in csv.DictReader(file)
        }
    ticks = read(path)
    keys = zip(ticks.times.tolist(), ticks.codes, strict=True)
    assert len(ticks) == len(expected)
    assert_extremes(ticks, [expected[format_instant(t)[:10], ticks.symbols[c]] for t, c in keys])
