"""Every instrument that the engine follows: its number, its settled price and its models."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.books.catalogue import Catalogue
from riskcore.factors.adaptive import AdaptiveFilters
from riskcore.factors.estimates import EstimateCache
from riskcore.factors.finer import finer_bar
from riskcore.factors.marks import blank_marks, new_watch, restore_marks
from riskcore.factors.models import InstrumentModels
from riskcore.factors.ragged import Cutter
from riskcore.factors.refits import RefitRunner
from riskcore.products.base.hidden import Role, hidden, is_hidden, role_and_subject
from riskcore.records import State, copied, store
from riskcore.results import Tally
from riskcore.settings import EngineSettings
from riskcore.times import DAY, FOREVER, NEVER, SECOND, parse_duration

_LEVELS = (Role.ONE, Role.VOLATILITY, Role.IMPLIED)


class Instruments:
    def __init__(self, settings: EngineSettings, tally: Tally, runner: RefitRunner) -> None:
        self._settings = settings
        self.catalogue: Catalogue = settings.new_catalogue()
        self.schedule = settings.new_schedule()
        self.numbers: dict[str, int] = {}
        self.symbols: list[str] = []
        self.visible: dict[str, None] = {}  # those that are not hidden, which the limit counts
        self.marks = blank_marks(0)  # as of the complete steps
        self.additive: Flags = np.zeros(0, np.bool_)  # modelled by price differences
        self.roles: Ints = np.zeros(0, np.int64)
        self.watch = new_watch()
        self._numbering = False
        self.stale_after = np.zeros(0)  # seconds; NaN where it has none of its own
        finer = finer_bar(settings.bar_sizes) if settings.adaptive else None
        self.models: dict[int, InstrumentModels] = {}
        for bar in settings.bar_sizes:
            filters = AdaptiveFilters(bar, finer) if settings.adaptive else None
            self.models[bar] = InstrumentModels(
                bar, settings.model, self.schedule, tally, runner, filters
            )
        if finer:
            self.models[finer].feeds = self.models[DAY]
        allowed = settings.feed.min_coverage < 1
        self.estimates = {bar: EstimateCache(each, allowed) for bar, each in self.models.items()}

    def admit(self, symbols: Iterable[str], always: bool = False) -> Ints:
        """Number the symbols, taking new ones on. Past the limit on symbols, a new one is -1."""
        known, numbers, most = self.numbers, [], self._settings.feed.max_symbols
        for symbol in symbols:
            if symbol not in known and (always or len(self.visible) < most):
                self.visible |= {} if is_hidden(symbol) else {symbol: None}
                known[symbol] = len(known)
                self.symbols.append(symbol)
            numbers.append(known.get(symbol, -1))
        if not self._numbering and (new := self.symbols[len(self.marks) :]):
            self._take_on(new)
        return np.array(numbers, np.int64)

    def number(self, symbol: str) -> int:
        if (number := self.numbers.get(symbol)) is None:
            number = int(self.admit([symbol], always=True)[0])
            role, subject = role_and_subject(symbol)
            if role == Role.VOLATILITY:  # its underlying comes next, whenever the tables grow
                self.number(subject)
        return number

    @contextmanager
    def numbering(self) -> Iterator[None]:
        """For a block that asks for many numbers, and reads no table.

        To take a symbol on copies every table, so the new ones wait for the end of the block.
        """
        outer, self._numbering = self._numbering, True
        try:
            yield
        finally:
            self._numbering = outer
            self.admit(())

    @property
    def unscreened(self) -> Flags:
        """Those for which a leap, by any factor, may be real."""
        flags: Flags = self.additive | (self.roles == Role.QUOTE)
        return flags

    def frozen(self) -> "Instruments":
        """A copy to value books with, which the next close leaves as it is."""
        frozen = copy(self)
        frozen.marks = copied(self.marks)
        frozen.models = {bar: each.frozen() for bar, each in self.models.items()}
        frozen.estimates = {
            bar: each.frozen(frozen.models[bar]) for bar, each in self.estimates.items()
        }
        return frozen

    def set_level(self, instrument: int, level: float) -> None:
        """As if it had always stood there."""
        for name in ("price", "first", "close", "previous"):
            self.marks[name][instrument] = level
        for models in self.models.values():
            models.table["close"][instrument] = models.table["latest"][instrument] = level

    def link_series(self, stored: State | None) -> None:
        """A series whose contracts are not those that were `stored` is built again."""
        before = (stored or {}).get("series", {})
        with self.numbering():
            numbered = [
                (name, members, self.admit([hidden(Role.SERIES, name), *members], True).tolist())
                for name, members in self.catalogue.series.items()
            ]
        for name, members, (series, *numbers) in numbered:
            terms = map(self.catalogue.terms, members)
            expiries = [FOREVER if each.expiry is None else each.expires_at for each in terms]
            for models in self.models.values():
                models.series.link(numbers, series, expiries)
                added = [self.numbers[each] for each in {*members} - {*before.get(name, ())}]
                if models.windows.lengths[added].any():
                    models.rebuild_series([series])
                models.version += 1

    def link_proxies(self) -> None:
        terms = self._settings.instruments
        with self.numbering():
            proxies = {self.number(s): self.number(t.proxy) for s, t in terms.items() if t.proxy}
        for models in self.models.values():
            models.proxies[list(proxies)] = list(proxies.values())
            models.version += 1

    def state(self, cut: Cutter) -> State:
        return {
            "symbols": list(self.symbols),
            "marks": store(self.marks),
            "watch": self.watch.copy(),
            "series": self.catalogue.series,
            "models": {str(bar): models.state(cut) for bar, models in self.models.items()},
        }

    def restore(self, state: State, model_changed: bool) -> None:
        self.admit(state["symbols"], always=True)
        self.marks = restore_marks(state["marks"])
        last = int(self.marks["day"].max(initial=NEVER))
        self.watch = np.array(state["watch"], np.int64) if "watch" in state else new_watch(last)
        for bar, models in self.models.items():
            if str(bar) in state["models"]:
                models.restore(state["models"][str(bar)], model_changed)
            elif len(self.marks):
                levels = np.isin(self.roles, _LEVELS)
                models.table["close"][levels] = self.marks["close"][levels]
                models.table["latest"][levels] = self.marks["close"][levels]

    def _take_on(self, symbols: list[str]) -> None:
        known, first = self.catalogue, len(self.marks)
        roles, subjects = zip(*map(self._role_and_subject, symbols), strict=True)
        terms = [known.instruments.get(subject) for subject in subjects]
        additive = [bool(each and each.returns == "difference") for each in terms]
        own = [each.stale_after if each else None for each in terms]
        patience = [parse_duration(each) / SECOND if each else np.nan for each in own]
        seeds = np.array([zlib.crc32(symbol.encode()) for symbol in symbols], np.int64)
        # What is valued from another symbol keeps that one's hours, unless it has its own.
        self.schedule.add(
            subject if each and each.calendar else known.factors(subject)[0]
            for subject, each in zip(subjects, terms, strict=True)
        )
        self.roles = np.concatenate([self.roles, roles])
        self.marks = np.concatenate([self.marks, blank_marks(len(symbols))])
        self.additive = np.concatenate([self.additive, additive])
        self.stale_after = np.concatenate([self.stale_after, patience])
        for models in self.models.values():
            models.grow(self.additive, seeds, self.roles)
        underlyings = {}
        with self.numbering():
            for number, (role, subject) in enumerate(zip(roles, subjects, strict=True), first):
                if role in (Role.ONE, Role.VOLATILITY):
                    self.set_level(number, 1.0)
                if role == Role.VOLATILITY:
                    underlyings[number] = self.number(subject)
        for models in self.models.values():
            models.proxies[list(underlyings)] = list(underlyings.values())

    def _role_and_subject(self, symbol: str) -> tuple[Role, str]:
        """A series' subject is one of its contracts."""
        role, subject = role_and_subject(symbol)
        if role == Role.SERIES:
            return role, self.catalogue.series.get(subject, [""])[0]
        if role == Role.TICKS and self.catalogue.is_derived(symbol):
            return Role.QUOTE, symbol
        return role, subject
