"""A heading is only a guess, which the values of a price file bear out or overturn."""

import json
import random
from datetime import date, timedelta

import pytest

from monitor.config import Config, HistoryFile
from monitor.errors import InputError
from monitor.files.source import read_ticks
from monitor.files.tables import text
from monitor.sources.history import read_history
from riskcore.books.settings import BookSettings
from riskcore.times import DAY, MINUTE
from tests.support.read_files import advice, latest, prices

DAYS = [date(2024, 1, 15) + timedelta(7 * week + day) for week in range(6) for day in range(5)]


def bars(seed=0, close=100.0):
    rng, rows = random.Random(seed), []
    for _ in DAYS:
        opening = round(close * rng.gauss(1, 0.002), 2)
        close = round(opening * rng.gauss(1, 0.02), 2)
        ends = max(opening, close) + rng.random(), min(opening, close) - rng.random()
        rows.append((opening, *(round(each, 2) for each in ends), close, rng.randrange(99, 9999)))
    return rows


BARS = bars()
CLOSE = BARS[-1][3]


@pytest.fixture
def file(tmp_path):
    def write(*rows, name="X.csv"):
        lines = (row if isinstance(row, str) else ",".join(map(str, row)) for row in rows)
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_text("\n".join(lines), encoding="utf-8")
        return path

    return write


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(text.Text.blocks, "__defaults__", (4096,))


@pytest.mark.parametrize("header", ["", "päivä,aa,bb,cc,dd,ee"])
@pytest.mark.parametrize(
    "order", [(0, 1, 2, 3, 4), (2, 1, 0, 3, 4), (4, 3, 1, 2, 0), (0, 3, 1, 2, 4)]
)
def test_a_close_is_known_by_how_the_columns_relate(file, header, order):
    rows = ((day, *(bar[at] for at in order)) for day, bar in zip(DAYS, BARS, strict=True))
    assert latest(file(header, *rows)) == {"X": CLOSE}


def test_a_curve_and_tickers_of_one_letter_are_symbols(file):
    rows = [
        (day, *(round(b[3] + gap, 2) for gap in range(4)))
        for day, b in zip(DAYS, BARS, strict=True)
    ]
    assert list(latest(file("Date,C,H,L,O", *rows))) == ["C", "H", "L", "O"]
    _, flags = advice(prices, path := file("Date,front,second,third,fourth", *rows))
    assert len(latest(path, flags[-1])) == 4


def test_headings_that_have_slipped_are_refused(file):
    rows = ((day, *bar) for day, bar in zip(DAYS, BARS, strict=True))
    _, flags = advice(prices, path := file("Date,Adj,Open,High,Low,Close", *rows))
    assert latest(path, flags[0]) == {"X": CLOSE}


def test_two_unnamed_columns_of_dates_ask_which(file):
    path = file("a,b,price", "2024-01-15,2024-09-20,5", "2024-01-16,2024-06-21,6")
    assert prices(path, advice(prices, path)[1][0])["X"][-1] == ("2024-01-16", 6)
    path = file("Expiry,Quoted,price", "2024-09-20,2024-01-15,5", "2024-06-21,2024-01-16,6")
    assert prices(path)["X"][-1] == ("2024-01-16", 6)


@pytest.mark.parametrize(
    ("rows", "when"),
    [
        (["Year,Month,Day,Close", "2024,1,15,5"], "2024-01-15"),
        (["Time (ET),Close", "2024-01-15 09:30,5"], "2024-01-15T14:30:00"),
        (["date,time,close", "20240115,93005,5"], "2024-01-15T09:30:05"),
        (["time,close", "2024-07-15T09:30:00+02:00[Europe/Paris],5"], "2024-07-15T07:30:00"),
    ],
)
def test_times_in_parts_and_in_named_zones(file, rows, when):
    assert prices(file(*rows)) == {"X": [(when, 5)]}


def test_a_zone_of_several_meanings_asks_for_its_name(file):
    path = file("time,close", "2024-01-15 09:30 CST,5")
    assert prices(path, advice(prices, path)[1][0]) == {"X": [("2024-01-15T15:30:00", 5)]}


