"""Which prices and positions are in doubt, given how the sources are doing."""

from collections.abc import Collection, Mapping, Sequence

from monitor.sources.running.configured import Configured
from monitor.sources.running.listings import Listings
from monitor.sources.running.store import Report
from riskcore.books.settings import lineage
from riskcore.live.outages import LostFeed, Outages
from riskcore.times import FOREVER


def outages_of(
    listings: Listings, reports: Sequence[Report], feeds: Mapping[str, Collection[str]]
) -> Outages:
    prices, positions = dict[str, LostFeed](), dict[str, str]()
    for source, report in zip(listings.sources, reports, strict=True):
        name = f"source {source.name}"
        if report.prices_lost_at:
            lost = LostFeed(f"{name} is down: {report.status.problem}", report.prices_lost_at)
            prices |= dict.fromkeys(feeds.get(source.name, ()), lost)
        if report.positions_problem:
            for book in _books_of(source, listings):
                doubted = lineage(listings.config.books, book)
                positions |= dict.fromkeys(doubted, f"{name}: {report.positions_problem}")
    for symbol, why in listings.refused.items():  # whoever prices it, its terms are wrong
        prices[symbol] = LostFeed(f"{symbol} is not followed: {why}", FOREVER)
    if not any(each.describes for each in listings.sources):
        return Outages(prices, positions)
    unknown = (symbol for report in reports for symbol in report.status.unknown)
    return Outages(prices, positions, {*listings.config.instruments, *unknown})


def _books_of(source: Configured, listings: Listings) -> list[str]:
    """One that names none may have fills for any book that no other source names."""
    books = listings.config.books
    if named := _named(source):
        return [book for book in books if book in named]
    others = {book for each in listings.sources for book in _named(each)}
    return [name for name, book in books.items() if name not in others and not book.constant_value]


def _named(source: Configured) -> set[str]:
    return {source.settings.book} if source.settings.book else {*source.settings.books.values()}
