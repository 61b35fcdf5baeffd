"""Every instrument that the engine follows: its number, its settled price and its models."""

import zlib
from collections.abc import Iterable

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.factors.estimates import EstimateCache
from riskcore.factors.marks import blank_marks, new_watch, restore_marks
from riskcore.factors.models import InstrumentModels
from riskcore.factors.refits import RefitRunner
from riskcore.records import State, store
from riskcore.results import Tally
from riskcore.settings import EngineSettings
from riskcore.times import NEVER, SECOND, parse_duration


class Instruments:
    def __init__(self, settings: EngineSettings, tally: Tally, runner: RefitRunner) -> None:
        self._settings = settings
        self.schedule = settings.new_schedule()
        self.numbers: dict[str, int] = {}
        self.symbols: list[str] = []
        self.marks = blank_marks(0)  # as of the complete steps
        self.additive: Flags = np.zeros(0, np.bool_)  # modelled by price differences
        self.watch = new_watch()
        self.stale_after = np.zeros(0)  # seconds; NaN where it has none of its own
        self.models = {
            bar: InstrumentModels(bar, settings.model, self.schedule, tally, runner)
            for bar in settings.bar_sizes
        }
        allowed = settings.feed.min_coverage < 1
        self.estimates = {bar: EstimateCache(each, allowed) for bar, each in self.models.items()}

    def admit(self, symbols: Iterable[str], always: bool = False) -> Ints:
        """Number the symbols, taking new ones on. Past the limit on symbols, a new one is -1."""
        known, numbers = self.numbers, []
        for symbol in symbols:
            if symbol not in known and (always or len(known) < self._settings.feed.max_symbols):
                known[symbol] = len(known)
                self.symbols.append(symbol)
            numbers.append(known.get(symbol, -1))
        if new := self.symbols[len(self.marks) :]:
            self._take_on(new)
        return np.array(numbers, np.int64)

    def number(self, symbol: str) -> int:
        known = self.numbers.get(symbol)
        return int(self.admit([symbol], always=True)[0]) if known is None else known

    def link_proxies(self) -> None:
        terms = self._settings.instruments
        proxies = {self.number(s): self.number(t.proxy) for s, t in terms.items() if t.proxy}
        for models in self.models.values():
            models.proxies[list(proxies)] = list(proxies.values())
            models.version += 1

    def state(self) -> State:
        return {
            "symbols": list(self.symbols),
            "marks": store(self.marks),
            "watch": self.watch.copy(),
            "models": {str(bar): models.state() for bar, models in self.models.items()},
        }

    def restore(self, state: State, model_changed: bool) -> None:
        self.admit(state["symbols"], always=True)
        self.marks = restore_marks(state["marks"])
        last = int(self.marks["day"].max(initial=NEVER))
        self.watch = np.array(state["watch"], np.int64) if "watch" in state else new_watch(last)
        for bar, models in self.models.items():
            if str(bar) in state["models"]:
                models.restore(state["models"][str(bar)], model_changed)

    def _take_on(self, symbols: list[str]) -> None:
        terms = [self._settings.instruments.get(symbol) for symbol in symbols]
        additive = [bool(each and each.returns == "difference") for each in terms]
        own = [each.stale_after if each else None for each in terms]
        patience = [parse_duration(each) / SECOND if each else np.nan for each in own]
        seeds = np.array([zlib.crc32(symbol.encode()) for symbol in symbols], np.int64)
        self.schedule.add(symbols)
        self.marks = np.concatenate([self.marks, blank_marks(len(symbols))])
        self.additive = np.concatenate([self.additive, additive])
        self.stale_after = np.concatenate([self.stale_after, patience])
        for models in self.models.values():
            models.grow(self.additive, seeds)
