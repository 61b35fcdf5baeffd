"""Every alert, defined once for Prometheus and Grafana. docs/alerts.md is the runbook.

Books move between workers, so every query but a worker's own aggregates `instance` away.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True, kw_only=True)
class Alert:
    name: str
    expr: str  # gives series only while the condition holds; their value is the figure to show
    hold: str  # how long the condition must last
    severity: Literal["info", "warning", "critical"]  # info is context, and is sent to nobody
    summary: str  # may use `{{ $labels.x }}`, and `{value}` for the figure
    linger: str | None = None  # how long it outlasts a condition that comes and goes

    @property
    def runbook(self) -> str:
        return f"docs/alerts.md#{self.name.lower()}"


_FORECAST = "book, horizon, method, confidence"
_FROM_99 = r'confidence=~"0\\.99.*"'
_HEADLINE = "and on (book, method) last_over_time(tailwatch_book_configured[5m])"
_BOOK = "{{ $labels.book }}"
_MODEL = "{{ $labels.horizon }} {{ $labels.method }} VaR"
_VAR = _MODEL + " at {{ $labels.confidence }}"
_LOST = _BOOK + " has lost {value} {{ $labels.currency }} today"
_RED = "tailwatch_traffic_light_zone == 2"


def _added(counter: str, by: str = "") -> str:
    """What a count gained in five minutes.

    Counts survive restarts and move between workers, and may be first seen above zero. `increase`
    would lose a gain in the last two cases, so this subtracts the count as any worker last gave
    it, or zero if there is none or it has started afresh.
    """
    now = f"max by ({by}) (last_over_time({counter}[5m]))"
    before = f"max by ({by}) ({counter} offset 5m)"
    before_outage = f"max by ({by}) (last_over_time({counter}[4d] offset 5m))"
    return f"({now}\n- (({before}\n  or {before_outage})\n  <= {now})\nor {now})"


def _usual(gauge: str, by: str) -> str:
    return f"avg by ({by}) (avg_over_time({gauge}[1h] offset 5m))"


def _limit_in(state: str) -> str:
    return f'max by (book, limit) (tailwatch_limit_state{{state="{state}"}}) == 1'


def _limit_use(state: str) -> str:
    percent = "round(100 * max by (book, limit) (tailwatch_limit_utilization_ratio), 0.1)"
    return f"{percent}\nand {_limit_in(state)}"


def _day_loss(multiple: float) -> str:
    """A book that opened with no risk has no VaR to hold its loss against."""
    return (
        "round(max by (book, currency) (-tailwatch_pnl_today)\n"
        f"> on (book) group_left () ({multiple} * min by (book) (\n"
        f'  tailwatch_frozen_var{{horizon="1d", {_FROM_99}}}\n  {_HEADLINE}) > 0))'
    )


def _model_failed(chance: float) -> str:
    """Right models would do so badly, in any book or horizon, on at most this share of days."""
    each = "min by (book, horizon, method) (tailwatch_excess_breaches_p)"
    return f"{each}\n* scalar(count({each})) < {chance}"


_STALE = 'max by (book) (tailwatch_book_status{status="stale"} == 1)'
_OK = 'max by (book) (tailwatch_book_status{status="ok"} == 1)'
# A median, so that a thin symbol's pauses neither raise the alert nor end it. Only the time spent
# ok counts, or every recovery from a stale feed would raise it.
_USUAL_COVERAGE = (
    "quantile_over_time(0.5, (min by (book) (tailwatch_book_coverage_ratio)\n"
    f"  and {_OK})[10m:15s])"
)
# The other reasons pass by themselves, as ticks and bars arrive, or are the user's choice.
_NEEDS_A_PERSON = (
    'reason=~"unknown_terms|inferred_terms|no_price|fill_price|unadjusted|suspected_split'
    '|history_gap"'
)
_EWMA = 'tailwatch_volatility{model="ewma"}'
_TAIL = "book, horizon, method"

ALERTS: tuple[Alert, ...] = (
    Alert(
        name="LimitViolated",
        expr=_limit_use("violated"),
        hold="0s",
        severity="critical",
        summary=_BOOK + " violates {{ $labels.limit }}, at {value}% of the limit",
    ),
    Alert(
        name="LimitWarning",
        expr=_limit_use("warning"),
        hold="0s",
        severity="warning",
        summary=_BOOK + " is near {{ $labels.limit }}, at {value}% of the limit",
    ),
    Alert(
        name="LimitUnknown",
        expr=_limit_in("unknown"),
        hold="2m",
        severity="warning",
        summary=_BOOK + " has no figure to hold against {{ $labels.limit }}",
    ),
    Alert(
        name="BookRestricted",
        expr='max by (book, state) (tailwatch_book_trading{state!="active"}) == 1',
        hold="0s",
        severity="critical",
        summary=_BOOK + " is {{ $labels.state }} until someone resumes it",
    ),
    Alert(
        name="VarBreach",
        expr=f"{_added(f'tailwatch_breaches_total{{{_FROM_99}}}', _FORECAST)} > 0\n{_HEADLINE}",
        hold="0s",
        severity="info",
        summary=f"{_BOOK} breached its {_VAR}; new breaches: {{value}}",
    ),
    Alert(
        name="DayLossBeyondVar",
        expr=_day_loss(1.5),
        hold="0s",
        linger="1h",
        severity="warning",
        summary=f"{_LOST}, over 1.5 times the day's VaR",
    ),
    Alert(
        name="LossFarBeyondVar",
        expr=_day_loss(3),
        hold="0s",
        linger="1h",
        severity="critical",
        summary=f"{_LOST}, over 3 times the day's VaR",
    ),
    Alert(
        name="RedZone",
        # With few books the chance alone would not need a red light.
        expr=f"{_model_failed(0.01)}\nand on (book, horizon, method) {_RED}",
        hold="1m",
        linger="1h",
        severity="critical",
        summary=f"{_BOOK} has far too many breaches of its {_MODEL}: the model has failed",
    ),
    Alert(
        name="AmberZone",
        expr=_model_failed(0.2),
        hold="1m",
        linger="1h",
        severity="warning",
        summary=f"{_BOOK} has more breaches of its {_MODEL} than chance is likely to explain",
    ),
    Alert(
        name="VolatilityJump",
        expr=(
            f"round(max by (symbol, bar) ({_EWMA})\n"
            f"/ ({_usual(_EWMA, 'symbol, bar')} > 0), 0.1) > 2"
        ),
        hold="1m",
        severity="info",
        summary="{{ $labels.symbol }} has {value} times its recent {{ $labels.bar }} volatility",
    ),
    Alert(
        name="TailShapeJump",
        expr=(
            f"round(max by ({_TAIL}) (tailwatch_tail_shape)\n"
            f"- {_usual('tailwatch_tail_shape', _TAIL)}, 0.01) > 0.15"
        ),
        hold="1m",
        severity="info",
        summary=_BOOK + " has a heavier {{ $labels.horizon }} {{ $labels.method }} tail: "
        "xi rose by {value}",
    ),
    Alert(
        name="StaleFeed",
        expr=(
            f"round(max by (book) (tailwatch_book_price_age_seconds)) and {_STALE}\n"
            f"or {_STALE} * NaN"
        ),
        hold="15s",
        severity="critical",
        summary=_BOOK
        + " is stale: too much of it has no usable price. The oldest is {value} s old",
    ),
    Alert(
        name="SourceDown",
        expr="max by (source) (tailwatch_source_up) == 0",
        hold="30s",
        severity="critical",
        summary="The source {{ $labels.source }} is not delivering",
    ),
    Alert(
        name="PositionsDiffer",
        expr="max by (source) (tailwatch_source_position_differences) > 0",
        hold="1m",
        severity="warning",
        summary="Positions that differ from those at {{ $labels.source }}: {value}",
    ),
    Alert(
        name="LowCoverage",
        expr=f"round(100 * ({_USUAL_COVERAGE} < 0.95), 0.1)\nand {_OK}",
        hold="5m",
        severity="warning",
        summary=_BOOK + " is ok, but only {value}% of it has a current price and a model",
    ),
    Alert(
        name="PositionsNeedAttention",
        expr=f"max by (book, reason) (tailwatch_book_estimated_positions{{{_NEEDS_A_PERSON}}})",
        hold="10m",
        severity="warning",
        summary=_BOOK + " has positions estimated because of {{ $labels.reason }}: {value}",
    ),
    Alert(
        name="TicksRejected",
        expr=_added("tailwatch_ticks_rejected_total", "reason") + " >= 10",
        hold="0s",
        severity="warning",
        summary="Ticks rejected as {{ $labels.reason }}: {value}",
    ),
    Alert(
        name="FillsRejected",
        expr=_added('tailwatch_fills_rejected_total{reason!="duplicate"}', "reason") + " > 0",
        hold="0s",
        severity="critical",
        summary="Fills rejected as {{ $labels.reason }}: {value}. Positions may be wrong",
    ),
    Alert(
        name="InputLost",
        expr=_added("tailwatch_lost_messages_total", "instance") + " > 0",
        hold="0s",
        severity="critical",
        summary="{{ $labels.instance }} found {value} messages lost unread. Positions may be wrong",
    ),
    Alert(
        name="RedisLostWrites",
        expr=_added("tailwatch_redis_rollbacks_total", "instance") + " > 0",
        hold="0s",
        severity="critical",
        summary="{{ $labels.instance }} found that Redis had lost its last writes; see the log",
    ),
    Alert(
        name="RefitsFailing",
        expr=(
            f"{_added('tailwatch_refit_failures_total')} >= 3\n"
            f"> 0.1 * {_added('tailwatch_refits_total')}"
        ),
        hold="0s",
        severity="warning",
        summary="{value} refits failed, and left older fits in use",
    ),
    Alert(
        name="ConsumerLag",
        expr="max(tailwatch_consumer_lag_messages) > 500",
        hold="1m",
        severity="warning",
        summary="The slowest worker is {value} messages behind",
    ),
    Alert(
        name="DependencyDown",
        expr="count by (dependency) (tailwatch_dependency_up == 0)",
        hold="15s",
        severity="critical",
        summary="{{ $labels.dependency }} does not answer; workers affected: {value}",
    ),
    Alert(
        name="TaskFailing",
        expr="count by (task) (tailwatch_fault == 1)",
        hold="15s",
        severity="critical",
        summary="{{ $labels.task }} is failing, and /readyz says why; workers affected: {value}",
    ),
    Alert(
        name="CheckpointOverdue",
        expr="round(max(tailwatch_checkpoint_age_seconds)) > 120",
        hold="1m",
        severity="warning",
        summary="No checkpoint has been written for {value} s",
    ),
    Alert(
        name="ConfigurationRefused",
        expr="count(tailwatch_configuration_current == 0)",
        hold="1m",
        severity="warning",
        summary="A change to the configuration is not in force; workers affected: {value}",
    ),
    Alert(
        name="BookWithoutOwner",
        expr="max by (book) (tailwatch_book_configured) unless on (book) tailwatch_book_status",
        hold="1m",
        severity="critical",
        summary=_BOOK + " has no figures: no worker runs it",
    ),
    Alert(
        name="WorkerDown",
        expr='max by (instance) (up{job="tailwatch"}) == 0',
        hold="1m",
        severity="warning",
        summary="{{ $labels.instance }} cannot be scraped",
    ),
    Alert(
        name="MonitorDown",
        expr='absent(up{job="tailwatch"} == 1)',
        hold="30s",
        severity="critical",
        summary="No worker can be scraped, so no book is watched",
    ),
)
