"""Each position's losses in a book's scenarios. Those of any part of the book are their sum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.revaluation import Factors
from riskcore.live.view import LiveView
from riskcore.volatility.book_filter import current_scales, past_ratios

# The scenarios that a method's figure comes from. For the last two it is their root mean square.
Basis = Literal["filtered", "adapted", "historical", "garch", "ewma"]


def root_mean_square(losses: Floats) -> Floats:
    roots: Floats = np.sqrt(np.einsum("...s,...s->...", losses, losses) / losses.shape[-1])
    return roots


@dataclass(frozen=True)
class PositionLosses:
    """Every array is [leg, scenario], or [leg]."""

    view: LiveView
    horizon: int
    factors: Factors

    @cached_property
    def filtered(self) -> Floats:
        return self.factors.leg_losses("filtered")

    @cached_property
    def adapted(self) -> Floats:
        """`filtered`, with each bar at the whole book's volatility of today."""
        return self.filtered * self._book_weights

    def recency(self, add_up: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """The `running` and `inert` of Scenarios, for sums of the positions."""
        factors, priced = self.factors, self.factors.legs["kind"] != 0
        assert factors.adapted is not None
        running = factors.leg_losses(factors.adapted.running[:, None], at_once=True)
        inert = add_up(factors.made_up_variances[:, None])[:, 0]
        if priced.any():
            inert = inert + root_mean_square(add_up(self.filtered * priced[:, None])) ** 2
        return add_up(running)[:, 0].copy(), inert.copy()

    @cached_property
    def _book_weights(self) -> Floats:
        losses, counts = self.filtered.sum(axis=0)[None], np.array([len(self.factors.ends)])
        running, inert = self.recency(lambda each: each.sum(axis=0, keepdims=True))
        today = current_scales(losses, counts, running, inert, 1)[1]
        weights: Floats = today / past_ratios(losses, counts, inert)[0]
        return weights

    @cached_property
    def historical(self) -> Floats:
        return self.factors.leg_losses("historical")

    @cached_property
    def garch(self) -> Floats:
        return self.factors.leg_losses("unit")

    @cached_property
    def running(self) -> Floats:
        """The loss if the open bar's move came again, scaled to the horizon."""
        returns = self.view.market(self.horizon).running
        assert returns is not None
        moves = self.factors.leg_losses(returns[self.factors.instruments, None], at_once=True)
        scaled: Floats = moves[:, 0] * self.factors.bars**0.5
        return scaled

    def ewma_volatility(self, historical: Floats, running: Floats) -> Floats:
        """Of sums of the positions' losses. The open bar counts only where it raises the figure."""
        decay = self.factors.decay
        closed = np.einsum("...s,...s,s->...", historical, historical, self._ewma_weights)
        live: Floats = np.sqrt(np.fmax(closed, decay * closed + (1 - decay) * running**2))
        return live

    def on(self, basis: Basis, book: "PositionLosses | None" = None) -> Floats:
        """The losses of a basis. `book` gives the weights of `adapted` and of `ewma`."""
        if basis == "adapted" and book:
            return self.filtered * book._book_weights
        if basis != "ewma":
            losses: Floats = getattr(self, basis)
            return losses
        decay = self.factors.decay
        share = 1 - decay if (book or self)._raised else 0.0
        closed = self.historical * np.sqrt((1 - share) * self._ewma_weights)
        return np.column_stack([closed, np.nan_to_num(self.running) * share**0.5])

    @property
    def _raised(self) -> bool:
        closed = np.sum(self.historical.sum(axis=0) ** 2 * self._ewma_weights)
        return bool(self.running.sum() ** 2 > closed)

    @cached_property
    def _ewma_weights(self) -> Floats:
        weights = self.factors.decay ** np.arange(len(self.factors.ends))[::-1]
        weights[weights < 1e-100] = 0.0  # subnormal numbers are slow
        shares: Floats = weights / weights.sum()
        return shares