def test_the_hour_that_comes_twice_keeps_its_order(file):
    rows = (f"2024-11-03 0{hour}:00,{at}" for at, hour in enumerate((0, 1, 1, 2), 1))
    read = prices(file("time,close", *rows), "--timezone America/New_York")["X"]
    assert read == [(f"2024-11-03T0{3 + at}:00:00", at) for at in range(1, 5)]


@pytest.mark.parametrize("step", [86_400_000, 60_000, 137])
def test_a_symbol_column_is_found_though_the_first_rows_hold_one_symbol(file, step, small_blocks):
    rows = [
        (1_577_836_800_000 + step * at + lag * (step < 1000), name, level + at % 3 / 100)
        for name, level, lag in (("AA", 100, 0), ("BB", 20, 50))
        for at in range(300)
    ]
    assert latest(file("time,who,price", *rows)) == {"AA": 100.02, "BB": 20.02}


def test_two_levels_with_no_column_to_part_them_are_refused(file):
    path = file(
        "time,price", *((1_700_000_000 + at, 100 + at % 2 * 50 + at / 10) for at in range(20))
    )
    assert len(prices(path, advice(prices, path)[1][0])["X"]) == 20


def test_symbols_that_are_spelled_alike_are_named(file, capsys):
    assert len(prices(file("date,symbol,close", "2024-01-15,AB,1", "2024-01-16,ab,1"))) == 2
    assert "AB and ab" in capsys.readouterr().err


