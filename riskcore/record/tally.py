"""What is gathered of each book as a day goes on: its breaches, and the use of its limits."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from riskcore.books.changes import Sighting
from riskcore.books.limit_settings import PNL_MEASURES
from riskcore.results import BookSnapshot, Judgement, LimitState
from riskcore.settings import EngineSettings


class Use(msgspec.Struct, array_like=True):
    peak: float = 0.0
    violations: int = 0
    violated: bool = False
    published: bool = False


class BookDay(msgspec.Struct):
    opening: tuple[float, float] | None = None  # the VaR and CVaR of the first period judged
    loss: float | None = None  # of that period
    counts: dict[str, dict[str, tuple[int, int]]] = {}  # by horizon and confidence
    limits: dict[str, Use] = {}

    def see(self, limit: str, used: float, violated: bool) -> None:
        use = self.limits.setdefault(limit, Use())
        use.peak = max(use.peak, used)
        use.violations += violated and not use.violated
        use.violated = violated


class DayTally(msgspec.Struct):
    books: dict[str, BookDay] = {}

    def of(self, book: str) -> BookDay:
        return self.books.get(book) or self.books.setdefault(book, BookDay())

    def limit_states(self, books: Sequence[str]) -> dict[tuple[str, str], LimitState]:
        uses = ((book, self.books[book].limits) for book in books if book in self.books)
        return {
            (book, n): "violated" for book, own in uses for n, use in own.items() if use.violated
        }

    def see(self, sighting: Sighting) -> None:
        book = self.of(sighting.book)
        book.see(sighting.limit, sighting.used, sighting.violated)
        book.limits[sighting.limit].published = True

    def sample(self, snapshots: Sequence[BookSnapshot], watched_through: bool = False) -> None:
        """A record's P&L is not the one that a live limit goes by, so it only stands in for it."""
        for book in snapshots:
            for limit in book.limits:
                use = self.of(book.book).limits.get(limit.name)
                if watched_through and use and use.published and limit.measure in PNL_MEASURES:
                    continue
                if limit.utilization is not None and limit.state != "unknown":
                    self.of(book.book).see(limit.name, limit.utilization, limit.state == "violated")

    def judge(self, judgement: Judgement, settings: EngineSettings, level: int | None) -> None:
        """`level` is the record's confidence, if this is the record's horizon."""
        names, levels = list(settings.books), [str(each) for each in settings.confidence]
        var, losses = judgement.var[:, 0], judgement.loss
        judged, breached = (~np.isnan(var)).tolist(), (losses[:, None] > var).tolist()
        for row, number in enumerate(judgement.books.tolist()):
            book = self.of(names[number])
            counts = book.counts.setdefault(judgement.horizon, {})
            for name, seen, breach in zip(levels, judged[row], breached[row], strict=True):
                before = counts.get(name, (0, 0))
                counts[name] = before[0] + seen, before[1] + breach
            if level is not None and book.opening is None and math.isfinite(var[row, level]):
                book.opening = float(var[row, level]), float(judgement.cvar[row, 0, level])
                book.loss = float(losses[row])
