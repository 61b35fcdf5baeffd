from datetime import date

import pytest

from riskcore.pricing.option_names import looks_like_option, parse_occ


@pytest.mark.parametrize("form", ["SPY{}", "SPY   {}", "SPY {}", "O:SPY{}"])
def test_an_occ_symbol_gives_its_terms(form):
    assert parse_occ(form.format("270319P00500500")) == ("SPY", date(2027, 3, 19), "put", 500.5)


@pytest.mark.parametrize(
    "symbol",
    [
        "SPY271319P00500000",
        "BTC-27DEC24-50000-C",
        "BTC-USD-241227-50000-P",
        "BTC/USD:BTC-241227-50000-C",
        "SPY 19MAR27 500 P",
        "SPY 03/19/2027 500.00 P",
        "SPY US 03/19/27 P500 Equity",
        ".SPY270319P500",
        "SPY_031927P500",
        "ESH7 P5000",
        "SPY-P500",
        "NIFTY24DEC24000CE",
    ],
)
def test_other_forms_look_like_options(symbol):
    assert parse_occ(symbol) is None
    assert looks_like_option(symbol)


@pytest.mark.parametrize(
    "symbol",
    [
        *("BRK.B", "C", "BAC-P", "WFC-PC", "JPM-PC", "7203.T", "005930.KS", "600519", "BTC-PERP"),
        *("ESH2000", "CLZ2017", "BTC-27DEC24", "BTC-USD-241227", "C38U.SI", "P911.DE", "S&P500"),
        *("S&P 500", "SP500", "CAC 40", "0P0000XVZQ", "NIFTY24DECFUT", "US912828C574", "PSA PRH"),
    ],
)
def test_shares_futures_and_indices_do_not(symbol):
    assert not looks_like_option(symbol)
