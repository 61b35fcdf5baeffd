"""Screening on real prices: what it drops was never a price, and what it doubts is listed."""

import pytest

from monitor.files.source import read_ticks
from riskcore import EngineSettings
from riskcore.factors.history import history_rows
from riskcore.factors.instruments import Instruments
from riskcore.factors.screening import screen_history
from riskcore.results import Tally
from riskcore.times import format_instant


def findings(path):
    instruments, dropped, doubted = Instruments(EngineSettings(books={}), Tally(), map), [], []

    def named(row):
        return f"{instruments.symbols[row['instrument']]} {format_instant(row['time'])[:10]}"

    for ticks in read_ticks([path]).by_span():
        screening = screen_history(history_rows(ticks, instruments), instruments.additive)
        dropped += [named(row) for fault in screening.faults for row in fault.rows]
        doubted += [named(jump.after) for jump in screening.jumps]
    return dropped, doubted


@pytest.mark.parametrize(
    ("name", "dropped", "doubted"),
    [
        ("daily/brazil_bovespa.csv", "", ""),
        ("daily/eia_oil.csv", "", "BRENT 2020-04-21, WTI 1991-01-17, WTI 2020-04-21"),
        ("daily/spx_vix.csv.gz", "", "VIX 2018-02-05, VIX9D 2018-02-05"),
        (
            "daily/futures_vx.csv.gz",
            "VXG2009 2008-04-21",
            "VXF2009 2008-04-22, VXG2014 2013-05-29, VXQ2009 2008-10-31",
        ),
        (
            "daily/us_20_stocks.csv.gz",
            "",
            "AAPL 2000-09-29, AMD 2002-10-03, BBY 1991-12-19, RRC 1990-04-10",
        ),
        (
            "intraday/bars15m_us_equities.csv.gz",
            "",
            "AAPL 2020-08-31, NFLX 2022-04-20, TSLA 2020-08-31, TSLA 2022-08-25",
        ),
        ("intraday/bars1m_crypto_202502.csv.gz", "", ""),
    ],
)
def test_real_crashes_stay_in(market_data, name, dropped, doubted):
    assert [", ".join(each) for each in findings(market_data / name)] == [dropped, doubted]


def test_no_price_of_an_option_is_taken_for_a_slipped_decimal(market_data):
    assert findings(market_data / "daily" / "spy_options_2021.csv.gz")[0] == []
