"""Which books to value next, and their newest figures. All but the reading runs on the engine's
thread.

A small monitor values every book at every round. A large one works out P&L and exposure at every
round, and the rest in sweeps, with the books that moved most or are near a limit first.
"""

import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from agents.shard.backtest_lights import BacktestLights
from agents.storage.store import SNAPSHOT_SECONDS
from riskcore.arrays import Floats
from riskcore.books.contracts import Holding
from riskcore.books.portfolio import Portfolio
from riskcore.engine.engine import RiskEngine
from riskcore.live.glances import Glance, days_of, glance
from riskcore.live.limit_states import record_states
from riskcore.live.snapshots import book_snapshots, children_of
from riskcore.live.view import LiveView
from riskcore.results import BookSnapshot, LimitEvent

# Work is counted in legs.
_LEGS_PER_BOOK = 20  # what a book costs beyond its positions
_LEGS_AT_ONCE = 2000  # so that input never waits long for its turn
_LEGS_IN_A_ROUND = 10_000
_LEGS_A_SECOND = 100_000  # of the sweeps
_SHORTEST_SWEEP, _LONGEST_SWEEP = 1.0, 5.0  # seconds
_HASTE = 10  # an urgent book is valued this many times as often
_OTHERS_SWEEPS = 5  # between valuations of another worker's book, for its parent's sum
_LARGE_MOVE = 0.5  # of a book's lowest headline VaR
_NEAR = 0.1  # below a limit's warning level


@dataclass(frozen=True, slots=True)
class Portion:
    books: tuple[str, ...]
    shown: bool = True  # or else only its parents need its VaR


@dataclass(slots=True)
class _Valued:
    snapshot: BookSnapshot
    holding: Holding
    days: tuple[int, ...]
    at: float
    json: bytes = b""
    light: BookSnapshot | None = None  # with its long lists encoded already


@dataclass
class _Plan:
    """For one engine and one set of books."""

    engine: RiskEngine
    books: list[str]
    groups: list[Portion]  # children before their parents
    costs: dict[str, int]
    sweep: float | None  # seconds; None where every round values all
    large_parents: dict[str, list[str]]
    rows: dict[str, int]
    bearings: Floats  # [book]: those of its last valuation, or NaN
    swept: dict[Portion, float] = field(default_factory=dict)
    stirred: float = 0.0  # when a tick or a close was last seen
    inputs: object = None  # as of then
    portfolio: Portfolio | None = None  # kept while no position changes


