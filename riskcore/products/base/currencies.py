"""Currencies' names, and the exchange rates that lead from one to another."""

import re
from collections.abc import Mapping

Pair = tuple[str, str]  # a price is units of the second for one of the first
Rate = tuple[str, int]  # a symbol, and 1 to multiply by its price or -1 to divide

# ISO 4217, and the offshore yuan. Metals are left out: they are held, as shares are.
_CODES = """
AED AFN ALL AMD AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD
CDF CHF CLP CNH CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD
GNF GTQ GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT
LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR
NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP
STN SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XCD XOF XPF
YER ZAR ZMW
"""
_CURRENCIES = frozenset(_CODES.split())
_PAIR = re.compile(r"(?:C:)?([A-Z]{3})[-/._]?([A-Z]{3})(?:=X)?")


def pair_named(symbol: str) -> Pair | None:
    """From a name such as USDJPY, USD/JPY or USDJPY=X."""
    match = _PAIR.fullmatch(symbol)
    if match and match[1] != match[2] and {match[1], match[2]} <= _CURRENCIES:
        return match[1], match[2]
    return None


def is_money(code: str) -> bool:
    """A currency, or a coin that stands for the dollar or the euro."""
    return code in _CURRENCIES or "USD" in code or "EUR" in code


def conversion(pairs: Mapping[Pair, str], source: str, target: str) -> tuple[Rate, ...]:
    """By one known pair, or else by two; or else by the symbol that joins the two codes."""

    def direct(first: str, second: str) -> Rate | None:
        if inverse := pairs.get((second, first)):
            return inverse, -1
        return (pairs[first, second], 1) if (first, second) in pairs else None

    if source == target:
        return ()
    if rate := direct(source, target):
        return (rate,)
    for between in sorted({code for pair in pairs for code in pair}, key=lambda c: (c != "USD", c)):
        if (first := direct(source, between)) and (second := direct(between, target)):
            return first, second
    return ((source + target, 1),)
