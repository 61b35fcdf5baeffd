"""The configuration as the vendors complete it: terms, exchange rates and history.

It follows from the file and from what is stored, so every worker arrives at the same.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import msgspec
from msgspec.structs import replace

from monitor.config import Config
from monitor.sources.running.configured import Configured
from monitor.sources.running.known import Known, history_ticks
from monitor.sources.running.translation import Translator
from riskcore.books.catalogue import Catalogue
from riskcore.errors import SettingsError
from riskcore.feed.ticks import Ticks
from riskcore.markets.calendar import Calendar
from riskcore.markets.sessions import load_calendar
from riskcore.products.base.currencies import Pair
from riskcore.products.base.hidden import is_hidden
from riskcore.products.base.terms import InstrumentSettings
from riskcore.times import MINUTE, format_duration, parse_duration

DOLLARS = ("USD", "USDT", "USDC")
_PLAIN = InstrumentSettings()
_LEEWAY = 5 * MINUTE  # a delayed price has an age limit of its own, which no usual silence extends

Held = frozenset[tuple[str, str]]  # symbols, each with the currency of a book that holds it


class Listings:
    """`stored` has each source's symbols. The first source that lists a symbol gives it."""

    def __init__(
        self, file: Config, sources: Sequence[Configured], stored: Mapping[str, Mapping[str, Known]]
    ) -> None:
        self.file, self.sources, self.stored = file, sources, stored
        self.claims = {ours: e.name for e in sources[::-1] for ours in e.settings.symbols.values()}
        self.listed: dict[str, tuple[Configured, Known]] = {}
        self.refused: dict[str, str] = {}  # listed, and why it cannot be followed
        self.at_par: set[Pair] = set()
        for each in sources:
            for symbol, known in stored.get(each.name, {}).items():
                current = known.origin == each.origin and known.asked == self.asked(each, symbol)
                if current and self.may_give(each, symbol):
                    self.listed.setdefault(symbol, (each, known))
        self._terms = self._usable_terms()
        self.config = self._completed(self._terms)

    def may_give(self, source: Configured, symbol: str) -> bool:
        """A source that names a symbol in its table has it to itself."""
        return symbol not in self.claims or symbol in source.settings.symbols.values()

    def asked(self, source: Configured, symbol: str) -> str:
        return next((k for k, ours in source.settings.symbols.items() if ours == symbol), symbol)

    def of(self, source: Configured) -> dict[str, Known]:
        return {s: k for s, (by, k) in self.listed.items() if by is source and s in self._terms}

    def translator(self, source: Configured) -> Translator:
        names = {known.listing.name: symbol for symbol, known in self.of(source).items()}
        names = {k: ours for k, ours in (names | source.settings.symbols).items() if k != ours}
        return Translator(source.settings, self.config, names, lambda s: self.scale(source, s))

    def history(self) -> list[Ticks]:
        usable = ((s, by, known) for s, (by, known) in self.listed.items() if s in self._terms)
        return history_ticks([(s, known, self.scale(by, s)) for s, by, known in usable])

    def delay(self, source: Configured, symbol: str | None = None) -> int:
        known = self.listed[symbol][1] if symbol in self.listed else None
        return parse_duration(source.settings.delay) or parse_duration(
            known.listing.delay if known else "0s"
        )

    def markets(
        self, source: Configured, symbols: Iterable[str]
    ) -> dict[tuple[Calendar, int], list[str]]:
        """A source's symbols, by their calendar and the delay of their ticks."""
        known, markets = self._catalogue, dict[tuple[Calendar, int], list[str]]()
        for symbol in symbols:
            choice = known.terms(symbol).calendar or known.terms(known.factors(symbol)[0]).calendar
            market = load_calendar(choice or self.config.calendar), self.delay(source, symbol)
            markets.setdefault(market, []).append(symbol)
        return markets

    def needed(self, held: Held) -> list[str]:
        """The symbols that must tick, for these holdings and for what the file mentions."""
        catalogue, file = self._catalogue, self.file
        mentioned = {*file.instruments, *file.fx.values(), *self.claims}
        mentioned = {s for s in mentioned if not catalogue.terms(s).expiry or s in self.claims}
        symbols = {
            each for s in {*mentioned, *(s for s, _ in held)} for each in catalogue.factors(s)
        }
        symbols |= {
            each
            for terms in map(catalogue.terms, symbols)
            for each in (terms.proxy, terms.volatility_symbol)
            if each
        }
        for pair in self._conversions(held):
            if not self._lacks(pair, catalogue):
                symbols.update(rate for rate, _ in catalogue.rates(*pair))
        return sorted(symbol for symbol in symbols if not is_hidden(symbol))

    def lacking_rates(self, held: Held) -> list[Pair]:
        return sorted(
            pair for pair in self._conversions(held) if self._lacks(pair, self._catalogue)
        )

    @cached_property
    def _catalogue(self) -> Catalogue:
        """With each currency as it is listed, and none taken at par."""
        return Catalogue(self.file.instruments | self._terms, self.config.fx)

    def _conversions(self, held: Held) -> set[Pair]:
        """A symbol that is followed and not held may be bought by any book."""
        every = {book.currency for book in self.file.books.values()}
        unheld = {*self.file.instruments, *self.claims} - {symbol for symbol, _ in held}
        pairs = {
            (self._catalogue.terms(symbol).currency or currency, currency)
            for symbol, currency in (*held, *((s, currency) for s in unheld for currency in every))
        }
        return {pair for pair in pairs if pair[0] != pair[1]}

    def _lacks(self, pair: Pair, catalogue: Catalogue) -> bool:
        joined = "".join(pair)
        fallback = catalogue.rates(*pair) == ((joined, 1),) and pair not in catalogue.pairs
        return fallback and joined not in self.claims and joined not in self.file.instruments

    def scale(self, source: Configured, symbol: str) -> float:
        if (own := source.settings.scale_of(symbol)) != 1 or symbol not in self.listed:
            return own
        by, known = self.listed[symbol]
        # A multiplier of 0.01 has turned pence into pounds already.
        done = self.file.instruments.get(symbol, _PLAIN).multiplier == known.listing.scale
        return known.listing.scale if by is source and not done else 1.0

    def _usable_terms(self) -> dict[str, InstrumentSettings]:
        terms = {}
        for symbol, (source, known) in self.listed.items():
            said = self.file.instruments.get(symbol, _PLAIN)
            try:
                if known.listing.lacks and said.kind is None:
                    raise SettingsError(known.listing.lacks)
                terms[symbol] = _overruled(self._vendors_terms(source, symbol, known), said)
            except (SettingsError, msgspec.ValidationError) as error:
                self.refused[symbol] = str(error)
        try:
            self._completed(terms)
        except SettingsError:  # one symbol's terms must not cost the others theirs
            return self._one_by_one(terms)
        return terms

    def _one_by_one(self, terms: dict[str, InstrumentSettings]) -> dict[str, InstrumentSettings]:
        usable: dict[str, InstrumentSettings] = {}
        for symbol, each in terms.items():
            try:
                self._completed(usable | {symbol: each})
                usable[symbol] = each
            except SettingsError as error:
                self.refused[symbol] = f"its terms do not fit the configuration: {error}"
        return usable

    def _vendors_terms(self, source: Configured, symbol: str, known: Known) -> dict[str, Any]:
        terms = known.listing.terms | ({"splits": known.splits} if known.splits else {})
        return terms | self._age_limit(self.delay(source, symbol))

    def _age_limit(self, delay: int) -> dict[str, Any]:
        leeway = max(parse_duration(self.file.feed.stale_after), _LEEWAY)
        return {"stale_after": format_duration(delay + leeway)} if delay else {}

    def _completed(self, terms: dict[str, InstrumentSettings]) -> Config:
        file = self.file
        if not self.sources:
            return file
        instruments, fx = file.instruments | terms, dict(file.fx)
        for each in self.sources:
            limit = self._age_limit(self.delay(each))
            for symbol in each.settings.symbols.values() if limit else ():
                instruments[symbol] = _overruled(limit, instruments.get(symbol, _PLAIN))
        self.at_par = set()
        for symbol in terms:
            known = self.listed[symbol][1]
            for pair in known.pairs:
                if not {"/".join(pair), "/".join(pair[::-1])} & fx.keys():
                    fx["/".join(pair)] = symbol
                    if (priced_in := known.listing.terms.get("currency")) not in (*pair, None):
                        self.at_par.add((priced_in, pair[1]))
        instruments |= self._with_dollars_at_par(terms, Catalogue(instruments, fx))
        # All sources share one watermark, which would leave a delayed one's ticks late.
        delays = [self.delay(self.listed[s][0], s) for s in terms] + [
            *map(self.delay, self.sources)
        ]
        grace = format_duration(parse_duration(file.feed.grace) + max(delays))
        feed = replace(file.feed, grace=grace) if max(delays) else file.feed
        simulated = file.simulated or any(e.settings.kind == "simulation" for e in self.sources)
        changes: dict[str, Any] = {
            "instruments": instruments,
            "fx": fx,
            "feed": feed,
            "simulated": simulated,
        }
        return Config(**msgspec.structs.asdict(file) | changes)

    def _with_dollars_at_par(
        self, terms: dict[str, InstrumentSettings], catalogue: Catalogue
    ) -> dict[str, InstrumentSettings]:
        """Few venues list a rate between the dollar and a coin that stands for it."""
        dollars = sorted({b.currency for b in self.file.books.values() if b.currency in DOLLARS})
        changed = {}
        for symbol, each in terms.items():
            if self.file.instruments.get(symbol, _PLAIN).currency or each.currency not in DOLLARS:
                continue
            others = [(each.currency or "", code) for code in dollars if code != each.currency]
            if lacking := [pair for pair in others if self._lacks(pair, catalogue)]:
                changed[symbol] = replace(
                    each, currency=lacking[0][1] if len(dollars) == 1 else None
                )
                self.at_par.update(lacking)
        return changed


def configured_holdings(config: Config) -> Held:
    return holdings_of((book.positions, book.currency) for book in config.books.values())


def holdings_of(books: Iterable[tuple[Iterable[str], str]]) -> Held:
    return frozenset((symbol, currency) for symbols, currency in books for symbol in symbols)


def _overruled(vendors: dict[str, Any], said: InstrumentSettings) -> InstrumentSettings:
    """Whatever the configuration says comes first."""
    listed, fields = msgspec.convert(vendors, InstrumentSettings), said.__struct_fields__
    own = {
        name: getattr(said, name) for name in fields if getattr(said, name) != getattr(_PLAIN, name)
    }
    own["splits"] = listed.splits | said.splits
    return InstrumentSettings(**msgspec.structs.asdict(listed) | own)
