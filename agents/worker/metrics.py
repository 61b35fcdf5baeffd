"""The monitor's Prometheus metrics, built at each scrape from the current snapshots.

Nothing is remembered between scrapes, so a series lasts exactly as long as its figure.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import get_args

from prometheus_client import CollectorRegistry, Histogram, Metric, generate_latest
from prometheus_client.registry import Collector
from prometheus_client.samples import Sample

from agents.messages.rejections import REASONS
from riskcore.results import (
    BookSnapshot,
    InstrumentSnapshot,
    LimitState,
    Status,
    Tally,
)
from riskcore.validation import Zone

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_ROLLING = {
    "kupiec_p": "P-value of the breach rate over the last 250 observations.",
    "christoffersen_p": "P-value of the breaches' independence over the last 250 observations.",
    "z2": "CVaR test over the last 250 observations: 0 if it is right, negative if too low.",
}
_FILL_REASONS = (
    "malformed",
    "duplicate",
    "unknown_book",
    "constant_value_book",
    "expired",
    "too_many_symbols",
    "already_cancelled",
    "wrong_book",
    "not_cancellable",
)
_ZONE_LEVELS: dict[Zone | None, int] = {"green": 0, "amber": 1, "red": 2}

_Series = Iterable[tuple[dict[str, str], float | None]]


@dataclass(frozen=True, slots=True)
class MetricsView:
    """What the monitor knows at one moment. `None` is "not available", and gets no series."""

    books: Sequence[BookSnapshot] = ()
    instruments: Sequence[InstrumentSnapshot] = ()
    tally: Tally | None = None
    feed_age_seconds: float | None = None
    consumer_lag: int | None = None  # in messages
    dependencies: dict[str, bool] = field(default_factory=dict)
    ready: bool = False
    checkpoint_age_seconds: float | None = None
    configuration_current: bool = True
    configured: dict[str, str] = field(default_factory=dict)  # each book's headline method
    lost_messages: int = 0
    faults: dict[str, bool] = field(default_factory=dict)  # by background task
    redis_rollbacks: int = 0


class Metrics:
    """A registry of its own, with two histograms for the agents to observe."""

    content_type = CONTENT_TYPE

    def __init__(self, view: Callable[[], MetricsView]) -> None:
        self._registry = CollectorRegistry()
        self._registry.register(_ViewCollector(view))
        self.refit_seconds = self._histogram("refit_seconds", "Time spent refitting models.")
        self.publish_latency_seconds = self._histogram(
            "publish_latency_seconds", "Time from a tick's arrival until its figures are published."
        )

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(f"tailwatch_{name}", meaning, buckets=_SECONDS, registry=self._registry)


class _ViewCollector(Collector):
    def __init__(self, view: Callable[[], MetricsView]) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        view = self._view()
        yield from _risk(view.books)
        yield from _books(view.books)
        yield from _limits(view.books)
        yield from _instruments(view.instruments)
        if view.tally is not None:
            yield from _work(view.tally)
        yield from _health(view)


def _risk(books: Sequence[BookSnapshot]) -> Iterator[Metric]:
    figures = [
        (
            {
                "book": book.book,
                "horizon": figure.horizon,
                "method": figure.method,
                "confidence": str(figure.confidence),
            },
            figure,
        )
        for book in books
        for figure in book.risk
    ]
    yield _family(
        "var",
        "Live value at risk, as a positive loss in the book's currency.",
        ((labels, figure.var) for labels, figure in figures),
    )
    yield _family(
        "cvar",
        "Live expected loss beyond VaR, in the book's currency.",
        ((labels, figure.cvar) for labels, figure in figures),
    )
    yield _family(
        "frozen_var",
        "The VaR that was frozen when the running period opened, which its loss is judged against.",
        ((labels, figure.frozen_var) for labels, figure in figures),
    )
    yield _family(
        "observations_total",
        "Forecasts judged against the loss that followed.",
        ((labels, figure.observations) for labels, figure in figures),
    )
    yield _family(
        "breaches_total",
        "Losses beyond the VaR that was frozen when their period opened.",
        ((labels, figure.breaches) for labels, figure in figures),
    )
    yield _family(
        "traffic_light_zone",
        "Zone over the last 250 observations: 0 green, 1 amber, 2 red.",
        ((labels, _ZONE_LEVELS.get(figure.zone)) for labels, figure in figures),
    )
    yield _family(
        "var_doubtful",
        "1 for a figure whose method is outside the range where it holds; absent otherwise.",
        ((labels, 1) for labels, figure in figures if figure.doubtful),
    )
    for name, meaning in _ROLLING.items():
        yield _family(name, meaning, ((labels, getattr(each, name)) for labels, each in figures))
    yield _family(
        "cvar_zone",
        "Zone of the CVaR test over the last 250 observations: 0 green, 1 amber, 2 red.",
        ((labels, _ZONE_LEVELS.get(figure.cvar_zone)) for labels, figure in figures),
    )
    for end, name in enumerate(("low", "high")):
        yield _family(
            f"var_interval_{name}",
            f"The {name} end of the 95% interval around the headline VaR.",
            ((labels, each.var_interval[end]) for labels, each in figures if each.var_interval),
        )
    yield _family(
        "tail_shape",
        "Shape xi of the fitted tail; positive is heavy.",
        (
            ({"book": book.book, "horizon": tail.horizon, "method": tail.method}, tail.xi)
            for book in books
            for tail in book.tails
        ),
    )


_GREEKS = {
    "delta": "Net exposure, in money; a rise of 1% gains a hundredth of it.",
    "gamma": "Money that a rise of 1% adds to the delta.",
    "vega": "Money gained if implied volatility rises by one point.",
    "theta": "Money gained as a calendar day passes.",
}


def _books(books: Sequence[BookSnapshot]) -> Iterator[Metric]:
    priced = [({"book": book.book, "currency": book.currency}, book) for book in books]
    yield _family(
        "book_value",
        "Net market value of the book.",
        ((labels, book.value) for labels, book in priced),
    )
    yield _family(
        "pnl_today",
        "Profit since the day began; a loss is negative.",
        ((labels, book.pnl_today) for labels, book in priced),
    )
    for name, meaning in _GREEKS.items():
        yield _family(
            f"book_{name}",
            meaning,
            ((labels, getattr(book.greeks, name, None)) for labels, book in priced),
        )
    yield _family(
        "book_expiring_positions",
        "Positions that expire within a week.",
        (({"book": book.book}, len(book.expiring)) for book in books),
    )
    yield _family(
        "book_status",
        "1 for the book's current status and 0 for the others.",
        (
            ({"book": book.book, "status": status}, book.status == status)
            for book in books
            for status in get_args(Status)
        ),
    )
    yield _family(
        "book_market_open",
        "1 while the market of any of the book's instruments is open.",
        (({"book": book.book}, book.market_open) for book in books),
    )
    yield _family(
        "book_price_age_seconds",
        "Age of the book's oldest price.",
        (({"book": book.book}, book.price_age_seconds) for book in books),
    )
    yield _family(
        "book_coverage_ratio",
        "Share of the book's gross exposure with a current price, and a model or a proxy.",
        (({"book": book.book}, book.coverage) for book in books),
    )
    yield _family(
        "book_estimated_positions",
        "Positions whose figures rest on an estimate; absent for a reason that none has.",
        (
            ({"book": book.book, "reason": reason}, count)
            for book in books
            for reason, count in Counter(each.reason for each in book.estimated).items()
        ),
    )


def _limits(books: Sequence[BookSnapshot]) -> Iterator[Metric]:
    limits = [({"book": b.book, "limit": each.name}, each) for b in books for each in b.limits]
    yield _family(
        "limit_utilization_ratio",
        "The limit's figure over its maximum.",
        ((labels, limit.utilization) for labels, limit in limits),
    )
    yield _family(
        "limit_state",
        "1 for the limit's current state and 0 for the others.",
        (
            ({**labels, "state": state}, limit.state == state)
            for labels, limit in limits
            for state in get_args(LimitState)
        ),
    )


def _instruments(instruments: Sequence[InstrumentSnapshot]) -> Iterator[Metric]:
    yield _family(
        "volatility",
        "Live one-bar volatility, as a fraction of the price.",
        (
            ({"symbol": instrument.symbol, "bar": each.bar, "model": model}, volatility)
            for instrument in instruments
            for each in instrument.volatility
            for model, volatility in (("ewma", each.ewma), ("garch", each.garch))
        ),
    )
    yield _family(
        "price_age_seconds",
        "Age of the instrument's price.",
        (({"symbol": each.symbol}, each.price_age_seconds) for each in instruments),
    )


def _work(tally: Tally) -> Iterator[Metric]:
    rejected = dict.fromkeys(REASONS, 0) | tally.rejected
    yield _family("ticks_total", "Ticks accepted.", [({}, tally.ticks)])
    yield _family(
        "ticks_rejected_total",
        "Ticks rejected.",
        (({"reason": reason}, count) for reason, count in rejected.items()),
    )
    yield _family(
        "ticks_market_closed_total",
        "Accepted ticks that entered no bar, as their market was shut.",
        [({}, tally.out_of_hours)],
    )
    yield _family("fills_total", "Fills applied.", [({}, tally.fills)])
    yield _family(
        "fills_rejected_total",
        "Fills and replacements of positions that were not applied.",
        (({"reason": reason}, tally.rejected_fills.get(reason, 0)) for reason in _FILL_REASONS),
    )
    yield _family("refits_total", "Model refits.", [({}, tally.refits)])
    yield _family(
        "refit_failures_total",
        "Refits that failed and left the last good fit in place.",
        [({}, tally.failed_refits)],
    )


def _health(view: MetricsView) -> Iterator[Metric]:
    yield _family("feed_age_seconds", "Time since the last tick.", [({}, view.feed_age_seconds)])
    yield _family(
        "consumer_lag_messages", "Messages logged but not yet processed.", [({}, view.consumer_lag)]
    )
    yield _family(
        "lost_messages_total",
        "Messages of ticks or fills that the input log lost before they were read.",
        [({}, view.lost_messages)],
    )
    yield _family(
        "checkpoint_age_seconds",
        "Time since the last checkpoint, or 0 if nothing has been applied since.",
        [({}, view.checkpoint_age_seconds)],
    )
    yield _family(
        "dependency_up",
        "1 while the dependency answers.",
        (({"dependency": name}, up) for name, up in view.dependencies.items()),
    )
    yield _family(
        "fault",
        "1 while the background task keeps failing.",
        (({"task": task}, failing) for task, failing in view.faults.items()),
    )
    yield _family(
        "redis_rollbacks_total",
        "Times that Redis was found to have lost writes that it had acknowledged.",
        [({}, view.redis_rollbacks)],
    )
    yield _family(
        "configuration_current",
        "0 while a change to the configuration is refused, or waits for a restart.",
        [({}, view.configuration_current)],
    )
    yield _family(
        "book_configured",
        "1 for each configured book, whichever worker owns it; the method is the headline.",
        (({"book": book, "method": method}, 1) for book, method in view.configured.items()),
    )
    yield _family("ready", "1 while the monitor is ready.", [({}, view.ready)])


def _family(name: str, meaning: str, series: _Series) -> Metric:
    """A counter if the name ends in `_total`, and otherwise a gauge."""
    name = f"tailwatch_{name}"
    kind = "counter" if name.endswith("_total") else "gauge"
    family = Metric(name.removesuffix("_total"), meaning, kind)
    family.samples = [
        Sample(name, labels, value)
        for labels, value in series
        if value is not None and math.isfinite(value)
    ]
    return family
