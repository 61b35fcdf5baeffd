"""Where prices and fills come from. The names here are for writing a source of your own."""

from monitor.sources.base.items import Bad, Bar, Fill, Listing, Message, Tick
from monitor.sources.base.settings import SourceSettings
from monitor.sources.base.source import Source, SourceError, UnknownSymbolError

__all__ = [
    "Bad",
    "Bar",
    "Fill",
    "Listing",
    "Message",
    "Source",
    "SourceError",
    "SourceSettings",
    "Tick",
    "UnknownSymbolError",
]
