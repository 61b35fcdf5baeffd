"""What a VaR method is given and what it returns. It works on many books at once, a row each."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.revaluation import Factors
from riskcore.model import ModelSettings

# Makes shocks [factor, scenario] for a book, in blocks of scenarios.
Simulation = Callable[[Factors], Iterable[Floats]]


def _no_factors(row: int) -> Factors:
    raise ValueError("this method needs the books' positions, not only their losses")


@dataclass(frozen=True)
class Scenarios:
    """Losses over one horizon, in money. Row `b` holds `counts[b]` of them first, oldest first."""

    filtered: Floats  # [book, scenario]: past residuals at today's GARCH volatility
    historical: Floats  # [book, scenario]: past returns as they were
    counts: Ints  # [book]
    garch_volatility: Floats  # [book]: the standard deviation of the loss
    ewma_volatility: Floats  # [book]
    bars: int = 1  # in the horizon
    garch_mean: Floats | None = None  # [book]: the expected loss, which `filtered` includes
    linear: Flags | None = None  # [book]: known to be linear in its factors' returns
    # A row's book in full, for a method that makes scenarios of its own. It is built on request.
    factors: Callable[[int], Factors] = _no_factors
    # Where the rows are parts of one book: all their losses [book, scenario] from one simulation.
    simulate_together: Callable[[Simulation], Floats] | None = None
    # [book]: the deviation of losses behind old prices. The engine widens the figures by it.
    unseen: Floats | None = None
    # For an adaptive method. [book]: the open bar's loss so far, as `filtered` would have it; and
    # the variance of the part of `filtered` that is made up, or is not in proportion to the shocks.
    running: Floats | None = None
    inert: Floats | None = None

    @property
    def expected_loss(self) -> Floats:
        return np.zeros(len(self.counts)) if self.garch_mean is None else self.garch_mean

    @property
    def running_loss(self) -> Floats:
        return np.zeros(len(self.counts)) if self.running is None else self.running

    @property
    def inert_variance(self) -> Floats:
        return np.zeros(len(self.counts)) if self.inert is None else self.inert

    @property
    def historical_rows(self) -> Iterator[Floats]:
        for losses, count in zip(self.historical, self.counts.tolist(), strict=True):
            yield losses[:count]

    @cached_property
    def historical_volatility(self) -> Floats:
        """[book]: the root mean square of the historical losses."""
        return np.sqrt([np.square(losses).sum() / len(losses) for losses in self.historical_rows])

    def simulated(self, simulation: Simulation) -> Iterator[Floats]:
        """Each book's losses in turn, fully revalued under the simulation's shocks."""
        if self.simulate_together:
            yield from self.simulate_together(simulation)
            return
        for factors in map(self.factors, range(len(self.counts))):
            yield np.concatenate([factors.losses(shocks) for shocks in simulation(factors)])

    def select(self, rows: Ints) -> "Scenarios":
        if len(rows) == len(self.counts):
            return self
        return Scenarios(
            self.filtered[rows],
            self.historical[rows],
            self.counts[rows],
            self.garch_volatility[rows],
            self.ewma_volatility[rows],
            self.bars,
            None if self.garch_mean is None else self.garch_mean[rows],
            None if self.linear is None else self.linear[rows],
            lambda row: self.factors(rows[row]),
            running=None if self.running is None else self.running[rows],
            inert=None if self.inert is None else self.inert[rows],
        )


@dataclass(frozen=True, slots=True)
class Figures:
    """A method's answer. NaN marks a figure that it could not give."""

    var: Floats  # [book, confidence]
    cvar: Floats  # [book, confidence]
    shape: Floats | None = None  # [book]: the tail's xi, from a method that fits one
    doubtful: Flags | None = None  # [book, confidence]: outside the range where the method holds
    failures: Mapping[int, str] = field(default_factory=dict)  # why a book has no figures


Refresh = Literal["always", "scheduled", "costly"]


@dataclass(frozen=True, slots=True)
class Method:
    """A row of the table of methods.

    Unless it is refreshed `always`, it runs when positions change, and every `refit_every` or
    `costly_refit_every` bars. In between its figures are rescaled: by its own `scale`, or by the
    book's GARCH volatility if it is `filtered`, or else by the volatility of the historical losses.
    The scenarios of an `adaptive` one come from the adaptive filter, in the place of the GARCH.
    """

    figures: Callable[[Scenarios, Floats, ModelSettings], Figures]
    refresh: Refresh = "always"
    refresh_over_many_bars: Refresh | None = None  # where such a horizon costs more
    filtered: bool = True
    adaptive: bool = False
    scale: Callable[[Scenarios], Floats] | None = None
    restlessness: float = 1.0  # what a limit's hysteresis is multiplied by, to flap as seldom

    def scale_of(self, scenarios: Scenarios) -> Floats:
        if self.scale:
            return self.scale(scenarios)
        return scenarios.garch_volatility if self.filtered else scenarios.historical_volatility

    def refresh_for(self, bars: int) -> Refresh:
        return (self.refresh_over_many_bars if bars > 1 else None) or self.refresh
