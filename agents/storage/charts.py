"""Each book's P&L and VaR through the day, sampled into Redis for the desk page."""

import time
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from agents.storage import keys
from riskcore.results import BookSnapshot, RiskFigure, Status
from riskcore.settings import EngineSettings

MOST_POINTS = 8000  # of a book's day

_SHORTEST_PAUSE, _LONGEST_PAUSE = 2.0, 15.0  # seconds
_EARLY_POINTS = 60  # come at the shortest pause, so that a new chart soon has a line
_NOTABLE_MOVE = 0.1  # of the VaR


class ChartPoint(msgspec.Struct):
    time: str  # event time
    pnl: float | None
    var: float | None
    frozen_var: float | None
    status: Status


class _Sample(NamedTuple):
    point: ChartPoint
    taken: float
    number: int


def charted_figure(settings: EngineSettings, book: BookSnapshot) -> RiskFigure:
    """The headline method, at 1d or else the first horizon, nearest to 99%."""
    nearest = min(settings.confidence, key=lambda level: abs(level - 0.99))
    horizon, _, level = settings.cell(None, None, nearest)
    return book.risk[horizon * len(settings.methods) * len(settings.confidence) + level]


class ChartSampler:
    def __init__(self) -> None:
        self._last: dict[str, _Sample] = {}

    def due(self, settings: EngineSettings, books: Iterable[BookSnapshot]) -> dict[str, bytes]:
        """The points to add, by key: every few seconds in a move, and seldom in calm."""
        points, now = {}, time.monotonic()
        for book in books:
            last = self._last.get(book.book)
            if not (book.as_of and book.day) or (last and now - last.taken < _SHORTEST_PAUSE):
                continue
            figure = charted_figure(settings, book)
            point = ChartPoint(
                book.as_of, book.pnl_today, figure.var, figure.frozen_var, book.status
            )
            if last is None or (point != last.point and _is_due(last, point, now)):
                self._last[book.book] = _Sample(point, now, last.number + 1 if last else 0)
                points[keys.chart(book.day, book.book)] = msgspec.json.encode(point)
        return points


def _is_due(last: _Sample, point: ChartPoint, now: float) -> bool:
    move = abs((point.pnl or 0.0) - (last.point.pnl or 0.0))
    return (
        now - last.taken >= _LONGEST_PAUSE
        or last.number < _EARLY_POINTS
        or point.status != last.point.status
        or move > _NOTABLE_MOVE * (point.var or float("inf"))
    )
