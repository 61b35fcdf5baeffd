"""What a VaR method is given and what it returns. It works on many books at once, a row each."""

from collections.abc import Callable
from dataclasses import dataclass

from riskcore.arrays import Floats, Ints
from riskcore.books.factors import Factors
from riskcore.model import ModelSettings


def _no_factors(row: int) -> Factors:
    raise ValueError("this method needs the books' positions, not only their losses")


@dataclass(frozen=True, slots=True)
class Scenarios:
    """Losses over one horizon, in money. Row `b` holds `counts[b]` of them first, oldest first."""

    filtered: Floats  # [book, scenario]: past residuals at today's GARCH volatility
    historical: Floats  # [book, scenario]: past returns as they were
    counts: Ints  # [book]
    garch_volatility: Floats  # [book]: the standard deviation of the loss
    ewma_volatility: Floats  # [book]
    bars: int = 1  # in the horizon
    # A row's book in full, for a method that makes scenarios of its own. It is built on request.
    factors: Callable[[int], Factors] = _no_factors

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
            lambda row: self.factors(rows[row]),
        )


@dataclass(frozen=True, slots=True)
class Figures:
    """A method's answer. NaN marks a figure that it could not give."""

    var: Floats  # [book, confidence]
    cvar: Floats  # [book, confidence]
    shape: Floats | None = None  # [book]: the tail's xi, from a method that fits one


@dataclass(frozen=True, slots=True)
class Method:
    """A row of the table of methods.

    A `scheduled` method fits something. It runs on the refit schedule and when positions change;
    in between, its figures are rescaled by the book's GARCH volatility.
    """

    figures: Callable[[Scenarios, Floats, ModelSettings], Figures]
    scheduled: bool = False
