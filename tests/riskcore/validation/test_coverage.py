import numpy as np
import pytest
from scipy.stats import binom, chi2, chi2_contingency

from riskcore.validation import christoffersen, conditional_coverage, kupiec


@pytest.mark.parametrize(
    ("breaches", "confidence", "published"),
    [(39, 0.95, 2.75), (106, 0.95, 50.67), (179, 0.95, 216.95), (9, 0.99, 0.10), (4, 0.999, 5.10)],
)
def test_kupiec_gives_the_published_statistics(breaches, confidence, published):
    assert kupiec(1000, breaches, confidence).statistic == pytest.approx(published, abs=0.005)


@pytest.mark.parametrize(("count", "breaches"), [(250, 0), (5, 5), (1000, 10), (10**7, 100_500)])
def test_kupiec_matches_the_binomial_likelihood_ratio(count, breaches):
    ratio = binom.logpmf(breaches, count, breaches / count) - binom.logpmf(breaches, count, 0.01)
    result = kupiec(count, breaches, 0.99)
    assert result.statistic == pytest.approx(2 * ratio, abs=1e-6)
    assert result.p_value == pytest.approx(chi2.sf(2 * ratio, 1), abs=1e-6)


@pytest.mark.parametrize(
    "table", [[[970, 12], [12, 5]], [[980, 9], [10, 0]], [[5 * 10**9, 10**5], [10**5, 9]]]
)
def test_christoffersen_matches_the_g_test(table):
    peer = chi2_contingency(np.array(table, float), correction=False, lambda_="log-likelihood")
    result = christoffersen(np.array(table))
    assert (result.statistic, result.p_value) == pytest.approx(peer[:2], rel=1e-5)


@pytest.mark.parametrize("table", [[[0, 0], [0, 0]], [[250, 0], [0, 0]], [[0, 0], [0, 9]]])
def test_one_state_alone_is_no_evidence_of_clustering(table):
    assert christoffersen(table).p_value == 1


def test_conditional_coverage_adds_both_tests():
    table = [[970, 12], [12, 5]]
    total = kupiec(1000, 17, 0.99).statistic + christoffersen(table).statistic
    result = conditional_coverage(1000, 17, table, 0.99)
    assert (result.statistic, result.p_value) == pytest.approx((total, chi2.sf(total, 2)))


def test_impossible_counts_are_refused():
    with pytest.raises(ValueError, match="breaches is 11"):
        kupiec(10, 11, 0.99)
    with pytest.raises(ValueError, match="2×2"):
        christoffersen([[1, 2, 3], [4, 5, 6]])
