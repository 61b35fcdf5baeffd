"""The tests that need more than the engine's counts, gathered from a backtest's judgements."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import msgspec
import numpy as np

from monitor.backtest.pooling import SIGNIFICANCE
from riskcore.results import Judgement, Verdict
from riskcore.scoring.running_sums import CASE, DIFFERENCES, FZ0, QUANTILE, add_period
from riskcore.settings import EngineSettings
from riskcore.validation import breach_after_breach
from riskcore.validation.comparison import diebold_mariano_of_sums
from riskcore.validation.dynamic import dynamic_quantile_of_sums

Loss = Literal["quantile", "fz0"]
_LOSSES: dict[Loss, int] = {"quantile": QUANTILE, "fz0": FZ0}


class Case(Verdict):
    """The engine's verdict, and what only a backtest adds."""

    dq_statistic: float | None = None
    dq_p: float | None = None
    periods_after_breach: int = 0
    breaches_after_breach: int = 0
    breach_after_breach: float | None = None
    fz0_loss: float | None = None  # the mean


class Comparison(msgspec.Struct):
    """One method against the headline, by Diebold and Mariano's test."""

    book: str | None  # None for all books pooled
    horizon: str
    method: str
    headline: str
    confidence: float
    loss: Loss
    observations: int
    difference: float | None  # negative if the method's loss is the lower
    statistic: float | None
    p_value: float | None
    better: str | None  # None if the data cannot tell


class Evidence:
    """Its size depends on the books, methods and levels, and not on the number of periods."""

    def __init__(self, settings: EngineSettings) -> None:
        self._settings = settings
        self._levels = np.array(settings.confidence)
        books, methods, levels = len(settings.books), len(settings.methods), len(self._levels)
        self._sums = {
            horizon.name: (
                np.zeros((books, methods, levels), CASE),
                np.zeros((books + 1, methods - 1, levels, len(_LOSSES)), DIFFERENCES),
            )
            for horizon in settings.resolved_horizons
        }

    def add(self, judged: Judgement) -> None:
        cases, differences = self._sums[judged.horizon]
        add_period(
            cases, differences, judged.books, judged.var, judged.cvar, judged.loss, self._levels
        )

    def cases(self, verdicts: Sequence[Verdict]) -> list[Case]:
        books = {name: index for index, name in enumerate(self._settings.books)}
        method, level = self._settings.methods.index, self._settings.confidence.index
        return [
            _case(e, self._sums[e.horizon][0][books[e.book], method(e.method), level(e.confidence)])
            for e in verdicts
        ]

    def comparisons(self) -> list[Comparison]:
        """Those of all books pooled, then each book's."""
        return [
            comparison
            for row, book in [(-1, None), *enumerate(self._settings.books)]
            for horizon in self._sums
            for comparison in self._compare(row, book, horizon)
        ]

    def _compare(self, row: int, book: str | None, horizon: str) -> Iterator[Comparison]:
        differences = self._sums[horizon][1]
        counts = differences["count"]
        longest = counts[:-1].max(axis=0, initial=0) if book is None else counts[row]
        headline, *others = self._settings.methods
        for column, method in enumerate(others):
            for place, level in enumerate(self._settings.confidence):
                for loss, kind in _LOSSES.items():
                    own = differences[row, column, place, kind]
                    test = diebold_mariano_of_sums(
                        own["sums"],
                        int(own["count"]),
                        float(own["unit"]),
                        int(longest[column, place, kind]),
                        level,
                    )
                    better = None
                    if test.statistic and test.p_value is not None and test.p_value < SIGNIFICANCE:
                        better = method if test.statistic < 0 else headline
                    figures = test.observations, test.difference, test.statistic, test.p_value
                    yield Comparison(book, horizon, method, headline, level, loss, *figures, better)


def _case(verdict: Verdict, sums: np.void) -> Case:
    case = Case(**msgspec.structs.asdict(verdict))
    upper, transitions = sums["products"], sums["transitions"]
    products = upper + upper.T - np.diag(upper.diagonal())
    if test := dynamic_quantile_of_sums(products, float(sums["origin"]), case.confidence):
        case.dq_statistic, case.dq_p = test.statistic, test.p_value
    case.periods_after_breach = int(transitions[1].sum())
    case.breaches_after_breach = int(transitions[1, 1])
    case.breach_after_breach = breach_after_breach(transitions)
    if sums["observations"] and math.isfinite(sums["fz0"]):
        case.fz0_loss = float(sums["fz0"] / sums["observations"])
    return case
