"""Reading a chart of Yahoo's: a symbol's terms, and its bars."""

from typing import Any

import numpy as np

from monitor.sources.base.items import Bar, Listing
from riskcore.times import DAY

_MINOR_UNITS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ILA": "ILS", "USX": "USD"}
_NEW_YORK = "NMS NGM NCM NAS NIM NYQ NYS PCX ASE BTS SNP DJI".split()
_LIVE = {*_NEW_YORK, "CCY", "CCC"}
_DELAY = "30m"  # of any other exchange, at the most
_CALENDARS: dict[str, Any] = {
    **dict.fromkeys([*_NEW_YORK, "PNK", "OQB", "OQX", "OID", "WCB", "CXI", "CGI"], "XNYS"),
    **dict.fromkeys(("CME", "CMX", "NYM"), {"exchange": "CMES", "close": "16:00"}),  # noqa: RUF024
    "CCY": "FX",
    "CCC": "24/7",
    **dict(
        each.split(":")
        for each in """
        AMS:XAMS ASX:XASX BRU:XBRU BSE:XBOM CPH:XCSE EBS:XSWX FGI:XLON FRA:XFRA GER:XETR HEL:XHEL
        HKG:XHKG IOB:XLON ISE:XDUB IST:XIST JKT:XIDX JNB:XJSE JPX:XTKS KLS:XKLS KOE:XKRX KSC:XKRX
        LIS:XLIS LSE:XLON MCE:XMAD MEX:XMEX MIL:XMIL NSI:XBOM NZE:XNZE OSL:XOSL PAR:XPAR SAO:BVMF
        SES:XSES SET:XBKK SHH:XSHG SHZ:XSHG STO:XSTO TAI:XTAI TLV:XTAE TOR:XTSE VAN:XTSE VIE:XWBO
        WSE:XWAR
        """.split()
    ),
}


def listing_of(said: dict[str, Any]) -> Listing:
    currency, exchange = said.get("currency"), said.get("exchangeName")
    lacks = ""
    if said.get("instrumentType") == "FUTURE":
        lacks = 'Yahoo gives no contract size; write kind = "future" and its multiplier'
    if not currency:
        lacks = 'Yahoo gives no currency; write kind = "share" and its currency'
    return Listing(
        name=said["symbol"],
        terms={
            "currency": _MINOR_UNITS.get(currency or "", currency),
            "calendar": _CALENDARS.get(exchange or "") or _own_hours(said),
        },
        scale=0.01 if currency in _MINOR_UNITS else 1.0,
        delay="0s" if exchange in _LIVE else _DELAY,
        price=said.get("regularMarketPrice"),
        lacks=lacks and f"{lacks} under [instruments]",
    )


def bars_of(table: Any, said: dict[str, Any], bar: int) -> list[Bar]:
    if table.empty:
        return []
    # A day is stamped with its local midnight, which in UTC may be the day before.
    times = (table.index.tz_localize(None) if bar == DAY else table.index).as_unit("ns").asi8
    opens, closes, highs, lows = (
        table[c].to_numpy(float) for c in ("Open", "Close", "High", "Low")
    )
    if bar == DAY and said.get("instrumentType") == "CURRENCY" and _closes_early(opens, closes):
        closes = np.append(opens[1:], closes[-1])
        highs, lows = np.fmax(highs, closes), np.fmin(lows, closes)
    splits = table["Stock Splits"].to_numpy(float) if "Stock Splits" in table else 0 * closes
    columns = times, closes, highs, lows, np.where(splits > 0, splits, 1.0)
    return list(map(Bar, *(each.tolist() for each in columns)))


def _closes_early(opens: np.ndarray, closes: np.ndarray) -> bool:
    """A currency's close is taken as its day begins, which would put every move a day late."""
    within, overnight = np.abs(closes - opens)[:-1], np.abs(opens[1:] - closes[:-1])
    return bool(len(within) and np.nansum(within) < np.nansum(overnight) / 2)


def _own_hours(said: dict[str, Any]) -> dict[str, str]:
    """Today's, on every weekday. On a holiday its prices grow old."""
    regular = said["currentTradingPeriod"]["regular"]
    opens, closes = regular["start"].floor("5min"), regular["end"].ceil("5min")
    hours = {"open": f"{opens:%H:%M}", "close": f"{closes:%H:%M}"}
    return {"timezone": said["exchangeTimezoneName"], **hours}
