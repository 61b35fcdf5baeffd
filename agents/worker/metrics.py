"""The monitor's Prometheus metrics, built at each scrape from the current snapshots.

Nothing is remembered between scrapes, so a series lasts exactly as long as its figure.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from prometheus_client import CollectorRegistry, Histogram, generate_latest

from agents.messages.rejections import REASONS
from agents.messages.source_status import SourceStatus
from agents.worker.exposition import family, labels, single
from agents.worker.snapshot_metrics import book_metrics, instrument_metrics
from riskcore.results import BookSnapshot, InstrumentSnapshot, Tally

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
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
    sources: Sequence[SourceStatus] = ()
    runs_sources: bool = False


class Metrics:
    """A registry of its own, with two histograms for the agents to observe."""

    content_type = CONTENT_TYPE

    def __init__(self, view: Callable[[], MetricsView]) -> None:
        self._registry = CollectorRegistry()
        self._view = view
        self.refit_seconds = self._histogram("refit_seconds", "Time spent refitting models.")
        self.publish_latency_seconds = self._histogram(
            "publish_latency_seconds", "Time from a tick's arrival until its figures are published."
        )

    def render(self) -> bytes:
        view = self._view()
        # A large join of bytes releases the GIL while it copies; one of strings would not.
        return b"".join(
            [
                *book_metrics(view.books),
                *instrument_metrics(view.instruments),
                *(() if view.tally is None else _work(view.tally)),
                *_health(view),
                *(_sources(view) if view.sources else ()),
                generate_latest(self._registry),
            ]
        )

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(f"tailwatch_{name}", meaning, buckets=_SECONDS, registry=self._registry)


def _work(tally: Tally) -> Iterator[bytes]:
    rejected = dict.fromkeys(REASONS, 0) | tally.rejected
    yield from single("ticks_total", "Ticks accepted.", tally.ticks)
    yield from _by("reason", "ticks_rejected_total", "Ticks rejected.", rejected)
    yield from single(
        "ticks_market_closed_total",
        "Accepted ticks that entered no bar, as their market was shut.",
        tally.out_of_hours,
    )
    yield from single("fills_total", "Fills applied.", tally.fills)
    yield from _by(
        "reason",
        "fills_rejected_total",
        "Fills and replacements of positions that were not applied.",
        {reason: tally.rejected_fills.get(reason, 0) for reason in _FILL_REASONS},
    )
    yield from single("refits_total", "Model refits.", tally.refits)
    yield from single(
        "refit_failures_total",
        "Refits that failed and left the last good fit in place.",
        tally.failed_refits,
    )


def _health(view: MetricsView) -> Iterator[bytes]:
    yield from single("feed_age_seconds", "Time since the last tick.", view.feed_age_seconds)
    yield from single(
        "consumer_lag_messages", "Messages logged but not yet processed.", view.consumer_lag
    )
    yield from single(
        "lost_messages_total",
        "Messages of ticks or fills that the input log lost before they were read.",
        view.lost_messages,
    )
    yield from single(
        "checkpoint_age_seconds",
        "Time since the last checkpoint, or 0 if nothing has been applied since.",
        view.checkpoint_age_seconds,
    )
    yield from _by(
        "dependency", "dependency_up", "1 while the dependency answers.", view.dependencies
    )
    yield from _by("task", "fault", "1 while the background task keeps failing.", view.faults)
    yield from single(
        "redis_rollbacks_total",
        "Times that Redis was found to have lost writes that it had acknowledged.",
        view.redis_rollbacks,
    )
    yield from single(
        "configuration_current",
        "0 while a change to the configuration is refused, or waits for a restart.",
        view.configuration_current,
    )
    yield from family(
        "book_configured",
        "1 for each configured book, whichever worker owns it; the method is the headline.",
        [labels(book=book, method=method) for book, method in view.configured.items()],
        [1] * len(view.configured),
    )
    yield from single("ready", "1 while the monitor is ready.", view.ready)


def _sources(view: MetricsView) -> Iterator[bytes]:
    """Every worker says which are up, so that one which nobody runs shows too."""
    up = {each.name: each.state == "up" for each in view.sources if each.state != "ended"}
    yield from _by("source", "source_up", "1 while the source delivers.", up)
    own = view.sources if view.runs_sources else ()
    for field_name, meaning in (
        ("ticks", "Ticks that the source has logged."),
        ("fills", "Fills that the source has logged, repeats included."),
        ("rejected", "Records of which the source could make nothing."),
        ("reconnections", "Times that the source has lost its connection, or failed to get one."),
    ):
        counts = {each.name: getattr(each, field_name) for each in own}
        yield from _by("source", f"source_{field_name}_total", meaning, counts)
    unknown = {each.name: len(each.unknown) for each in own}
    yield from _by("source", "source_unknown_symbols", "Needed symbols that it lacks.", unknown)
    differing = {each.name: len(each.differences) for each in own}
    yield from _by(
        "source", "source_position_differences", "Positions that are not the venue's.", differing
    )


def _by(label: str, name: str, meaning: str, values: Mapping[str, float]) -> Iterator[bytes]:
    """A family whose series differ in one label."""
    return family(name, meaning, [labels(**{label: key}) for key in values], list(values.values()))
