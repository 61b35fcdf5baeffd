import gzip
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.config import Config
from monitor.errors import InputError
from monitor.files.prices import runs
from monitor.files.source import read_ticks
from monitor.sources.history import read_history
from riskcore.times import DAY, MINUTE, SECOND

HEADER = "timestamp,symbol,price"
CLEAN = f"{HEADER}\n2024-01-02,A,1.5\n2024-01-03,A,2\n"


def write(path, *rows, header=HEADER):
    path.write_text("\n".join([header, *rows]))
    return path


def rows_of(source, size=100):
    return [
        (time, batch.symbols[code], price)
        for batch in source.batches(size)
        for time, code, price in zip(batch.times, batch.codes, batch.prices, strict=True)
    ]


@pytest.mark.parametrize(
    ("expected", "forms"),
    [
        (
            "2013-10-07T13:30:00.120",
            "2013-10-07T13:30:00.120Z|2013-10-07 13:30:00.12|2013-10-07T09:30:00.120-04:00|"
            "2013-10-07T19:00:00.120+0530|2013-10-07 15:30:00.12+02|1381152600.12|1381152600120|"
            "1381152600120000|1381152600120000000",
        ),
        ("2013-10-07T13:30", "2013-10-07T13:30|2013-10-07T13:30Z|1381152600|201310071330"),
        ("1962-01-02", "1962-01-02|19620102|-252374400"),
    ],
)
def test_every_form_of_timestamp_gives_the_same_instant(tmp_path, expected, forms):
    rows = [f"{form},A,1" for form in forms.split("|")]
    read = rows_of(read_ticks([write(tmp_path / "a.csv", *rows)]))
    assert read == [(np.datetime64(expected, "ns").astype(int), "A", 1)] * len(rows)