class Valuer:
    def __init__(self, give_way: Callable[[], None]) -> None:
        self._give_way = give_way
        self.lights = BacktestLights()
        self._plan: _Plan | None = None
        self._valued: dict[str, _Valued] = {}
        self._children: dict[str, tuple[Holding, Floats]] = {}  # VaR [horizon, method, confidence]
        self._glance: tuple[float, Glance, dict[str, int], list[Holding]] | None = None

    @property
    def is_large(self) -> bool:
        return self._plan is not None and self._plan.sweep is not None

    def snapshot(self, book: str) -> BookSnapshot | None:
        valued = self._valued.get(book)
        if valued is None:
            return None
        fresh = self._freshened(book, valued, valued.snapshot)
        if (age := time.monotonic() - valued.at) > SNAPSHOT_SECONDS:  # Redis has let it expire
            return as_stale(fresh, f"the worker is behind, and valued it {age:,.0f} s ago")
        return fresh

    def json(self, book: str) -> bytes | None:
        if (valued := self._valued.get(book)) is None:
            return None
        if time.monotonic() - valued.at > SNAPSHOT_SECONDS:
            return msgspec.json.encode(self.snapshot(book))
        fresh = self._freshened(book, valued, valued.light) if valued.light else None
        return valued.json if fresh is valued.light else msgspec.json.encode(fresh)

    def due(self, engine: RiskEngine, books: list[str], everything: bool) -> list[Portion]:
        plan = self._plan
        if plan is None or plan.engine is not engine or plan.books != books:
            plan, everything = self._replan(engine, books), True
        if plan.sweep is None:
            return plan.groups
        view = engine.recent_view(time.time_ns())
        inputs = engine.tally.ticks, days_of(view), [each.stamp for each in view.models]
        if inputs != plan.inputs:
            plan.inputs, plan.stirred = inputs, time.monotonic()
        urgency, now = self._look(plan, view), time.monotonic()
        if everything:
            return plan.groups
        ranked: list[tuple[float, Portion]] = []
        for group in plan.groups:
            swept = plan.swept.get(group, 0.0)
            sweep = plan.sweep if swept <= plan.stirred else _LONGEST_SWEEP
            sweep *= 1 if group.shown else _OTHERS_SWEEPS
            late = (now - swept) / sweep
            hasty = {
                book: rank
                for book in group.books
                if book in urgency
                and (rank := urgency[book] * (now - self._valued[book].at) / sweep) >= 1
            }
            if late >= 1 or len(hasty) > 2:
                ranked.append((max([late**2, *hasty.values()]), group))
            else:
                ranked += [(rank, Portion((book,))) for book, rank in hasty.items()]
        chosen, room = [], _LEGS_IN_A_ROUND
        for _, portion in sorted(ranked, key=lambda each: -each[0]):
            if room > 0:
                chosen.append(portion)
                room -= sum(plan.costs[book] for book in portion.books)
        return chosen

    def value(
        self, engine: RiskEngine, portion: Portion, problem: str | None = None
    ) -> tuple[list[str], list[LimitEvent]]:
        """Return the books that have new figures. With a `problem` they are shown as stale."""
        plan, now = self._plan, time.time_ns()
        known = engine.settings.books  # a reload may have come since the plan
        names = [book for book in portion.books if book in known]
        plan = plan if plan and plan.engine is engine else None
        view = engine.recent_view(now).at(now, self._give_way)
        if plan and portion in plan.swept:
            plan.swept[portion] = time.monotonic()
        if not portion.shown:
            self._value_children(view, names)
            return [], []
        parents = plan.large_parents if plan else {}
        sums = {name: self._children_var(view, parents[name]) for name in names if name in parents}
        books = book_snapshots(view, names, engine.limit_states, self._give_way, sums)
        events = record_states(books, engine.limit_states, now)
        engine.journal.note_published(books)
        for book in books:
            book.backtest = self.lights.light(view, book)
            self._keep(view, as_stale(book, problem) if problem else book)
        return names, events

    def _keep(self, view: LiveView, book: BookSnapshot) -> None:
        holding = view.holdings[book.book]
        valued = _Valued(book, holding, days_of(view), time.monotonic())
        if self.is_large:
            encoded: dict[str, Any] = {
                name: msgspec.Raw(msgspec.json.encode(getattr(book, name)))
                for name in ("risk", "estimated")
            }
            valued.light = msgspec.structs.replace(book, **encoded)
        valued.json = msgspec.json.encode(valued.light or book)
        self._valued[book.book] = valued
        if (plan := self._plan) and plan.sweep and book.book in plan.rows:
            plan.bearings[plan.rows[book.book]] = _bearings(book, view)
        if self._plan and book.parent in self._plan.large_parents:
            var = np.array([each.var for each in book.risk], float)
            self._children[book.book] = (
                holding,
                var.reshape(len(view.periods), -1, len(view.settings.confidence)),
            )

    def _freshened(self, book: str, valued: _Valued, snapshot: BookSnapshot) -> BookSnapshot:
        if (latest := self._glance) is None:
            return snapshot
        at, figures, rows, holdings = latest
        row = rows.get(book)
        if row is None or at < valued.at or holdings[row] is not valued.holding:
            return snapshot
        return figures.into(snapshot, row) if figures.days == valued.days else snapshot

    def _replan(self, engine: RiskEngine, books: list[str]) -> _Plan:
        holdings = engine.holdings
        costs = {name: len(holdings[name].legs) + _LEGS_PER_BOOK for name in holdings.books}
        total = sum(costs.values())
        # By all the books, not its own, so that a second worker halves each one's work.
        sweep = min(max(total / _LEGS_A_SECOND, _SHORTEST_SWEEP), _LONGEST_SWEEP)
        children = {name: children_of(holdings, name) for name in books}
        large = {
            n: c for n, c in children.items() if sum(map(costs.__getitem__, c)) > _LEGS_IN_A_ROUND
        }
        others = sorted({child for each in large.values() for child in each} - set(books))
        own = sorted(books, key=lambda name: -len(holdings.lineages[name]) * bool(large))
        groups = [*_grouped(others, costs, (), False), *_grouped(own, costs, large, True)]
        rows = {name: row for row, name in enumerate(books)}
        pace, bearings = (
            sweep if total > _LEGS_IN_A_ROUND else None,
            np.full((len(books), 4), np.nan),
        )
        self._plan = plan = _Plan(engine, books, groups, costs, pace, large, rows, bearings)
        plan.swept = dict.fromkeys(groups, 0.0)
        self._valued = {name: each for name, each in self._valued.items() if name in rows}
        self._children, self._glance = {}, None
        self.lights.keep_only(rows)
        return plan

    def _look(self, plan: _Plan, view: LiveView) -> dict[str, float]:
        """Work out P&L and exposure. Return how many times sooner than usual some books are due."""
        holdings = [view.holdings[book] for book in plan.books]
        same = self._glance and all(a is b for a, b in zip(holdings, self._glance[3], strict=True))
        unpriced = np.isnan(view.prices)
        if (
            plan.portfolio is None
            or not same
            or plan.portfolio.assumed.any()
            or plan.portfolio.legs_on(unpriced).any()
        ):
            plan.portfolio = view.portfolio(plan.books)
        self._give_way()
        figures = glance(view, plan.books, plan.portfolio)
        self._glance = time.monotonic(), figures, plan.rows, holdings
        self._give_way()
        profits, gross, var, near = plan.bearings.T
        moves = np.abs(figures.profits - profits) + np.abs(figures.gross - gross)
        large = moves / (_LARGE_MOVE * var)
        haste = _HASTE * np.maximum(large * (large > 1), near * (moves > 0))
        urgency = {plan.books[row]: float(haste[row]) for row in np.flatnonzero(haste > 1).tolist()}
        for book, holding in zip(plan.books, holdings, strict=True):
            valued = self._valued.get(book)
            if valued and (holding is not valued.holding or figures.days != valued.days):
                urgency[book] = math.inf
        return urgency

    def _children_var(self, view: LiveView, children: Sequence[str]) -> Floats:
        known = self._children
        changed = [c for c in children if c not in known or known[c][0] is not view.holdings[c]]
        for start in range(0, len(changed), 16):
            self._value_children(view, changed[start : start + 16])
        total: Floats = np.sum([known[child][1] for child in children], axis=0)
        return total

    def _value_children(self, view: LiveView, books: list[str]) -> None:
        self._give_way()
        portfolio = view.portfolio(books)
        var = [view.forecasts(at, portfolio, books)["var"] for at in range(len(view.periods))]
        for row, book in enumerate(books):
            self._children[book] = view.holdings[book], np.array([each[row] for each in var])


def as_stale(book: BookSnapshot, reason: str) -> BookSnapshot:
    limits = [msgspec.structs.replace(limit, state="unknown") for limit in book.limits]
    return msgspec.structs.replace(book, status="stale", reason=reason, limits=limits)


def _bearings(book: BookSnapshot, view: LiveView) -> tuple[float, float, float, bool]:
    """Its P&L, gross exposure and lowest headline VaR, and whether it is near a limit."""
    step = len(book.risk) // len(view.periods)
    var = min(
        (each.var for each in book.risk[::step] if each.var and each.var > 0), default=math.inf
    )
    settings = view.holdings.books[book.book].limits
    near = any(
        (each.utilization or 0) > settings[each.name].warn_at - _NEAR for each in book.limits
    )
    return book.pnl_today or 0.0, book.gross or 0.0, var, near


def _grouped(
    books: Sequence[str], costs: dict[str, int], alone: Collection[str], shown: bool
) -> list[Portion]:
    groups: list[list[str]] = []
    room = 0
    for book in books:
        if room <= 0 or book in alone:
            groups.append([])
            room = 0 if book in alone else _LEGS_AT_ONCE
        groups[-1].append(book)
        room -= costs[book]
    return [Portion(tuple(each), shown) for each in groups]
