import shutil
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from agents.messages.ticks import REASONS
from agents.worker.metrics import Metrics, MetricsView
from riskcore.results import BarVolatility, Estimate, HistoryBacktest, InstrumentSnapshot, Tally
from tests.support.fake_service import book, figure

AWKWARD = 'a "b" \\n {é}'
INSTRUMENT = InstrumentSnapshot(
    symbol="EUR/USD",
    as_of=None,
    status="ok",
    price=1.1,
    price_age_seconds=2.0,
    volatility=[BarVolatility("1m", 100, 0.01, None, None)],
)
ESTIMATED = [Estimate("A", "old_price"), Estimate("B", "young"), Estimate("C", "old_price")]
BOOK = book(AWKWARD, coverage=0.93, estimated=ESTIMATED)
FULL = MetricsView([BOOK], [INSTRUMENT], Tally(5, {"late": 2}, 3, 1), 1.5, 7, {"redis": 0})


def series(metrics, name):
    """Values by their labels' values, in the order of the labels' names."""
    return {
        tuple(value for _, value in sorted(sample.labels.items())): sample.value
        for family in text_string_to_metric_families(metrics.render().decode())
        for sample in family.samples
        if sample.name == f"tailwatch_{name}"
    }


RISK = (AWKWARD, "0.99", "1m", "evt")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("var", {RISK: 151.2}),
        ("cvar", {RISK: 203.9}),
        ("breaches_total", {RISK: 10}),
        ("observations_total", {RISK: 912}),
        ("traffic_light_zone", {RISK: 1}),
        ("tail_shape", {(AWKWARD, "1m", "evt"): 0.2}),
        ("book_value", {(AWKWARD, "USD"): 75295}),
        ("pnl_today", {(AWKWARD, "USD"): -412.5}),
        ("book_status", {(AWKWARD, "ok"): 1, (AWKWARD, "warming"): 0, (AWKWARD, "stale"): 0}),
        ("book_price_age_seconds", {(AWKWARD,): 0.5}),
        ("book_coverage_ratio", {(AWKWARD,): 0.93}),
        ("book_estimated_positions", {(AWKWARD, "old_price"): 2, (AWKWARD, "young"): 1}),
        ("volatility", {("1m", "ewma", "EUR/USD"): 0.01}),
        ("price_age_seconds", {("EUR/USD",): 2}),
        ("ticks_total", {(): 5}),
        ("ticks_rejected_total", {(reason,): 2 * (reason == "late") for reason in REASONS}),
        ("refits_total", {(): 3}),
        ("refit_failures_total", {(): 1}),
        ("feed_age_seconds", {(): 1.5}),
        ("consumer_lag_messages", {(): 7}),
        ("dependency_up", {("redis",): 0}),
        ("ready", {(): 0}),
        ("refit_seconds_count", {(): 0}),
        ("publish_latency_seconds_count", {(): 0}),
    ],
)
def test_each_metric_shows_the_views_figure(name, expected):
    assert series(Metrics(lambda: FULL), name) == expected


def test_a_warming_book_has_counters_at_zero_and_no_var():
    warming = figure(var=None, cvar=None, observations=0, breaches=0, zone=None)
    metrics = Metrics(lambda: MetricsView([book(AWKWARD, risk=[warming])]))
    assert series(metrics, "breaches_total") == {RISK: 0}
    for absent in ("var", "cvar", "traffic_light_zone", "feed_age_seconds", "ticks_total"):
        assert series(metrics, absent) == {}


def test_unknown_coverage_and_no_estimates_give_no_series():
    metrics = Metrics(lambda: MetricsView([book(coverage=None)]))
    assert series(metrics, "book_coverage_ratio") == {}
    assert series(metrics, "book_estimated_positions") == {}


def test_only_a_doubtful_figure_is_marked():
    risk = [figure(doubtful=True), figure(method="garch")]
    metrics = Metrics(lambda: MetricsView([book(AWKWARD, risk=risk)]))
    assert series(metrics, "var_doubtful") == {RISK: 1}


def test_the_trading_state_has_one_series_at_1():
    metrics = Metrics(lambda: MetricsView([book("a", trading="reduce_only")]))
    expected = {("a", "active"): 0, ("a", "reduce_only"): 1, ("a", "halted"): 0}
    assert series(metrics, "book_trading") == expected


def test_the_backtest_on_the_history_has_its_own_series_and_changes_no_other():
    test = HistoryBacktest("1m", "evt", 0.99, 250, 12, "red", "2012-10-01", "2013-10-08")
    tested = Metrics(lambda: MetricsView([book(AWKWARD, backtest=test)]))
    untested = Metrics(lambda: MetricsView([book(AWKWARD)]))
    for name, value in {"zone": 2, "observations": 250, "breaches": 12}.items():
        assert series(tested, f"history_{name}") == {RISK: value}
        assert series(untested, f"history_{name}") == {}
    for name in ("traffic_light_zone", "observations_total", "breaches_total", "excess_breaches_p"):
        assert series(tested, name) == series(untested, name)


def test_excess_breaches_allow_for_the_headlines_levels_and_a_days_periods():
    risk = [
        figure(confidence=0.95, zone="green", kupiec_p=1e-12),  # too few breaches
        figure(zone="red", kupiec_p=1e-6),
        figure(method="garch", zone="red", kupiec_p=1e-12),
        figure(horizon="5m", kupiec_p=0.04),
        figure(horizon="1h", zone="green", kupiec_p=0.001),
        figure(horizon="1d", zone=None),
        figure(horizon="10d", kupiec_p=0.02),
    ]
    found = series(Metrics(lambda: MetricsView([book("a", risk=risk)])), "excess_breaches_p")
    expected = {"1m": 1e-6 * 2 * 1440, "5m": 1, "1h": 1, "10d": 0.02}
    assert found == pytest.approx({("a", horizon, "evt"): p for horizon, p in expected.items()})


def test_a_book_that_is_gone_loses_its_series():
    books = [book()]
    metrics = Metrics(lambda: MetricsView(books))
    assert b"equities" in metrics.render()
    books.clear()
    assert b"equities" not in metrics.render()


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("promtool") is None, reason="promtool is not on PATH")
@pytest.mark.parametrize("view", [FULL, MetricsView()])
def test_promtool_finds_no_fault(view):
    text = Metrics(lambda: view).render()
    result = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")