def test_bad_rows_are_counted_and_their_neighbours_kept(tmp_path, capsys):
    bad = {
        "missing_field": [",A,1,2", "2024-01-02,,1,2", "2024-01-02,A,1"],
        "bad_symbol": [f"2024-01-02,{'A' * 65},1,2"],
        "bad_timestamp": [f"{t},A,1,2" for t in ("1899-12-31", "2600-01-01", "45000", "soon")],
        "bad_price": [f"2024-01-02,A,{quote}" for quote in ("NaN,2", "1,inf", "0,2", "-1,3")],
        "crossed_quote": ["2024-01-02,A,2,1"],
    }
    rows = [row for group in bad.values() for row in group]
    path = write(tmp_path / "a.csv", *rows, "1970-01-02,A,1,2", header="timestamp,symbol,bid,ask")
    source = read_ticks([path])
    assert rows_of(source) == [(DAY, "A", 1.5)]
    assert source.skipped == {reason: len(group) for reason, group in bad.items()}
    assert "1 crossed_quote" in capsys.readouterr().err


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        b"Price, Symbol ,Timestamp\n2, A ,2024-01-03\n,,\n\n1.5,A,2024-01-02",
    ],
)
def test_the_same_ticks_saved_another_way_keep_their_fingerprint(tmp_path, content):
    def fingerprint(content):
        (tmp_path / "a.csv").write_bytes(content)
        return read_ticks([tmp_path / "a.csv"]).fingerprint

    assert fingerprint(content) == fingerprint(CLEAN.encode())
    assert fingerprint(content) != fingerprint(CLEAN.replace("1.5", "1.6").encode())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"", "empty"),
        (HEADER.encode(), "no rows"),
        (b"timestamp,symbol,bid\n2024-01-02,A,1", "no price column"),
        (f"{HEADER},price\n2024-01-02,A,1,2".encode(), "'price' twice"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-10], "cut short"),
        (f"{CLEAN}2024-01-04,A,25,56".encode(), "'2024-01-04' has more fields"),
        (f"{HEADER}\n01/02/2024,A,1".encode(), "--date-order dmy or --date-order mdy"),
        (
            f"{HEADER}\n13/02/2024,A,1\n14/02/2024,A,1\n02/15/2024,A,1\n02/16/2024,A,1".encode(),
            "order|kind",
        ),
        (b"date;price\n2024-01-02;1.234\n2024-01-03;1.240", "--decimal"),
        (b'date,price\n2024-01-02,"1,234"\n2024-01-03,998', "--decimal"),
        (b"2024-01-02,12.5,300\n2024-01-03,12.6,200", "--price-column"),
        (b"date,open,high,low\n2024-01-02,2,3,1", "--price-column"),
        (f"{CLEAN}2024-01-04,É,1".encode("cp1252"), "--encoding"),
        (f"{CLEAN}2024-01-04,화신,1".encode("cp949"), "--encoding"),  # has a soft hyphen's byte
        (b"date,close\n2024-01-02,1\n2024-01-02,9\n", "--symbol-column.* --repeats first"),
        (b"r\n0.01\n-0.02", "--returns"),
    ],
)
def test_unusable_file_is_refused_with_its_cause(tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_ticks([tmp_path / "a.csv"])


@pytest.mark.parametrize(
    ("gaps", "span"),
    [([], 0), ([0.5, 60], 0), ([0, 120, 60], MINUTE), ([23 * 3600], DAY), ([7 * 86400], DAY)],
)
def test_span_is_the_smallest_gap_within_a_symbol(tmp_path, gaps, span):
    rows = [f"{time},A,1" for time in np.cumsum([1.7e9, *gaps])]
    source = read_ticks([write(tmp_path / "a.csv", *rows, "1700000000.1,B,1")])
    assert [batch.span for batch in source.batches()] == [span]


def test_only_a_change_of_span_splits_a_batch(tmp_path):
    paths = [
        write(tmp_path / "a.csv", "2024-01-01,A,1", "2024-01-03,A,1"),
        write(tmp_path / "b.csv", "2024-01-02,B,1", "2024-01-04,B,1"),
        write(tmp_path / "c.csv", "2024-01-03T10:00Z,C,1", "2024-01-03T10:01Z,C,1"),
    ]
    batches = read_ticks(paths).batches()
    assert [(len(each), each.span) for each in batches] == [(3, DAY), (2, MINUTE), (1, DAY)]
    history = read_history(Config(books={}, history=tuple(map(str, paths))))
    assert [(len(each), each.span) for each in history] == [(4, DAY), (2, MINUTE)]


ROWS = st.tuples(st.integers(10**9, 10**9 + 5), st.sampled_from("ABC"), st.integers(1, 99))


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(st.lists(ROWS, min_size=1), min_size=1, max_size=3), st.integers(1, 9))
def test_files_merge_like_a_stable_sort_in_memory_and_from_disk(tmp_path_factory, files, size):
    directory = tmp_path_factory.mktemp("merge")
    files = [sorted(rows, key=lambda row: row[0]) for rows in files]
    paths = [
        write(directory / f"{index}.csv", *(",".join(map(str, row)) for row in rows))
        for index, rows in enumerate(files)
    ]
    ticks = [(time * SECOND, symbol, price) for rows in files for time, symbol, price in rows]
    with patch.multiple(runs, _IN_MEMORY=5, _MERGED_AT_ONCE=1, _SMALLEST_READ=size):
        assert rows_of(read_ticks(paths), size) == sorted(ticks, key=lambda tick: tick[0])


def test_a_long_file_in_many_blocks_comes_in_large_batches():
    spool, ticks = runs.Spool(), np.zeros(1_000_000, runs.TICK)
    ticks["time"] = np.arange(len(ticks))
    merged = list(spool.merged([spool.add(block) for block in np.split(ticks, 400)]))
    assert np.array_equal(np.concatenate(merged), ticks)
    assert len(merged) < 20
    assert max(map(len, merged)) < 250_000


@pytest.mark.slow
def test_real_trades_are_all_read(market_data):
    source = read_ticks(sorted(market_data.glob("intraday/trades_us_*.csv.gz")))
    assert (source.rows, source.symbols) == (1_684_116, ("AIG", "BAC", "IBM", "SPY"))
    assert set(source.spans.values()) == {0}


@pytest.mark.parametrize("name", ["A&amp;B", "A|B", "A B C"])
def test_a_separator_inside_every_name_is_not_taken_for_the_files(tmp_path, name):
    path = tmp_path / "prices.csv"
    rows = "".join(f"2020-01-{day},{name},{day}\n" for day in range(10, 30))
    path.write_text("timestamp,symbol,price\n" + rows)
    assert read_ticks([path]).symbols == (name,)


def test_the_number_before_a_heading_is_no_symbol(tmp_path):
    (path := tmp_path / "IBM.csv").write_text(
        "date,1. open,2. high,3. low,4. close,5. volume\n"
        "2024-03-13,101.1,101.9,100.9,101.5,1100\n2024-03-14,101.6,102.9,101.2,102.25,1300\n"
    )
    source = read_ticks([path])
    assert (source.symbols, source.skipped) == (("IBM",), {})
