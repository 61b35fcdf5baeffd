"""How often the VaR of a stock with few bars is breached on the next day."""

import os

import msgspec
import numpy as np
import pandas as pd
import pytest

from riskcore import EngineSettings, RiskEngine
from tests.riskcore.cases.desk import history_of, table
from tests.support.markets import figure

LENGTHS = (5, 30, 120)
METHOD = os.environ.get("HEADLINE", "evt")
EVERY = int(os.environ.get("CUT_EVERY", "189"))  # days from one cut to the next


def breaches(closes, every):
    """By length and kind of book: whether each 99% VaR was passed on the next day.

    Each stock is cut under other names. Its proxy is the next stock in the alphabet, however
    unlike it, and the common factor of one with no proxy is the average of all.
    """
    stocks, found = list(closes), {}
    proxies = dict(zip(stocks, np.roll(stocks, -1).tolist(), strict=True))
    books, instruments = {}, {}
    for stock, bars, side in ((s, n, d) for s in stocks for n in LENGTHS for d in (1, -1)):
        bare, proxied = f"{stock}:{bars}", f"{stock}:{bars}:proxied"
        instruments[proxied] = {"proxy": proxies[stock]}
        for kind, positions in {
            "alone": {bare: side},
            "alone, with a proxy": {proxied: side},
            "hedged": {proxied: side, proxies[stock]: -side},
        }.items():
            books[f"{kind}/{bars}/{stock}/{side}"] = {
                "positions": positions,
                "constant_value": True,
            }
    chosen = {"books": books, "instruments": instruments, "methods": [METHOD], "confidence": [0.99]}
    settings, returns = msgspec.convert(chosen, EngineSettings), closes.pct_change()
    known = RiskEngine(msgspec.structs.replace(settings, books={}))
    for day in range(1000, len(closes) - 1, every):
        past, now = closes.iloc[: day + 1], closes.index[day + 1].value
        known.warm_up(history_of(past.tail(every + 1) if found else past), now)
        engine = RiskEngine(settings, known.state())
        young = [past.tail(n + 1).add_suffix(f":{n}{s}") for n in LENGTHS for s in ("", ":proxied")]
        engine.warm_up(history_of(pd.concat(young, axis=1, sort=True)), now)
        moves = returns.iloc[day + 1].to_dict()
        for snapshot in engine.review(list(books), None)[0]:
            kind, bars, *_ = snapshot.book.split("/")
            held = books[snapshot.book]["positions"].items()
            loss = -sum(amount * moves[symbol.partition(":")[0]] for symbol, amount in held)
            found.setdefault((int(bars), kind), []).append(loss > figure(snapshot, METHOD).var)
    return found


@pytest.mark.slow
def test_the_99_percent_var_of_a_cut_stock_errs_a_little_high(market_data):
    found = breaches(table(market_data / "daily" / "us_20_stocks.csv.gz"), EVERY)
    for (bars, kind), each in found.items():
        print(f"{bars} bars, {kind}: {np.mean(each):.2%} of {len(each):,}")
    for length in LENGTHS:
        assert (
            0.002 < np.mean([each for (bars, _), each in found.items() if bars == length]) < 0.015
        )
