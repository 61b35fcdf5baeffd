"""The backtests of today's positions that a worker holds. It runs on the engine's thread."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from riskcore.books.contracts import Holding
from riskcore.engine.history_backtest import backtested_figure
from riskcore.engine.tested_books import DAYS, Basis, Subject, basis_of, closes_stamp, subject_of
from riskcore.live.view import LiveView
from riskcore.results import BookSnapshot, HistoryBacktest


@dataclass(slots=True)
class Trial:
    """A book as it was when it was taken up, and what came of it."""

    book: str
    basis: Basis
    settings: object
    stamp: object
    subject: Subject | None
    result: HistoryBacktest | None = None
    compared: tuple[Holding, bool] | None = None  # with its basis, and whether that serves

    def serves(self, view: LiveView) -> bool:
        holding = view.holdings[self.book]
        if self.compared is None or self.compared[0] is not holding:
            self.compared = holding, self.basis.serves(view, self.book)
        return self.compared[1]


class BacktestLights:
    def __init__(self) -> None:
        self._trials: dict[str, Trial] = {}
        self._wanted: set[str] = set()

    def light(self, view: LiveView, book: BookSnapshot) -> HistoryBacktest | None:
        """For a snapshot of this view. Only the books that are asked for are backtested."""
        figure = view.once("backtested_figure", lambda: backtested_figure(view.settings))
        live = (
            each for each in book.risk if (each.horizon, each.method, each.confidence) == figure
        )
        if not any(each.observations < DAYS for each in live):
            self._wanted.discard(book.book)
            self._trials.pop(book.book, None)
            return None
        self._wanted.add(book.book)
        trial = self._trials.get(book.book)
        return trial.result if trial and trial.result and trial.serves(view) else None

    def keep_only(self, books: Collection[str]) -> None:
        self._wanted.intersection_update(books)
        self._trials = {name: each for name, each in self._trials.items() if name in self._wanted}

    def wanted(self) -> list[str]:
        return sorted(self._wanted)

    def due(self, view: LiveView, books: Sequence[str]) -> list[Trial]:
        """New trials, for those whose closes, positions or settings have changed."""
        trials = []
        for book in books:
            if book not in self._wanted or book not in view.settings.books:
                continue
            old, stamp = self._trials.get(book), closes_stamp(view, book)
            if old and old.settings is view.settings and old.stamp == stamp and old.serves(view):
                continue
            subject = subject_of(view, book)
            trial = Trial(book, basis_of(view, book), view.settings, stamp, subject)
            if subject:
                trials.append(trial)
            else:
                self._trials[book] = trial
        return trials

    def settle(self, trials: Sequence[Trial], results: Mapping[str, HistoryBacktest]) -> None:
        for trial in trials:
            trial.subject, trial.result = None, results.get(trial.book)
            if trial.book in self._wanted:
                self._trials[trial.book] = trial
