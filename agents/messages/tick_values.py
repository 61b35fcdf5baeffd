"""The checks that every tick's values pass, whichever format carried it."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from agents.messages.bounds import EARLIEST_TIME, HIGHEST_PRICE, LOWEST_PRICE
from agents.messages.rejections import REASONS, Reason
from riskcore.arrays import Ints
from riskcore.feed.ticks import Ticks
from riskcore.names import LONGEST_NAME, is_name

VALID = -1
DETAILS: dict[Reason, str] = {
    "bad_symbol": f"a symbol is 1 to {LONGEST_NAME} printable characters, no space at either end",
    "bad_price": f"a price, bid or ask is a number from {LOWEST_PRICE:g} to {HIGHEST_PRICE:g}; "
    'for zero or less, set returns = "difference" in [instruments.SYMBOL]',
    "bad_timestamp": "a timestamp is ISO 8601 from 1900, or an epoch in s, ms, µs or ns from 1973",
    "future_timestamp": "the timestamp is further ahead of the monitor's clock than max_clock_skew",
}


def check_ticks(
    ticks: Ticks, arrivals: Ints, max_clock_skew: int, signed: Collection[str]
) -> NDArray[np.int8]:
    """For each tick VALID, or its fault's index in REASONS. Of several faults, the first listed."""
    faults = np.full(len(ticks), VALID, np.int8)
    faults[ticks.times > arrivals + max_clock_skew] = REASONS.index("future_timestamp")
    faults[ticks.times < EARLIEST_TIME] = REASONS.index("bad_timestamp")
    priced = (ticks.prices >= LOWEST_PRICE) & (ticks.prices <= HIGHEST_PRICE)
    if signed and not priced.all():
        may_be_negative = np.array([symbol in signed for symbol in ticks.symbols])[ticks.codes]
        priced |= may_be_negative & (np.abs(ticks.prices) <= HIGHEST_PRICE)
    faults[~priced] = REASONS.index("bad_price")
    named = [is_name(symbol) for symbol in ticks.symbols]
    if not all(named):
        faults[~np.array(named)[ticks.codes]] = REASONS.index("bad_symbol")
    return faults
