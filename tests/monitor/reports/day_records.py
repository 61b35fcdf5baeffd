"""Made-up daily records, and the words of their page."""

import re
from html import unescape

from riskcore.record.results import BreachCount, Contributor, DayRecord, LimitUse
from riskcore.results import HistoryBacktest
from riskcore.times import format_day, parse_day

DATE = "2027-03-19"
NAME = "=</td><img src=x onerror=alert(1)>&amp;"
LIGHT = HistoryBacktest("1d", "evt", 0.99, 250, 11, "red", "2026-03-20", "2027-03-18")


def record(name="desk", ago=0, **changes):
    fields = {"day": format_day(parse_day(DATE) - ago), "as_of": f"{DATE}T20:00:00.000Z"}
    fields |= {"parent": None, "currency": "USD", "horizon": "1d", "method": "evt"}
    fields |= {"confidence": 0.99, "opening_var": 9000.0, "opening_cvar": 12000.0}
    fields |= {"pnl": -1500.0, "opening_positions_pnl": -4000.0, "exception": False}
    fields |= {"breaches": [BreachCount("1m", 0.99, 390, 5)], "coverage": 1.0, "doubtful": False}
    fields |= {"limits": [LimitUse("daily_var", "var", 20000.0, 0.55, 0)]}
    fields |= {"value": 5e5, "gross": 8e5, "closing_var": 11000.0, "closing_cvar": 14000.0}
    fields |= {"var_change_from_markets": -1200.0, "var_change_from_positions": 3300.0}
    fields |= {"positions_replaced": False, "stress": {"crash": -8e4, "unpriced": None}}
    fields |= {"contributors": [Contributor("AAPL", 3e5, 5500.0)]}
    return DayRecord(book=name, **fields | changes)


def entry(kind, **fields):
    return {
        "cursor": "1-0",
        "type": kind,
        "timestamp": f"{DATE}T14:30:00.000Z",
        "book": "desk",
    } | fields


def words(path):
    body = path.read_text().partition("<body>")[2]
    return " ".join(unescape(re.sub("<[^>]*>", " ", body)).split())
