"""A commented configuration that runs as it is on given price files, and on given holdings."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from monitor.errors import InputError
from monitor.files.columns.grid import some
from monitor.files.options import FileOptions
from monitor.files.positions.reading import Holdings
from monitor.files.source import TickSource
from monitor.starter.text import POSITION_VALUE, Starter, book_text, toml
from riskcore.books.settings import BookSettings
from riskcore.errors import SettingsError
from riskcore.products.base.hidden import is_hidden
from riskcore.products.base.terms import InstrumentSettings
from riskcore.settings import RECOMMENDED_METHODS, EngineSettings
from riskcore.times import DAY, MINUTE, format_duration

_MOST_POSITIONS = 20
_PENCE = ("GBX", "GBp")

_TEMPLATE = """\
# Start the monitor with: tailwatch run THIS_FILE
# Its figures are `stale` until live ticks arrive, and `warming` until a symbol has 250 bars.

bars = {bars}
# horizons = {horizons}
methods = {methods}  # the first is the headline
# calendar = "XNYS"  # trading hours; without one, markets are open round the clock

# Past prices, which warm the models up. A file that is also replayed or backtested is left out.
history = [
{history}
]

[feed]
stale_after = {stale_after}  # a feed that is silent for longer is dead, and new risk is denied
{terms}
{book}"""

_Terms = dict[str, dict[str, Any]]


def starter_config(
    files: Sequence[Path],
    options: FileOptions,
    source: TickSource,
    holdings: Holdings | None = None,
) -> Starter:
    spans = (min(span, DAY) for span in source.spans.values())
    bars = sorted({max(span if span and DAY % span == 0 else 0, MINUTE) for span in spans})
    prices, counts = np.zeros(len(source.symbols)), np.zeros(len(source.symbols), np.int64)
    for ticks in source.batches():
        prices[ticks.codes] = ticks.prices
        counts += np.bincount(ticks.codes, minlength=len(counts))
    latest = dict(zip(source.symbols, prices.tolist(), strict=True))
    longest = (source.symbols[at] for at in np.argsort(-counts, kind="stable")[:_MOST_POSITIONS])
    held = holdings or Holdings(
        {symbol: float(f"{POSITION_VALUE / latest[symbol]:.2g}") for symbol in sorted(longest)}
    )
    currency, terms = _terms(held, latest)
    unpriced = _unpriced(held, currency, terms, latest)
    gross = _gross(held, terms, latest) if holdings else POSITION_VALUE * len(held.positions)
    settings, names = msgspec.to_builtins(options), [format_duration(bar) for bar in bars]
    paths = [str(file.resolve()) for file in files]
    about = "Your quantities" if holdings else "Replace these with your own quantities"
    text = _TEMPLATE.format(
        bars=toml(names),
        methods=toml(RECOMMENDED_METHODS),
        horizons=toml([*names, format_duration(10 * bars[-1])]),
        history="\n".join(f"    {toml({'path': p} | settings if settings else p)}," for p in paths),
        stale_after=toml("60s" if bars[0] <= MINUTE else format_duration(4 * bars[0])),
        terms=_terms_text(currency, terms),
        book=book_text(about, held.positions, unpriced, bars[-1], gross),
    )
    return Starter(text, _warnings(unpriced, source.symbols))


def _terms(held: Holdings, priced: Collection[str]) -> tuple[str | None, _Terms]:
    """The book's currency, and what the file says of each instrument that differs from it."""
    codes = {s: "GBP" if code in _PENCE else code for s, code in held.currencies.items()}
    home = Counter(codes.values()).most_common(1)[0][0] if codes else None
    terms: _Terms = {}
    for symbol in held.positions:
        size = held.multipliers.get(symbol, 1) / (
            100 if held.currencies.get(symbol) in _PENCE else 1
        )
        own = {"currency": codes[symbol]} if codes.get(symbol, home) != home else {}
        if stated := own | ({"multiplier": size} if size != 1 else {}):
            terms[symbol] = stated
    by_letters = {_letters(symbol)[:6]: symbol for symbol in priced if len(_letters(symbol)) <= 7}
    for code in sorted(set(codes.values()) - {home}):
        base, quote = (home, code) if f"{home}{code}" in by_letters else (code, home)
        pair = by_letters.get(f"{base}{quote}", f"{base}{quote}")
        terms[pair] = {"kind": "fx", "base": base, "currency": quote}
    return home, terms


def _unpriced(
    held: Holdings, currency: str | None, terms: _Terms, priced: Collection[str]
) -> dict[str, list[str]]:
    """The prices that each holding lacks: its own, an underlying's, or an exchange rate."""
    try:
        book = BookSettings(positions=held.positions, currency=currency or "USD")
        instruments = {symbol: InstrumentSettings(**each) for symbol, each in terms.items()}
        catalogue = EngineSettings(books={"desk": book}, instruments=instruments).new_catalogue()
    except SettingsError as error:
        raise InputError(f"these positions make no configuration: {error}") from None
    lacking = {
        symbol: [
            n
            for n in catalogue.needs(symbol, book.currency)
            if n not in priced and not is_hidden(n)
        ]
        for symbol in held.positions
    }
    return {symbol: names for symbol, names in lacking.items() if names}


def _gross(held: Holdings, terms: _Terms, latest: Mapping[str, float]) -> float:
    rates: dict[str, float] = {}
    for pair, each in terms.items():
        if "base" in each and pair in latest:
            rates |= {each["base"]: latest[pair], each["currency"]: 1 / latest[pair]}
    gross = 0.0
    for symbol, quantity in held.positions.items():
        own = terms.get(symbol, {})
        rate = rates.get(own["currency"], 0) if "currency" in own else 1
        gross += abs(quantity * latest.get(symbol, 0) * own.get("multiplier", 1) * rate)
    return gross


def _warnings(unpriced: Mapping[str, list[str]], priced: Sequence[str]) -> list[str]:
    if not unpriced:
        return []
    alike = {_letters(form): s for s in priced for form in (re.split(r"[. ]", s)[0], s)}

    def entry(symbol: str) -> str:
        if unpriced[symbol] != [symbol]:
            return f"{symbol} (needs {' and '.join(unpriced[symbol])})"
        return symbol + (
            f" (the prices have {alike[_letters(symbol)]})" if _letters(symbol) in alike else ""
        )

    names = some([entry(symbol) for symbol in unpriced], 50)
    return [f"no prices for {len(unpriced):,} holding(s), marked in the configuration: {names}"]


def _letters(symbol: str) -> str:
    return re.sub(r"[\W_]", "", symbol).upper()


def _terms_text(currency: str | None, terms: _Terms) -> str:
    lines = [f"{toml(symbol)} = {toml(each)}" for symbol, each in terms.items()]
    lines[:0] = ["", "# As the file of positions states them.", "[instruments]"] * bool(lines)
    lines += ["", "[books.desk]", f"currency = {toml(currency)}"] * bool(currency)
    return "".join(f"{line}\n" for line in lines)
