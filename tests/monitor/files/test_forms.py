"""The same prices, in the forms that people really have them in."""

import gzip
import io
import json
import zipfile
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.config import load_config
from monitor.errors import InputError
from monitor.files.options import FileOptions
from monitor.files.positions.reading import parse_positions
from monitor.files.source import read_ticks
from monitor.files.tables import text
from monitor.sources.history import read_history
from monitor.starter.files import starter_config
from riskcore.times import DAY, format_instant
from tests.support.random_files import mangled

EXPECTED = [("2024-01-12", 999.5), ("2024-01-15", 1234.25)]
FRAME = pl.DataFrame({"Date": [date(2024, 1, 12), date(2024, 1, 15)], "Close": [999.5, 1234.25]})
CSV = FRAME.write_csv().encode()


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(**members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(f"{name}.csv"), content)

    return saved(write)


def read(tmp_path, content, **options):
    path = tmp_path / "X.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    (ticks,) = read_ticks([path], FileOptions(**options)).by_span()
    times = [format_instant(t).removesuffix("T00:00:00.000Z") for t in ticks.times]
    return list(zip([ticks.symbols[c] for c in ticks.codes], times, ticks.prices, strict=True))


FORMS = {
    "parquet": saved(FRAME.write_parquet),
    "xlsx": saved(lambda buffer: FRAME.write_excel(buffer, position="B3")),
    "json lines": FRAME.write_ndjson(),
    "json array": json.dumps(json.loads(FRAME.write_json()), indent=2),
    "zip": zipped(X=CSV, README=b"notes"),
    "gzip in zip": zipped(X=gzip.compress(CSV, mtime=0)),
    "utf-16 without a mark": CSV.decode().encode("utf-16-le"),
    "old line ends": CSV.replace(b"\n", b"\r"),
    "title and footer": "Prices, daily\n\nDate,Close\n2024-01-12,999.5\n\n"
    "2024-01-15,1234.25\nSource: us",
    "adjusted": "date,close,Adj Close\n2024-01-12,1,999.5\n2024-01-15,2,1234.25",
    "spanish": "Fecha;Último;Vol.\n15/01/2024;1.234,25;3K\n12/01/2024;999,5;".encode("cp1252"),
    "portuguese": "Data\tFechamento\n12 de janeiro de 2024\tR$ 999,50\n"
    "15 de janeiro de 2024\tR$ 1 234,25",
    "american": 'Date, Close/Last\n"Mon, Jan 15th, 2024", "$1,234.25"\n"Jan 12, 2024", $999.50',
    "short years": "date|price\n12-Jan-24|999.5\n15-Jan-24|1'234.25",
    "day counts": "sep=;\ndate;price\n45303;999,5\n45306;1234,25",
    "local midnights": "Date,Close\n2024-01-12 00:00:00+09:00,999.5\n"
    "2024-01-15 00:00:00+09:00,1234.25",
    "no header": "20240112 999 1000 998 999.5 7\n20240115 1230 1240 1220 1234.25 9",
    "a stray quote": 'date,close,note\n2024-01-12,999.5,5" gap\n2024-01-15,1234.25,',
    "an index column": ",Date,X\n0,2024-01-12,999.5\n1,2024-01-15,1234.25",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_prices(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == [("X", *row) for row in EXPECTED]


@pytest.mark.parametrize(
    "content",
    [
        "Date,LOW,B\n2024-01-12,1,\n2024-01-15,2,3",
        "Price,Close,Close,Open,Open\nTicker,LOW,B,LOW,B\nDate,,,,\n2024-01-12,1,,9,\n2024-01-15,2,3,9,9",
        zipped(LOW=b"date,close\n2024-01-12,1\n2024-01-15,2", B=b"date,close\n2024-01-15,3"),
    ],
    ids=["wide", "two header rows", "a file each"],
)
def test_tables_of_several_symbols(tmp_path, content):
    expected = {("LOW", "2024-01-12", 1), ("LOW", "2024-01-15", 2), ("B", "2024-01-15", 3)}
    assert set(read(tmp_path, content)) == expected


def test_options_settle_what_a_file_cannot(tmp_path):
    content = "when;t;n;a\n01/07/2024;1:30 PM;5;1.250"
    options = {"date_order": "dmy", "decimal": ",", "timezone": "America/New_York"}
    rows = read(tmp_path, content, name="Q", time_column="when", price_column="4", **options)
    assert rows == [("Q", "2024-07-01T17:30:00.000Z", 1250)]


def test_a_later_block_settles_day_and_month(tmp_path, monkeypatch):
    monkeypatch.setattr(text.Text.blocks, "__defaults__", (64,))
    lines = "".join(f"{day:02}/03/2024,{day}\n" for day in range(1, 14))
    assert read(tmp_path, "date,price\n" + lines)[1] == ("X", "2024-03-02", 2)


@pytest.mark.parametrize(
    ("cells", "percent"), [("0.02 -0.01", None), ("2% -1%", None), ("2 -1", True)]
)
def test_returns_become_the_prices_that_give_them(tmp_path, cells, percent):
    rows = read(tmp_path, "r\n" + cells.replace(" ", "\n"), returns=True, percent=percent)
    assert [price for *_, price in rows] == pytest.approx([100, 102, 100.98])


def test_returns_too_large_for_fractions_of_their_bar_ask_for_the_unit(tmp_path):
    minutes = "time,r\n2024-03-04 10:00,0.03\n2024-03-04 10:01,-0.02\n2024-03-04 10:02,0.04\n"
    with pytest.raises(InputError, match="--percent or --fraction"):
        read(tmp_path, minutes, returns=True)
    assert read(tmp_path, minutes, returns=True, percent=True)[1][2] == pytest.approx(100.03)
    seconds = minutes.replace(" 10:", " 10:00:").replace("0.0", "0.00")
    with pytest.raises(InputError, match="--percent or --fraction"):
        read(tmp_path, seconds, returns=True)
    fractions = minutes.replace("0.0", "0.000")
    assert read(tmp_path, fractions, returns=True)[1][2] == pytest.approx(100.03)


def test_a_starter_configuration_loads_with_its_history(tmp_path):
    path, options = tmp_path / 'my "prices".csv', FileOptions(date_order="dmy")
    path.write_text("date,BRK.B\n01/02/2024,400\n02/02/2024,410")
    (tmp_path / "desk.toml").write_text(
        starter_config([path], options, read_ticks([path], options)).text
    )
    config = load_config(tmp_path / "desk.toml")
    assert config.books["desk"].positions == {"BRK.B": 24}
    assert np.diff(read_history(config)[0].times) == [DAY]
    assert read_history(config, replayed=[path]) == []


EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), max_size=4)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(list(FORMS)), EDITS, st.booleans())
def test_a_damaged_file_gives_prices_or_a_clear_error(tmp_path_factory, form, edits, returns):
    content = bytearray(FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form])
    for place, length, replacement in edits:
        at = int(place * len(content))
        content[at : at + length] = replacement
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content)
    with suppress(InputError):
        assert all(
            (t.prices > 0).all() for t in read_ticks([path], FileOptions(returns=returns)).batches()
        )
    with suppress(InputError):
        parse_positions(bytes(content).replace(b"lose", b"qty"), "f")


SAMPLES = sorted(
    path for each in ("cases", "layouts") for path in Path(__file__).with_name(each).iterdir()
)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(SAMPLES), st.integers(0, 10**9))
def test_a_mangled_export_is_read_or_refused(tmp_path_factory, sample, seed):
    (path := tmp_path_factory.getbasetemp() / "mangled").write_bytes(
        mangled(sample.read_bytes(), seed)
    )
    with suppress(InputError):
        assert all((ticks.prices > 0).all() for ticks in read_ticks([path]).batches())
    with suppress(InputError):
        assert np.isfinite([*parse_positions(path.read_bytes(), "f").positions.values()]).all()
