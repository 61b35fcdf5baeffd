"""Fifty books' days through the shipped rules. benchmarks/alerts.py does so with the engine."""

import pytest

from tests.support.deployment import DEPLOY
from tests.support.recorded_alerts import Recording
from tests.support.right_books import record_day
from tests.support.servers.prometheus_server import program

pytestmark = pytest.mark.slow

RULES = DEPLOY / "prometheus/rules.yml"


def firings(seed, correlation, **choices):
    program("promtool")
    recording = Recording(30, RULES)
    record_day(recording, seed, correlation, **choices)
    return recording.firings(RULES)


@pytest.mark.parametrize(("seed", "correlation"), [(101, 0), (102, 0.8)])
def test_right_models_give_few_warnings_and_no_critical_alert(seed, correlation):
    found = firings(seed, correlation)
    assert len(found) <= 5
    assert all(each.severity == "warning" for each in found)


def test_the_books_that_halve_their_var_are_caught_within_a_day_and_no_others():
    found = firings(103, 0, minutes=540, halved=[3, 17, 40])
    assert {each.book for each in found if each.alert == "RedZone"} == {"b3", "b17", "b40"}