def test_trades_are_not_parted_by_their_venue_or_side(file):
    rng = random.Random(0)
    rows = [
        (1_700_000_000 + at // 3, rng.choice(["NYSE", "ARCA"]), side, 10 + (side == "buy") / 10)
        for at, side in enumerate(rng.choices(["buy", "sell"], k=300))
    ]
    assert len(prices(file("time,venue,taker,price", *rows))["X"]) == 300


def test_one_symbol_in_two_currencies_is_refused(file):
    rows = [
        (1_700_000_000_000 + 90 * at, "A", *[("USD", 100), ("EUR", 92)][at % 2]) for at in range(20)
    ]
    message, flags = advice(prices, path := file("time,symbol,ccy,price", *rows))
    assert "ccy (USD, EUR)" in message
    assert [latest(path, flag) for flag in flags] == [{"A": 100}, {"A EUR": 92, "A USD": 100}]


def test_two_closes_for_a_day_ask_which_to_keep(file):
    path = file("date,close", "2024-01-15,1", "2024-01-16,2", "2024-01-16,3")
    assert [latest(path, flag)["X"] for flag in advice(prices, path)[1][-2:]] == [2, 3]
    assert latest(file("date,close", "2024-01-16,2", "2024-01-16,2.0")) == {"X": 2}


def test_two_files_of_one_name_are_not_one_series(file):
    paths = [file("date,close", f"2024-01-15,{price}", name=f"{price}/X.csv") for price in (9, 1)]
    message, flags = advice(prices, paths)
    assert all(str(path) in message for path in paths)
    assert [prices(paths, flag)["X"] for flag in flags] == [[("2024-01-15", p)] for p in (9, 1)]


def test_a_late_row_settles_the_decimal_mark(file, small_blocks):
    rows = [f"{1_700_000_000 + at}\t1.{at + 101}" for at in range(800)]
    assert prices(file("time\tprice", *rows, "1700000900\t999,5"))["X"][0][1] == 1101
    assert prices(file("time\tprice", *rows, "1700000900\t0.999"))["X"][0][1] == 1.101


def test_a_quoted_line_break_loses_no_row_wherever_a_block_ends(file, small_blocks):
    rows = (f'{1_700_000_000 + at},"two\nlines, or\nthree",{at + 1}' for at in range(600))
    source = read_ticks([file("time,note,price", *rows)])
    assert (source.rows, source.skipped) == (600, {})


def test_stray_quotes_swallow_no_row(file):
    rows = '2024-01-15,1,"big', "2024-01-16,2,", '2024-01-17,3,gap of 5"'
    assert len(prices(file("date,close,note", *rows))["X"]) == 3


def test_spacing_is_each_symbols_own_and_survives_an_odd_row(file):
    rows = [(day, 1, 2 if day.weekday() == 4 else "") for day in DAYS]
    spans = read_ticks([file("date,A,B", *rows)]).by_span()
    assert [(len(each), each.span) for each in spans] == [(6, 7 * DAY), (30, DAY)]
    rows = [(1_700_000_040 + seconds, 1) for seconds in (0, 60, 67, 120, 180, 240, 300)]
    assert set(read_ticks([file("time,price", *rows)]).spans.values()) == {MINUTE}


def test_weekly_closes_before_daily_ones_are_left_out(file):
    weeks = [DAYS[0] - timedelta(7 * back) for back in range(120, 0, -1)]
    (ticks,) = read_ticks([file("date,close", *((day, 1) for day in weeks + DAYS))]).by_span()
    assert (len(ticks), ticks.span) == (len(DAYS), DAY)


def test_londons_midnights_keep_their_dates_in_summer_too(file):
    summer = [f"{day + timedelta(139)}T23:00:00Z" for day in DAYS]
    rows = ((when, 1) for when in [f"{day}T00:00:00Z" for day in DAYS] + summer)
    assert prices(file("time,close", *rows))["X"][30][0] == "2024-06-03"


def test_a_ticker_that_is_a_word_for_a_price_asks(file):
    path = file("Date,AAPL,MID", *((day, 170.5, 50.5) for day in DAYS))
    assert [list(latest(path, flag)) for flag in advice(prices, path)[1]] == [
        ["X"],
        ["AAPL", "MID"],
    ]


def test_dates_that_a_spreadsheet_half_converted_are_refused(file):
    days = (f"{d:%m/%d/%Y}" if d.day > 12 else f"{d:%Y-%d-%m}" for d in DAYS)
    assert "swapped" in advice(prices, file("date,close", *((day, 1) for day in days)))[0]


def test_closes_from_sunday_to_thursday_may_be_midnights(file):
    path = file("time,close", *((f"{day - timedelta(1)}T11:00:00Z", 1) for day in DAYS))
    assert prices(path, advice(prices, path)[1][0])["X"][0][0] == "2024-01-15"
    assert prices(path, "--timezone Asia/Riyadh")["X"][0][0] == "2024-01-14T11:00:00"
    path = file("time,close", *((f"{day}T22:00:00Z", 1) for day in DAYS))
    assert prices(path)["X"][0][0] == "2024-01-15T22:00:00"


@pytest.mark.parametrize(
    "rows",
    [
        ["Date,A.Open,A.Close,B.Open,B.Close", "2024-01-15,9,1,9,2"],
        [",A,,B,", "Dates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST", "2024-01-15,9,1,9,2"],
        ["Date,A,Date,B", "2024-01-15,1,2024-01-16,2"],
        ["A,,B,", "2024-01-15,1,2024-01-16,2"],
        [
            json.dumps(
                {
                    "bars": {
                        s: [{"t": "2024-01-15", "price": p}]
                        for s, p in zip("AB", (1, 2), strict=True)
                    }
                }
            )
        ],
        [json.dumps({"A": {"2024-01-15": 1}, "B": {"2024-01-15": 2}})],
        [json.dumps({"columns": ["A", "B"], "index": [1705276800000], "data": [[1, 2]]})],
        [json.dumps({"date": ["2024-01-15"], "A": [1], "B": [2]})],
    ],
)
def test_symbols_side_by_side_and_within_json(file, rows):
    assert latest(file(*rows)) == {"A": 1, "B": 2}


def test_a_column_that_is_not_used_is_named(file, capsys):
    prices(file("date,ticker,close,currency,flag", "2024-01-15,A,640,GBp,7"))
    said = "time from date; symbol from ticker; price from close; not used: currency (GBp), flag"
    assert said in capsys.readouterr().err


def test_a_history_entry_is_advised_in_keys_and_keeps_the_name_that_a_book_holds(file):
    path = str(file("date,ts_code,close", "01/02/2024,000001.SZ,5", name="bank.csv"))
    books = {"b": BookSettings(positions={"bank": 1})}
    with pytest.raises(InputError, match='give date_order = "dmy" or'):
        read_history(Config(books=books, history=(path,)))
    entry = (HistoryFile(path=path, date_order="dmy"),)
    assert read_history(Config(books=books, history=entry))[0].symbols == ("bank",)
    assert read_history(Config(books={}, history=entry))[0].symbols == ("000001.SZ",)
