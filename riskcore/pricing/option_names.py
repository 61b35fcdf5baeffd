"""Telling an option from its name."""

import re
from datetime import date
from typing import NamedTuple

# The root may be padded to six characters. Some vendors put "O:" before it.
_OCC = re.compile(r"((?:O:)?([A-Z][A-Z0-9.]{0,5}) {0,5})(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
_STRIKE = r"\d+(?:\.\d+)?"
_DATE = r"(?:(?:20)?[2-5]\d[01]\d[0-3]\d|\d{1,2}[A-Z]{3}\d{2,4}|\d{1,4}[/-]\d\d?[/-]\d{2,4})"
_OTHER_FORMS = re.compile(
    "|".join(
        (
            rf".+?[-_ ]?{_DATE}[-_ ]{_STRIKE}[-_ ]?(?:C|P|CALL|PUT)",  # BTC-27DEC24-50000-C
            rf".*[A-Z][-_ ]?{_DATE}[-_ ]?[CP][-_ ]?{_STRIKE}(?: \w+)?",  # .SPY270319P500
            r".+[-_ ][CP] ?\d{2,}(?:\.\d+)?(?: \w+)?",  # ESH7 P5000
            rf"[A-Z]+_\d{{6}}[CP]{_STRIKE}",  # SPY_031927P500
            rf".+[-_ ]{_STRIKE}[-_ ](?:CALL|PUT)",  # SPY MAR27 500 PUT
            r"[A-Z&-]+\d\d(?:[A-Z]{3}|[1-9OND]\d\d)\d+(?:\.\d+)?[CP]E",  # NIFTY24DEC24000CE
        )
    ),
    re.IGNORECASE,
)


class OccName(NamedTuple):
    """The Options Clearing Corporation's symbol, such as SPY270319P00500000."""

    root: str
    expiry: date
    option: str
    strike: float


def parse_occ(symbol: str) -> OccName | None:
    if not (match := _OCC.fullmatch(symbol)) or not int(match[7]):
        return None
    try:
        expiry = date(2000 + int(match[3]), int(match[4]), int(match[5]))
    except ValueError:
        return None
    return OccName(match[2], expiry, "call" if match[6] == "C" else "put", int(match[7]) / 1000)


def plain_occ(symbol: str) -> str:
    """An OCC symbol with no padding or prefix, and any other as it is."""
    name = parse_occ(symbol)
    return name.root + symbol[-15:] if name else symbol


def with_strike(occ_symbol: str, strike: float) -> str:
    return f"{occ_symbol[:-8]}{round(strike * 1000):08d}"


def looks_like_option(symbol: str) -> bool:
    return _OTHER_FORMS.fullmatch(symbol) is not None
