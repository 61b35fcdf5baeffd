import pytest

from monitor.backtest.pooling import pool, rank_methods
from monitor.backtest.verdict_tables import format_verdicts
from riskcore.results import Verdict
from riskcore.validation import shortfall_test


def case(book, method, loss=1.0, p=0.5, observations=1000, **more):
    return Verdict(
        book, "1d", method, 0.99, observations, 10, kupiec_p=p, quantile_loss=loss, **more
    )


def test_large_book_does_not_decide_the_ranking():
    cases = [
        case("big", "a", 1e6),
        case("big", "b", 1.1e6),
        case("small", "a", 2),
        case("small", "b"),
    ]
    ranked = [(each.method, each.excess_loss) for each in rank_methods(cases)]
    assert ranked == [("b", pytest.approx(1.1**0.5 - 1)), ("a", pytest.approx(2**0.5 - 1))]


def test_failed_coverage_costs_a_place_and_a_short_record_is_marked():
    cases = [
        case("x", "sharp", 1, p=0.01),
        case("x", "sound", 2),
        case("x", "late", 3, observations=500),
        Verdict("x", "1d", "silent", 0.99, 0, 0),
    ]
    ranked = [(each.method, each.partial) for each in rank_methods(cases)]
    assert ranked == [("sound", False), ("sharp", False), ("late", True)]
    assert "* Judged on fewer periods" in format_verdicts(cases)
    assert "Methods ranked" not in format_verdicts(cases[:1])


def test_pooled_z2_is_that_of_all_observations():
    cases = [
        case("x", "a", observations=count, z2=shortfall_test(total, count, 0.99).statistic)
        for total, count in ((14.0, 1000), (2.0, 300))
    ]
    assert pool(cases).z2 == pytest.approx(shortfall_test(16.0, 1300, 0.99).statistic)
