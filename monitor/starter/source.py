"""A commented configuration that runs as it is on given holdings, with a vendor's prices."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from monitor.config import Config
from monitor.errors import InputError, RunError
from monitor.files.positions.reading import Holdings
from monitor.sources.running.configured import Configured, configured_sources
from monitor.sources.running.learning import Learner
from monitor.sources.running.listings import Listings, configured_holdings
from monitor.sources.running.trouble import cause_of
from monitor.starter.text import Starter, book_text, toml
from riskcore.books.settings import BookSettings
from riskcore.errors import SettingsError
from riskcore.products.base.terms import InstrumentSettings
from riskcore.settings import RECOMMENDED_METHODS
from riskcore.times import DAY

_TEMPLATE = """\
# Start the monitor with: tailwatch run THIS_FILE
# See what the source sends with: tailwatch probe THIS_FILE

bars = ["1d"]  # add "1m" for the risk of the next minute
# horizons = ["1d", "10d"]
methods = {methods}  # the first is the headline
{calendar}
# It gives history, live prices, terms and exchange rates for whatever the books hold.
[sources.{name}]
{keys}
{instruments}
[books.desk]
currency = {currency}

{book}"""


def given_holdings(arguments: Sequence[str]) -> Holdings:
    positions: dict[str, float] = {}
    for argument in arguments:
        symbol, _, quantity = argument.rpartition("=")  # a symbol may have one too, as GC=F does
        try:
            number = float(quantity)
        except ValueError:
            number = math.nan
        if not (symbol and math.isfinite(number)):
            raise InputError(f"{argument[:80]!r} is not SYMBOL=QUANTITY, such as AAPL=100")
        if symbol in positions:
            raise InputError(f"{symbol} is given twice")
        positions[symbol] = number
    return Holdings(positions)


async def source_starter(choice: str, held: Holdings, from_file: bool) -> Starter:
    """An unknown symbol is a slip on the command line, and only a warning in a broker's file."""
    kind, _, exchange = choice.partition(":")
    if (kind, bool(exchange)) not in (("yahoo", False), ("ccxt", True)):
        raise InputError(
            f"--source is {choice[:40]!r}; write yahoo, or ccxt:EXCHANGE as in ccxt:okx"
        )
    name, table = exchange or kind, {"kind": kind} | ({"exchange": exchange} if exchange else {})
    try:
        sizes = {s: InstrumentSettings(multiplier=m) for s, m in held.multipliers.items() if m != 1}
        books = {"desk": BookSettings(positions=held.positions)}
        config = Config(books=books, instruments=sizes, sources={name: table})
    except SettingsError as error:
        raise InputError(f"these positions make no configuration: {error}") from None
    [source] = configured_sources(config, Path("--source"))
    try:
        learner = Learner(source, "terms", quiet=True)
        listings = await _listed(learner, Listings(config, [source], {}), with_rates=False)
        for why in learner.unknown.values() if not from_file or not listings.listed else ():
            raise InputError(why)
        said = [known.listing.terms for _, known in listings.listed.values()]
        currencies = Counter(each["currency"] for each in said if each.get("currency"))
        currency = currencies.most_common(1)[0][0] if currencies else "USD"
        config = replace(config, books={"desk": replace(books["desk"], currency=currency)})
        listings = await _listed(learner, Listings(config, [source], listings.stored), True)
        gross = await _gross(source, listings, held.positions, currency)
    finally:
        await source.source.close()
    calendars = {each if isinstance(each := terms.get("calendar"), str) else "" for terms in said}
    lines = [f"{toml(s)} = {toml({'multiplier': each.multiplier})}" for s, each in sizes.items()]
    lines += [f"# {toml(symbol)}: {why}" for symbol, why in listings.refused.items()]
    lacking = learner.unknown | listings.refused
    text = _TEMPLATE.format(
        methods=toml(RECOMMENDED_METHODS),
        calendar=f"calendar = {toml(*calendars)}\n"
        if len(calendars) == 1 and all(calendars)
        else "",
        name=name,
        keys="\n".join(f"{key} = {toml(value)}" for key, value in table.items())
        + "  # for personal use only" * (kind == "yahoo"),
        instruments="".join(f"{line}\n" for line in ["", "[instruments]"] * bool(lines) + lines),
        currency=toml(currency),
        book=book_text("Your quantities", held.positions, lacking, DAY, gross),
    )
    return Starter(text, [f"{symbol} will have no price: {why}" for symbol, why in lacking.items()])


async def _listed(learner: Learner, listings: Listings, with_rates: bool) -> Listings:
    listings = await learner.learn(listings, configured_holdings(listings.file), with_rates)
    for why in learner.failures.values():
        raise RunError(why)
    return listings


async def _gross(
    source: Configured, listings: Listings, positions: dict[str, float], currency: str
) -> float:
    """Roughly, to size a first limit."""
    scale_of, prices = listings.translator(source).scale_of, dict[str, Any]()
    for symbol, known in listings.of(source).items():
        if (price := known.listing.price) is None:
            try:
                bars = await source.source.history(
                    known.listing.name, DAY, time.time_ns() - 9 * DAY
                )
            except Exception as error:
                raise RunError(cause_of(source, error)) from None
            price = bars[-1].close if bars else math.nan
        prices[symbol] = price * scale_of(symbol)
    catalogue, gross = listings.config.new_catalogue(), 0.0
    for symbol, quantity in positions.items():
        terms = catalogue.terms(symbol)
        size = quantity * terms.multiplier * (1 if terms.inverse else prices.get(symbol, math.nan))
        for rate, power in catalogue.rates(terms.currency, currency):
            size *= (prices.get(rate) or math.nan) ** power
        gross += abs(size) if math.isfinite(size) else 0.0
    return gross
